//! Turns users' values into bytes and back, without changing them.
//!
//! Serde does not promise that a value reads back as it was written. An untagged enum takes the
//! first variant that fits, and `Some(None)` is written as `None` is. A decision is final, so
//! [`encode`] reads back what it wrote and compares the copy with the original. It takes the first
//! [`Form`] that passes, and refuses the value if none does.

mod compare;
mod depth;
mod form;
mod outline;
mod reader;

use serde::Serialize;
use serde::de::DeserializeOwned;

use self::compare::Original;
use self::form::Form;
use super::error::Error;

/// The most bytes that an encoded value may take: 16 KiB of text or bytes, and their header.
pub const MAX_VALUE_LEN: usize = 16 * 1024 + 3;

/// Encodes a proposal in place of `bytes`, in such a way that [`decode`] gives it back unchanged.
pub(crate) fn encode<V: Serialize + DeserializeOwned>(value: &V, bytes: &mut Vec<u8>) -> Result<(), Error> {
    // This comes first because it checks the depth, which the writers do not.
    let original = Original::new(value)?;
    if Form::Compact.write(value, bytes).is_ok() {
        if bytes.len() > MAX_VALUE_LEN {
            pack(value, bytes)?;
        }
        if read(bytes).is_ok_and(|copy| original.matches(&copy)) {
            return Ok(());
        }
    }
    encode_marked(&original, bytes)
}

/// Decodes any form. The bytes may come from anywhere.
#[inline]
pub(crate) fn decode<V: DeserializeOwned>(bytes: &[u8]) -> Result<V, Error> {
    read(bytes).map(|copy| copy.value)
}

#[inline]
fn read<V: DeserializeOwned>(bytes: &[u8]) -> Result<reader::Decoded<V>, Error> {
    form::read(bytes).map_err(|cause| Error::Value(format!("cannot decode the value: {cause}")))
}

/// Replaces the compact form in `bytes`, which is too long, with the packed one.
fn pack<V: Serialize>(value: &V, bytes: &mut Vec<u8>) -> Result<(), Error> {
    let compact_len = bytes.len();
    match Form::Packed.write(value, bytes) {
        Ok(()) => check_len(bytes.len()),
        Err(_) => check_len(compact_len),
    }
}

/// Tries the forms for values that plain MessagePack would change.
#[cold]
fn encode_marked<V: Serialize + DeserializeOwned>(
    original: &Original<'_, V>,
    bytes: &mut Vec<u8>,
) -> Result<(), Error> {
    let mut attempt = |form: Form| {
        form.write(original.value, bytes)?;
        let copy = read(bytes)?;
        if original.matches(&copy) { Ok(()) } else { Err(original.explain_change(&copy.value)) }
    };
    // JSON has limits of its own, such as on keys, so its error would hide the true cause.
    attempt(Form::Readable).or_else(|cause| attempt(Form::Json).map_err(|_| cause))?;
    check_len(bytes.len())
}

fn check_len(len: usize) -> Result<(), Error> {
    if len > MAX_VALUE_LEN { Err(Error::ValueTooLarge { len, limit: MAX_VALUE_LEN }) } else { Ok(()) }
}

#[cfg(test)]
mod tests;
