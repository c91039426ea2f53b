//! The outside of a datagram: its version, and its encryption or checksum.

use chacha20poly1305::AeadInPlace;
use xxhash_rust::xxh3::xxh3_64;

use super::key::Keyring;
use super::random;
use crate::transport::DropReason;

/// Fits the smallest IPv6 path, with room for a tunnel's header.
pub(super) const MAX_DATAGRAM_LEN: usize = 1200;
const MAGIC: u8 = b'k';
const VERSION: u8 = 1;
const PLAIN: [u8; 3] = [MAGIC, VERSION, 0];
const SEALED: [u8; 3] = [MAGIC, VERSION, 1];
/// Long enough to be drawn at random, so that nodes share a key and no state.
const NONCE_LEN: usize = 24;
const TAG_LEN: usize = 16;
const CHECKSUM_LEN: usize = 8;

/// What the user chose to protect datagrams with.
#[derive(Clone, Debug)]
pub(super) enum Envelope {
    Sealed(Keyring),
    Plain,
}

impl Envelope {
    /// The datagram, unless the system gives no nonce. Nothing ever leaves in the clear instead.
    pub(super) fn wrap(&self, content: &[u8]) -> Option<Vec<u8>> {
        let mut datagram = Vec::with_capacity(SEALED.len() + NONCE_LEN + content.len() + TAG_LEN);
        match self {
            Self::Plain => {
                datagram.extend_from_slice(&PLAIN);
                datagram.extend_from_slice(content);
                datagram.extend_from_slice(&xxh3_64(content).to_le_bytes());
            }
            Self::Sealed(keys) => {
                let nonce: [u8; NONCE_LEN] = random::draw().ok()?;
                datagram.extend_from_slice(&SEALED);
                datagram.extend_from_slice(&nonce);
                datagram.extend_from_slice(content);
                let text = &mut datagram[SEALED.len() + NONCE_LEN..];
                let tag = keys.current()[0].cipher().encrypt_in_place_detached(&nonce.into(), &SEALED, text);
                datagram.extend_from_slice(&tag.ok()?);
            }
        }
        Some(datagram)
    }

    /// Returns the content, decrypted in place.
    pub(super) fn open<'a>(&self, datagram: &'a mut [u8]) -> Result<&'a [u8], DropReason> {
        use DropReason::{Malformed, Unauthenticated, Version};

        if datagram.len() > MAX_DATAGRAM_LEN {
            return Err(Malformed);
        }
        let (&mut prefix, rest) = datagram.split_first_chunk_mut().ok_or(Malformed)?;
        match (prefix, self) {
            (PLAIN, Self::Plain) => {
                let (content, checksum) = rest.split_last_chunk::<CHECKSUM_LEN>().ok_or(Malformed)?;
                if xxh3_64(content).to_le_bytes() == *checksum { Ok(content) } else { Err(Malformed) }
            }
            (SEALED, Self::Sealed(keys)) => {
                let (&mut nonce, rest) = rest.split_first_chunk_mut::<NONCE_LEN>().ok_or(Malformed)?;
                let (text, &mut tag) = rest.split_last_chunk_mut::<TAG_LEN>().ok_or(Malformed)?;
                // The tag is checked first, so a wrong key leaves the text as it is for the next.
                let opened = keys.current().iter().any(|key| {
                    key.cipher().decrypt_in_place_detached(&nonce.into(), &SEALED, text, &tag.into()).is_ok()
                });
                if opened { Ok(text) } else { Err(Unauthenticated) }
            }
            (PLAIN | SEALED, _) => Err(Unauthenticated),
            ([MAGIC, version, _], _) if version != VERSION => Err(Version),
            _ => Err(Malformed),
        }
    }
}
