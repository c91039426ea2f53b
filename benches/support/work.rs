//! The work that every contender gets.

pub const NODES: usize = 5;
/// Each time that this many more are decided, all before them are retired.
pub const KEPT: u64 = 4096;

/// The 16 bytes that are proposed as number `number`.
pub fn value_of(number: u64) -> u128 {
    u128::from(number.wrapping_mul(0x9e37_79b9_7f4a_7c15)) << 64 | u128::from(number)
}

/// The floor to retire to, if it moves when the decisions go from `before` to `after`.
pub fn floor_due(before: u64, after: u64) -> Option<u64> {
    (after / KEPT > before / KEPT && after >= 2 * KEPT).then(|| (after / KEPT - 1) * KEPT)
}

/// A node's application. It must learn each value once, and in order.
#[derive(Clone, Copy, Debug, Default)]
pub struct Checker {
    pub learned: u64,
}

impl Checker {
    #[inline]
    pub fn learn(&mut self, value: u128) {
        assert!(value == value_of(self.learned), "decision {} is not what was proposed", self.learned);
        self.learned += 1;
    }
}
