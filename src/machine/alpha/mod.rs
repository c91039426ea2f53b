//! Alpha_x: however many attempts run, and in whatever order, at most x values return.

mod each;
mod inheritance;
pub(crate) mod ladder;
pub(crate) mod printed;
mod spaces;
mod voter;

#[cfg(feature = "protocols")]
pub(crate) use self::each::AlphaMachine;
pub(crate) use self::spaces::Alphas;
pub(crate) use self::voter::{AlphaOutbox, Outcome, Report};
