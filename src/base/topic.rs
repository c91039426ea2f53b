//! What users and errors need to know of topics.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The most bytes of UTF-8 in the name of a topic or a claim, and in a claimant's key.
pub const MAX_NAME_LEN: usize = 255;

/// What a topic holds. It is part of the topic's identity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum TopicKind {
    /// Numbered instances, as in the default topic.
    Instances,
    /// Names that nodes claim.
    Claims,
    /// One value that changes.
    Setting,
    /// A leader that is replaced.
    Election,
}

/// A topic's kind, and whether it is strict. Nodes that differ in either never mix their votes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TopicType {
    /// What it holds.
    pub kind: TopicKind,
    /// Whether it has k = 1, whatever the cluster's k.
    pub strict: bool,
}

impl fmt::Display for TopicType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.strict { "a strict " } else { "an ordinary " })?;
        f.write_str(match self.kind {
            TopicKind::Instances => "topic of instances",
            TopicKind::Claims => "topic of claims",
            TopicKind::Setting => "setting",
            TopicKind::Election => "election",
        })
    }
}
