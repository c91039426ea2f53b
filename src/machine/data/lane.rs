//! Lanes: the y copies of detector and Alpha that a node runs side by side.

/// The index of one lane, from 0.
pub(crate) type Lane = u8;
