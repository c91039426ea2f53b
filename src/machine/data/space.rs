//! Spaces: the independent sets of numbered instances that one node carries.

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use crate::base::topic::{TopicKind, TopicType};

/// Stands for a name in keys and messages. Each value also holds the name itself, so a clash shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct NameHash(pub(crate) [u8; 12]);

impl NameHash {
    pub(crate) const LOWEST: Self = Self([0; 12]);
    pub(crate) const HIGHEST: Self = Self([u8::MAX; 12]);

    pub(crate) fn of(name: &[u8]) -> Self {
        let [hash @ .., _, _, _, _] = xxh3_128(name).to_le_bytes();
        Self(hash)
    }
}

/// A named topic. Two topics of one name and different types have nothing in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct TopicId {
    pub(crate) name: NameHash,
    pub(crate) of_type: TopicType,
}

/// A set of numbered instances, with votes and decisions of its own. Every record, update and message
/// about instances names one.
///
/// Spaces share the detectors, the relay and the store, and nothing that bears on safety.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
// Every message has one, and 27 bytes at any address are much slower to copy than four words.
#[repr(align(8))]
pub(crate) enum Space {
    /// The topic without a name. It is the lowest space.
    #[default]
    Default,
    /// A named topic. In a setting, instance n is version n. A topic of claims has only its floor here.
    Topic(TopicId),
    /// One name in a topic of claims. Instance n is the claim on that name under number n.
    Claim(TopicId, NameHash),
    /// Instance n chooses era n. Its value is kept as an era, and never as a decision. It is the highest space.
    Succession,
}

impl Space {
    #[inline]
    pub(crate) fn topic(self) -> Option<TopicId> {
        match self {
            Self::Default | Self::Succession => None,
            Self::Topic(topic) | Self::Claim(topic, _) => Some(topic),
        }
    }

    #[inline]
    pub(crate) fn is_strict(self) -> bool {
        self.topic().map_or(self == Self::Succession, |topic| topic.of_type.strict)
    }

    /// The setting that it is, if it is one. To the core an election is one too, whose versions are its tenures.
    #[inline]
    pub(crate) fn setting(self) -> Option<TopicId> {
        self.as_topic_of(TopicKind::Setting).or(self.election())
    }

    #[inline]
    pub(crate) fn election(self) -> Option<TopicId> {
        self.as_topic_of(TopicKind::Election)
    }

    /// The topic of claims whose floor it holds, if it is one.
    #[inline]
    pub(crate) fn claims(self) -> Option<TopicId> {
        self.as_topic_of(TopicKind::Claims)
    }

    /// Whether anything is decided in this very space.
    #[inline]
    pub(crate) fn has_decisions(self) -> bool {
        self != Self::Succession && self.claims().is_none()
    }

    /// A hash of all that identifies it.
    pub(crate) fn hash(self) -> NameHash {
        NameHash::of(&postcard::to_stdvec(&self).unwrap_or_default())
    }

    #[inline]
    fn as_topic_of(self, kind: TopicKind) -> Option<TopicId> {
        match self {
            Self::Topic(topic) if topic.of_type.kind == kind => Some(topic),
            _ => None,
        }
    }
}

/// A topic of this name, for tests.
#[cfg(test)]
pub(crate) fn topic(name: &str, kind: TopicKind, strict: bool) -> TopicId {
    TopicId { name: NameHash::of(name.as_bytes()), of_type: TopicType { kind, strict } }
}
