//! How one run of a process is told from another, and an honest restart from a lost store.

use serde::{Deserialize, Serialize};

/// Drawn when a store is first used. A wiped disk gets another, and so shows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct StoreId(pub(crate) [u8; 4]);

/// Drawn at each start. Two runs from copies of one store differ in it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct BootId(pub(crate) [u8; 4]);

/// How many commits a store has completed, ever. A count that goes back shows a restored copy.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct CommitCount(pub(crate) u64);

impl CommitCount {
    pub(crate) fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

/// One run of a process, from a start to a stop or a crash.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Incarnation {
    pub(crate) store: StoreId,
    pub(crate) boot: BootId,
    /// The commit that it began with. That is above all commits of the earlier ones on its store.
    pub(crate) number: CommitCount,
}

impl Incarnation {
    /// That of no process.
    pub(crate) const NONE: Self =
        Self { store: StoreId([0; 4]), boot: BootId([0; 4]), number: CommitCount(0) };
}
