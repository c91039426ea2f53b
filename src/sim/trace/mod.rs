//! Reads contact traces.
