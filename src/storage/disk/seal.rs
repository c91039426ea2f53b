//! The file that gives the directory's version, counts the acknowledged commits, and holds the lock.
//!
//! A log cannot tell damage to its last commit from a crash in the middle of that commit. To take
//! one for the other would forget a vote. So the count is written here once a commit is durable and
//! before it is acknowledged, and a log that is behind its seal has lost something.
//!
//! That write is not flushed, which saves every commit a second flush. It outlasts the process at
//! once, and a power cut once the system has written it back. So the seal may be behind the log, and
//! is never ahead of it.

use std::io;

use xxhash_rust::xxh3::xxh3_64;

use super::directory::{Directory, File, SEAL};
use super::errors;

/// The version of the directory's layout that this release writes.
pub(super) const FORMAT: u32 = 2;

const MAGIC: [u8; 4] = *b"kset";
const SLOT_LEN: usize = 24;
/// There are two slots, a block apart, so that a torn write spoils only one. The first is written
/// only while the store opens.
pub(super) const SLOTS: [u64; 2] = [0, 4096];
const SEAL_LEN: u64 = SLOTS[1] + SLOT_LEN as u64;

/// What a slot says. The greater of two is the later.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Stamp {
    pub(super) format: u32,
    pub(super) commits: u64,
}

impl Stamp {
    pub(super) fn encode(self) -> Vec<u8> {
        let mut slot = [&MAGIC[..], &self.format.to_le_bytes(), &self.commits.to_le_bytes()].concat();
        slot.extend(xxh3_64(&slot).to_le_bytes());
        slot
    }

    fn decode(slot: &[u8]) -> Option<Self> {
        let (format, rest) = slot.strip_prefix(&MAGIC)?.split_first_chunk()?;
        let commits = u64::from_le_bytes(*rest.first_chunk()?);
        let stamp = Self { format: u32::from_le_bytes(*format), commits };
        (stamp.encode() == slot).then_some(stamp)
    }
}

pub(super) struct Seal(Box<dyn File>);

impl Seal {
    pub(super) fn lock(file: Box<dyn File>) -> io::Result<Self> {
        if file.try_lock()? { Ok(Self(file)) } else { Err(errors::in_use()) }
    }

    /// The later slot, or `None` if neither passes its checksum.
    pub(super) fn read(&self) -> io::Result<Option<Stamp>> {
        let [first, second] = self.slots()?;
        match first.max(second) {
            Some(Stamp { format, .. }) if format > FORMAT => Err(errors::later_format(format, FORMAT)),
            // A slot may be torn, but nothing makes the file shorter.
            Some(stamp) if stamp.commits > 0 && self.0.len()? < SEAL_LEN => {
                Err(errors::damaged("its seal is cut short"))
            }
            stamp => Ok(stamp),
        }
    }

    fn slots(&self) -> io::Result<[Option<Stamp>; 2]> {
        let read = |offset| {
            let mut slot = [0; SLOT_LEN];
            match self.0.read(offset, &mut slot) {
                Err(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => Ok(None),
                outcome => outcome.map(|()| Stamp::decode(&slot)),
            }
        };
        Ok([read(SLOTS[0])?, read(SLOTS[1])?])
    }

    /// Makes both slots durable, with this release's version. One of them is whole at every moment.
    pub(super) fn renew(&self, commits: u64) -> io::Result<()> {
        // The last process may have left its count unflushed.
        self.flush()?;
        let [first, second] = self.slots()?;
        let earlier_first = if first <= second { SLOTS } else { [SLOTS[1], SLOTS[0]] };
        for offset in earlier_first {
            self.0.write(offset, &Stamp { format: FORMAT, commits }.encode())?;
            self.flush()?;
        }
        Ok(())
    }

    /// Notes that the log durably holds this many commits.
    pub(super) fn advance(&self, commits: u64) -> io::Result<()> {
        self.0.write(SLOTS[1], &Stamp { format: FORMAT, commits }.encode())
    }

    pub(super) fn flush(&self) -> io::Result<()> {
        self.0.flush()
    }

    /// Fails unless the directory still has this very file, with the count that was last written.
    pub(super) fn check_in_place(&self, directory: &dyn Directory, commits: u64) -> io::Result<()> {
        let in_place = directory.identify(SEAL)? == Some(self.0.id())
            && self.0.holds(SLOTS[1], &Stamp { format: FORMAT, commits }.encode())?;
        if in_place { Ok(()) } else { Err(errors::displaced(SEAL)) }
    }
}
