//! All that claims, settings and elections use of the core.
//!
//! The core knows instances of opaque values, and floors. [`Access`] lets the layer above propose in
//! them, read and watch what is decided, catch up, and retire. It also leads to the lease machine.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use futures::{Stream, stream};

use super::handle::Handle;
pub(crate) use super::handle::check_name;
pub(crate) use super::label::Label;
use super::topic::Topic;
use crate::actor::process::{
    Campaign, CatchUp, ListLeaders, Observe, Read, Revision, Running, Selection, Target, Wanted,
};
pub(crate) use crate::actor::process::{Candidacy, Found};
use crate::base::error::Error;
use crate::base::id::{Instance, NodeId};
use crate::base::lease::Token;
use crate::base::topic::{TopicKind, TopicType};
use crate::base::value::Value;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::lease::Terms;
use crate::machine::data::probe::{Ask, Need};
use crate::machine::data::space::{NameHash, Space, TopicId};

/// A node, for opening topics that are strict or not.
#[derive(Clone)]
pub(crate) struct Opener {
    pub(super) handle: Arc<Handle>,
    pub(super) strict: bool,
}

impl Opener {
    pub(crate) fn instances<V>(&self, name: &str) -> Topic<V> {
        Topic::new(Arc::clone(&self.handle), self.target(name, TopicKind::Instances))
    }

    pub(crate) fn open(&self, name: &str, kind: TopicKind) -> Result<Access, Error> {
        let target = self.target(name, kind)?;
        let topic = target.space.topic().ok_or(Error::Crashed { part: "process" })?;
        Ok(Access { handle: Arc::clone(&self.handle), topic, target })
    }

    /// Reads all settings, strict or not.
    pub(crate) fn all_settings(&self) -> Reader {
        Reader::new(&self.handle, Target::default(), Selection::Settings)
    }

    /// The type of each election whose leader is heard, with that leader's token and payload.
    pub(crate) async fn all_leaders(&self) -> Result<Vec<(TopicType, Token, Value)>, Error> {
        let tenures = self.handle.process.call(ListLeaders).await?.into_iter();
        Ok(tenures.map(|(election, tenure)| (election.of_type, tenure.token(), tenure.payload)).collect())
    }

    /// Waits until a quorum has answered. It asks about the setting with the empty name, which nobody can write.
    pub(crate) async fn probe_quorum(&self) -> Result<(), Error> {
        let of_type = TopicType { kind: TopicKind::Setting, strict: false };
        let topic = TopicId { name: NameHash::of(b""), of_type };
        let target = Target { space: Space::Topic(topic), name: None };
        Access { handle: Arc::clone(&self.handle), topic, target }.catch_up(Freshness::Quorum).await.map(drop)
    }

    fn target(&self, name: &str, kind: TopicKind) -> Result<Target, Error> {
        self.handle.target(name, TopicType { kind, strict: self.strict })
    }
}

impl fmt::Debug for Opener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Node").field("id", &self.handle.id).finish_non_exhaustive()
    }
}

/// How sure a node must be that it has a setting's latest version.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Freshness {
    /// It has heard from a quorum a moment ago. That is enough to write, since a stale write fails.
    Recent,
    /// A quorum has answered since the call began. Another part of a split may have gone further.
    Quorum,
    /// No version that was decided anywhere before the call began is later.
    Certain,
}

/// One setting, election or topic of claims. It keeps the node running.
#[derive(Clone)]
pub(crate) struct Access {
    handle: Arc<Handle>,
    topic: TopicId,
    target: Target,
}

impl Access {
    pub(crate) fn node(&self) -> NodeId {
        self.handle.id
    }

    pub(crate) fn is_strict(&self) -> bool {
        self.topic.of_type.strict
    }

    pub(crate) fn label(&self) -> Label {
        Label::new(self.target.name.clone())
    }

    /// Random bytes, which repeat only if the node was given a seed.
    pub(crate) fn draw<const N: usize>(&self) -> [u8; N] {
        self.handle.draw()
    }

    /// Proposes `value` in an instance of the setting, or of one `claim`, and returns this node's decision.
    pub(crate) async fn propose(
        &self,
        claim: Option<&str>,
        instance: Instance,
        value: &[u8],
    ) -> Result<Value, Error> {
        let space =
            claim.map_or(self.target.space, |name| Space::Claim(self.topic, NameHash::of(name.as_bytes())));
        let (target, wanted) =
            (Target { space, ..self.target.clone() }, Wanted::Proposal(instance, Value::new(value)));
        let answer = self.handle.submit(&target, InstanceSet::of(instance), wanted).await?;
        self.handle
            .answer(answer)
            .await?
            .get(instance)
            .map(Value::new)
            .ok_or(Error::Crashed { part: "process" })
    }

    /// Reads the setting's latest version.
    pub(crate) fn setting(&self) -> Reader {
        Reader::new(&self.handle, self.target.clone(), Selection::Setting(self.topic))
    }

    /// Reads the claims under `number`: one of them, or all.
    pub(crate) fn claims(&self, number: Instance, name: Option<&str>) -> Reader {
        let selection = match name {
            Some(name) => Selection::Claim(self.topic, NameHash::of(name.as_bytes()), number),
            None => Selection::Claims(self.topic, number),
        };
        Reader::new(&self.handle, self.target.clone(), selection)
    }

    /// Returns a version of the setting that is fresh enough, once this node has learned it. It may not
    /// be stored yet.
    pub(crate) async fn catch_up(&self, freshness: Freshness) -> Result<Instance, Error> {
        let need = match freshness {
            _ if self.is_strict() => Need::Strict,
            Freshness::Recent | Freshness::Quorum => Need::Quorum,
            Freshness::Certain if self.handle.has_wide_sets => Need::Wide,
            Freshness::Certain => return Err(Error::NoWideSets { what: "a fresh read" }),
        };
        let trusts_recent_contact = freshness == Freshness::Recent;
        let ask = Ask { setting: self.topic, need, trusts_recent_contact, ticket: 0 };
        self.handle.process.call(|reply| CatchUp(self.target.clone(), ask, reply)).await
    }

    /// Begins a campaign in the election.
    pub(crate) async fn campaign(
        &self,
        lease_time: Option<Duration>,
        priority: i32,
        payload: &[u8],
    ) -> Result<Candidacy, Error> {
        let terms =
            Terms { election: self.topic, lease_millis: self.handle.lease_millis(lease_time)?, priority };
        self.handle
            .process
            .call(|reply| Campaign(self.target.clone(), terms, Value::new(payload), reply))
            .await
    }

    /// The token and payload of the election's leader now, and then at each change. It does not keep the node running.
    pub(crate) fn leaders(&self) -> impl Stream<Item = Result<Option<(Token, Value)>, Error>> + use<> {
        let start = (self.handle.process.clone(), self.target.clone(), self.topic, None);
        stream::try_unfold(start, |(process, target, election, channel)| async move {
            let mut channel = match channel {
                Some(channel) => channel,
                None => {
                    let mut channel = process.call(|reply| Observe(target.clone(), election, reply)).await?;
                    channel.mark_changed();
                    channel
                }
            };
            process.or_ended(channel.changed().await.ok()).await?;
            let leader =
                channel.borrow_and_update().as_ref().map(|tenure| (tenure.token(), tenure.payload.clone()));
            Ok(Some((leader, (process, target, election, Some(channel)))))
        })
    }

    pub(crate) async fn retire_below(&self, floor: Instance) -> Result<(), Error> {
        self.handle.retire_below(&self.target, floor).await
    }
}

impl fmt::Debug for Access {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} at node {}", self.target.name.as_deref().unwrap_or_default(), self.handle.id)
    }
}

/// Reads some of a node's stored decisions, and then their changes. It does not keep the node running.
pub(crate) struct Reader {
    process: Running,
    target: Target,
    selection: Selection,
    /// All changes up to this have been returned.
    seen: Revision,
}

impl Reader {
    fn new(handle: &Handle, target: Target, selection: Selection) -> Self {
        Self { process: handle.process.clone(), target, selection, seen: Revision::default() }
    }

    /// All that there is now.
    pub(crate) async fn now(&mut self) -> Result<Vec<Found>, Error> {
        self.read(None).await
    }

    /// Waits until there is something that has not been returned yet.
    pub(crate) async fn changes(&mut self) -> Result<Vec<Found>, Error> {
        self.read(Some(self.seen)).await
    }

    async fn read(&mut self, after: Option<Revision>) -> Result<Vec<Found>, Error> {
        let read = |reply| Read { target: self.target.clone(), selection: self.selection, after, reply };
        let (found, latest) = self.process.call(read).await?;
        self.seen = latest;
        Ok(found)
    }
}

impl Found {
    /// Whether it is of a strict topic.
    pub(crate) fn is_strict(&self) -> bool {
        self.space.is_strict()
    }
}
