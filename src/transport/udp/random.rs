//! Bytes that nobody can guess and that never repeat.

use std::io;

use rand::TryRngCore;
use rand::rngs::OsRng;

/// Asks the operating system every time. A generator in this process would be copied by a fork or
/// by a snapshot of the machine, and both copies would then draw the same nonces.
pub(super) fn draw<const N: usize>() -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    let failed = |cause| io::Error::other(format!("the system gives no random bytes: {cause}"));
    OsRng.try_fill_bytes(&mut bytes).map_err(failed)?;
    Ok(bytes)
}
