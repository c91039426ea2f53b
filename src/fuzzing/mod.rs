//! What the fuzz targets in `tests/fuzz` run. **This is outside the compatibility promise.**
//!
//! A target is a check, which takes any bytes and panics if a promise is broken, and some seeds to
//! start from. Each lies beside the parser that it checks. `docs/security.md` lists the promises.

#[cfg(feature = "sim")]
mod cluster;
pub(crate) mod input;
#[cfg(feature = "sim")]
pub mod replay;
#[cfg(all(feature = "udp", feature = "disk", feature = "sim"))]
mod targets;
#[cfg(feature = "sim")]
pub mod traces;

#[cfg(all(feature = "udp", feature = "disk", feature = "sim"))]
pub use targets::*;
