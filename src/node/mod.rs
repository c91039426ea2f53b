//! The handle that applications hold.
