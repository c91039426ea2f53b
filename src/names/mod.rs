//! Claims, settings and elections: agreement on names, built on numbered instances.
//!
//! This is a layer above the core, which it uses through [`access`](crate::node::access) alone. All that
//! it adds is the form of the values, and the order of the calls.

mod claims;
mod election;
mod lease;
mod listing;
mod setting;
mod version;
mod watch;

pub use self::claims::{Claim, Claims, Winner};
pub use self::election::{Election, Leader};
pub use self::lease::Lease;
pub use self::listing::{ListedLeader, ListedSetting};
pub use self::setting::{Setting, SettingChange, Versioned};
pub use self::version::Lineage;
pub use self::watch::Watch;
use crate::base::error::Error;
use crate::base::topic::TopicKind;
use crate::node::access::Opener;
use crate::node::{Node, Topic};

impl<V> Node<V> {
    /// The setting of this name: one value of type `T` that every node can read, watch and change.
    pub fn setting<T>(&self, name: &str) -> Setting<T> {
        Setting::new(self.opener(false).open(name, TopicKind::Setting))
    }

    /// The topic of claims of this name, in which nodes claim things by name, with values of type `T`.
    pub fn claims<T>(&self, name: &str) -> Claims<T> {
        Claims::new(self.opener(false).open(name, TopicKind::Claims))
    }

    /// The election of this name, whose candidates have payloads of type `T`.
    pub fn election<T>(&self, name: &str) -> Election<T> {
        Election::new(self.opener(false).open(name, TopicKind::Election))
    }

    /// The topic of this name: numbered instances like the node's own, with values of type `T`.
    pub fn topic<T>(&self, name: &str) -> Topic<T> {
        self.opener(false).instances(name)
    }

    /// Opens topics that have k = 1, whatever the cluster's k.
    pub fn strict(&self) -> Strict {
        Strict(self.opener(true))
    }

    /// The settings that have a value here, strict ones too, in the order of their names.
    ///
    /// # Errors
    /// The reason why the node has stopped.
    pub async fn settings(&self) -> Result<Vec<ListedSetting>, Error> {
        listing::list(self.opener(false).all_settings()).await
    }

    /// The leader that this node hears in each election, in the order of their names. Like
    /// [`Election::observe`], it promises nothing.
    ///
    /// # Errors
    /// The reason why the node has stopped.
    pub async fn leaders(&self) -> Result<Vec<ListedLeader>, Error> {
        listing::leaders(&self.opener(false)).await
    }
}

/// Opens *strict* topics, from [`Node::strict`].
///
/// A strict topic decides one value in each instance, in any cluster. In return it needs a majority, so
/// in a minority its calls wait while the node's other topics go on. Where the quorum rule has several
/// sets of anchors, it needs enough of each set to meet every quorum.
///
/// It is refused with [`Error::NoWideSets`] under [`Quorum::assumed`](crate::Quorum::assumed) and under
/// the printed Alpha.
#[derive(Clone, Debug)]
pub struct Strict(Opener);

impl Strict {
    /// As [`Node::setting`]. Its writes and fresh reads are linearizable.
    pub fn setting<T>(&self, name: &str) -> Setting<T> {
        Setting::new(self.0.open(name, TopicKind::Setting))
    }

    /// As [`Node::claims`]. Each claim has one winner.
    pub fn claims<T>(&self, name: &str) -> Claims<T> {
        Claims::new(self.0.open(name, TopicKind::Claims))
    }

    /// As [`Node::election`]. It has at most one leader at a time.
    pub fn election<T>(&self, name: &str) -> Election<T> {
        Election::new(self.0.open(name, TopicKind::Election))
    }

    /// As [`Node::topic`]. Each instance has one value.
    pub fn topic<T>(&self, name: &str) -> Topic<T> {
        self.0.instances(name)
    }
}
