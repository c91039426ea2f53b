//! Consensus among processes that may share their ids.
