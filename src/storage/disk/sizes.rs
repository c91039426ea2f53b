//! The sizes that the store works in. Tests shrink them, and none is part of the format.

/// All are in bytes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sizes {
    /// The log's file grows to multiples of this.
    pub(super) growth: u64,
    /// A log with less garbage than this is not worth a checkpoint.
    pub(super) least_garbage: u64,
    /// About how much a checkpoint writes between two flushes, and copies while commits wait.
    pub(super) step: u64,
    /// The estimate of garbage follows about one entry for each so many bytes.
    pub(super) sampling: u64,
}

impl Sizes {
    pub(super) const DEFAULT: Self =
        Self { growth: 64 << 10, least_garbage: 1 << 20, step: 256 << 10, sampling: 4 << 10 };
}
