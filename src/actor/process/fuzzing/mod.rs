//! The [fuzz targets](crate::fuzzing) for what a process reads from its transport and its store.

pub mod entries;
pub mod frames;

/// The cluster whose label the frames have.
pub(crate) const CLUSTER: &str = "fuzzing";
