//! How deep a value may be nested. Serde recurses, so a value without a bound overflows the stack.

/// The most lists, maps, structs and variants with content that may lie inside each other.
pub(super) const MAX_LEVELS: u16 = 128;

/// The most `Some`s and newtypes that may lie inside each other. They take no bytes, so a type such
/// as `struct Chain(Option<Box<Chain>>)` would recurse for ever on one byte of input.
const MAX_WRAPPERS: u16 = 4 * MAX_LEVELS;

/// What lies around a place in a value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Depth {
    levels: u16,
    wrappers: u16,
}

/// A value is over one of the two bounds.
#[derive(Debug, thiserror::Error)]
#[error("it is nested more than {MAX_LEVELS} deep, or in more than {MAX_WRAPPERS} options and newtypes")]
pub(super) struct TooDeep;

impl Depth {
    #[inline]
    pub(super) fn in_level(self) -> Self {
        Self { levels: self.levels.saturating_add(1), ..self }
    }

    #[inline]
    pub(super) fn in_wrapper(self) -> Self {
        Self { wrappers: self.wrappers.saturating_add(1), ..self }
    }

    #[inline]
    pub(super) fn check(self) -> Result<(), TooDeep> {
        if self.levels <= MAX_LEVELS && self.wrappers <= MAX_WRAPPERS { Ok(()) } else { Err(TooDeep) }
    }
}
