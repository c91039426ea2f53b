//! The secrets that a cluster shares.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::str::FromStr;
use std::sync::{Arc, PoisonError, RwLock};
use std::{fmt, iter};

use chacha20poly1305::{KeyInit, XChaCha20Poly1305};
use zeroize::Zeroizing;

use crate::base::error::ConfigError;

const KEY_LEN: usize = 32;
/// A datagram under a wrong key is tried with each, so their number bounds what it costs.
const MAX_KEYS: usize = 4;
const MAX_FILE_LEN: usize = 16 * 1024;

/// A 256-bit key for XChaCha20-Poly1305. It is never printed, and is wiped when it is dropped.
///
/// Parse it from 64 hex digits, such as those of `openssl rand -hex 32`.
#[derive(Clone)]
pub struct Key(Arc<XChaCha20Poly1305>);

impl Key {
    /// The key with these bytes, which must come from a secure random source.
    pub fn from_bytes(bytes: &[u8; KEY_LEN]) -> Self {
        Self(Arc::new(XChaCha20Poly1305::new(bytes.into())))
    }

    pub(super) fn cipher(&self) -> &XChaCha20Poly1305 {
        &self.0
    }

    /// The error never quotes `digits`, which may be a real key with one slip in it.
    fn from_hex(digits: &[u8]) -> Result<Self, String> {
        const ADVICE: &str = "a key is 64 hex digits, as `openssl rand -hex 32` prints";
        if let Some(place) = digits.iter().position(|digit| !digit.is_ascii_hexdigit()) {
            return Err(format!("character {} is not a hex digit; {ADVICE}", place + 1));
        }
        if digits.len() != 2 * KEY_LEN {
            return Err(format!("it has {} digits; {ADVICE}", digits.len()));
        }
        let mut bytes = Zeroizing::new([0; KEY_LEN]);
        for (place, nibble) in digits.iter().filter_map(|&digit| char::from(digit).to_digit(16)).enumerate() {
            bytes[place / 2] = bytes[place / 2] << 4 | nibble as u8;
        }
        Ok(Self::from_bytes(&bytes))
    }
}

impl FromStr for Key {
    type Err = ConfigError;

    fn from_str(text: &str) -> Result<Self, ConfigError> {
        Self::from_hex(text.trim().as_bytes()).map_err(|advice| ConfigError::new("key", advice))
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(..)")
    }
}

/// One key to send with, and up to three more that are accepted.
///
/// Clones share their keys, so keep one to change the keys of a running node. To rotate without
/// downtime, finish each of these steps on every node before the next:
///
/// ```
/// use kset::transport::{Key, Keyring};
///
/// let (old, new): (Key, Key) = ("0a".repeat(32).parse()?, "1b".repeat(32).parse()?);
/// let keys = Keyring::from(old.clone()); // The transport gets a clone of this.
///
/// keys.set(old.clone(), [new.clone()])?; // 1. Accept the new key.
/// keys.set(new.clone(), [old])?; //         2. Send with it.
/// keys.set(new, [])?; //                    3. Refuse the old one.
/// # Ok::<(), kset::ConfigError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Keyring(Arc<RwLock<Arc<[Key]>>>);

impl Keyring {
    /// Reads a file with one key a line. The first is the one to send with. Blank lines and
    /// comments from `#` on are skipped.
    ///
    /// # Errors
    /// If the file cannot be read, or does not hold one to four keys.
    pub fn from_file(path: impl AsRef<Path>) -> io::Result<Self> {
        read_keys(path.as_ref()).map(|keys| Self(Arc::new(RwLock::new(keys.into()))))
    }

    /// Replaces the keys with those of a file, as [`Keyring::from_file`] reads it.
    ///
    /// # Errors
    /// As [`Keyring::from_file`]. The keys then stay as they were.
    pub fn reload(&self, path: impl AsRef<Path>) -> io::Result<()> {
        read_keys(path.as_ref()).map(|keys| self.replace(keys))
    }

    /// From now on, sends with `key`, and accepts it and `also_accepted`.
    ///
    /// # Errors
    /// If that makes more than four. The keys then stay as they were.
    pub fn set(&self, key: Key, also_accepted: impl IntoIterator<Item = Key>) -> Result<(), ConfigError> {
        let keys = iter::once(key).chain(also_accepted).take(MAX_KEYS + 1).collect();
        counted(keys).map(|keys| self.replace(keys)).map_err(|advice| ConfigError::new("key", advice))
    }

    /// Never empty. The first is the one to send with.
    pub(super) fn current(&self) -> Arc<[Key]> {
        Arc::clone(&self.0.read().unwrap_or_else(PoisonError::into_inner))
    }

    fn replace(&self, keys: Vec<Key>) {
        *self.0.write().unwrap_or_else(PoisonError::into_inner) = keys.into();
    }
}

impl From<Key> for Keyring {
    fn from(key: Key) -> Self {
        Self(Arc::new(RwLock::new(Arc::new([key]))))
    }
}

fn counted(keys: Vec<Key>) -> Result<Vec<Key>, String> {
    match keys.len() {
        0 => Err("there is no key; write 64 hex digits, as `openssl rand -hex 32` prints".to_owned()),
        1..=MAX_KEYS => Ok(keys),
        _ => Err(format!("there are more than {MAX_KEYS} keys; remove those that no node sends with")),
    }
}

fn read_keys(path: &Path) -> io::Result<Vec<Key>> {
    // With room for everything, the buffer never moves and leaves no copy behind.
    let mut text = Zeroizing::new(Vec::with_capacity(2 * MAX_FILE_LEN));
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_LEN as u64 + 1).read_to_end(&mut text))
        .and_then(|_| parse_keys(&mut text).map_err(|why| io::Error::new(io::ErrorKind::InvalidData, why)))
        .map_err(|cause| io::Error::new(cause.kind(), format!("key file {}: {cause}", path.display())))
}

fn parse_keys(text: &mut Vec<u8>) -> Result<Vec<Key>, String> {
    if text.len() > MAX_FILE_LEN {
        return Err("it is over 16 KiB; give a file with 64 hex digits a line".to_owned());
    }
    // Windows shells write UTF-16, in which a hex digit is its ASCII byte and a zero.
    text.retain(|&byte| byte != 0);
    let marks: [&[u8]; 3] = [b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff"];
    let text = marks.iter().find_map(|mark| text.strip_prefix(*mark)).unwrap_or(text);
    let line_end = if text.contains(&b'\n') { b'\n' } else { b'\r' };
    let mut keys = Vec::new();
    for (index, line) in text.split(|&byte| byte == line_end).enumerate() {
        let digits = line.split(|&byte| byte == b'#').next().unwrap_or_default().trim_ascii();
        if !digits.is_empty() {
            keys.push(Key::from_hex(digits).map_err(|advice| format!("line {}: {advice}", index + 1))?);
        }
    }
    counted(keys)
}

#[cfg(test)]
mod tests {
    use chacha20poly1305::aead::Aead;

    use super::*;

    const HEX: &str = "000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f";

    fn fingerprint(key: &Key) -> Vec<u8> {
        key.cipher().encrypt(&[0; 24].into(), &b""[..]).unwrap()
    }

    #[test]
    fn a_key_file_reads_the_same_however_it_was_saved() {
        let expected = fingerprint(&Key::from_bytes(&std::array::from_fn(|n| n as u8)));
        let marked = format!("\u{feff}{HEX}\r\n");
        let files = [
            HEX.into(),
            HEX.to_uppercase().into(),
            format!("# fleet\n\n  {HEX}\t# since May\n").into(),
            format!("# fleet\r{HEX}\r").into(),
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            marked.into_bytes(),
        ];
        for mut file in files {
            let keys = parse_keys(&mut file).unwrap();
            assert_eq!(keys.iter().map(fingerprint).collect::<Vec<_>>(), std::slice::from_ref(&expected));
        }
    }

    #[test]
    fn errors_name_the_line_and_never_the_key() {
        let cases = [
            (format!("{HEX}\n{}", &HEX[1..]), "line 2: it has 63 digits"),
            (format!("{HEX}x"), "line 1: character 65 is not"),
            (format!("{HEX}\n").repeat(5), "more than 4 keys"),
            ("# nothing\n".to_owned(), "there is no key"),
            (HEX.repeat(300), "over 16 KiB"),
        ];
        for (file, expected) in cases {
            let message = parse_keys(&mut file.into()).unwrap_err();
            assert!(message.contains(expected) && !message.contains("0a0b"), "{message}");
        }
        assert_eq!(format!("{:?}", HEX.parse::<Key>().unwrap()), "Key(..)");
    }

    #[test]
    fn a_refused_change_keeps_the_keys() {
        let (key, other) = (Key::from_bytes(&[1; 32]), Key::from_bytes(&[2; 32]));
        let keys = Keyring::from(key.clone());
        assert!(keys.set(other.clone(), iter::repeat(other)).is_err());
        assert!(keys.reload(tempfile::NamedTempFile::new().unwrap().path()).is_err());
        assert_eq!(keys.current().iter().map(fingerprint).collect::<Vec<_>>(), [fingerprint(&key)]);
    }
}
