//! What a node knows against the assumptions of its quorum rule.

/// Evidence that there are more votes than the rule counts on. The roster gathers it, and the Alphas
/// allow for it, so that this node has no part in a value beyond k.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Doubt {
    /// How many voters are known beyond the N of "at most N".
    pub(crate) surplus: usize,
    /// Whether another store votes under this node's id.
    pub(crate) namesake: bool,
}

impl Doubt {
    pub(crate) const NONE: Self = Self { surplus: 0, namesake: false };
}
