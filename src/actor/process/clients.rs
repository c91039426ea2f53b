//! The application's side of the process: its calls, and the stored decisions that answer them.

use std::collections::BTreeSet;
use std::sync::Arc;

use tokio::sync::oneshot;
use tracing::{Level, Span};

use super::book::{Book, Wanted};
use super::permits::Permits;
use super::probing::Probing;
use super::proposals::Proposals;
use super::waiters::Reply;
use super::watches::{Findings, Found, Revision, Revisions, Selection, Watch};
use crate::base::bounds::Bounds;
use crate::base::error::Error;
use crate::base::id::Instance;
use crate::base::status::Counters;
use crate::base::topic::{TopicKind, TopicType};
use crate::base::value::Value;
use crate::machine::data::batch::Batch;
use crate::machine::data::by_space::BySpace;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::ledger::Ledger;
use crate::machine::data::probe::Ask;
use crate::machine::data::space::{Space, TopicId};
use crate::machine::data::stored::{SpaceUpdate, Stored, Update};
use crate::machine::driver::Failure;

/// Where the answer to a call goes.
pub(super) type Replier<T> = oneshot::Sender<Result<T, Error>>;

/// The space that a call is about.
#[derive(Clone, Debug, Default)]
pub(crate) struct Target {
    pub(crate) space: Space,
    /// Its topic's name, for errors.
    pub(crate) name: Option<Arc<str>>,
}

/// Answers calls and streams. It is told of an update only once that is durable, so nothing that the
/// application has seen can be lost in a crash.
pub(super) struct Clients {
    span: Span,
    books: BySpace<Book>,
    /// A call that would need a book beyond this many named ones is refused.
    most_books: usize,
    /// The topics that have a decision or a floor here.
    topics: BTreeSet<TopicId>,
    permits: Permits,
    proposals: Proposals,
    revisions: Revisions,
    watches: Vec<Watch>,
    /// Calls of `retire_below` whose floor is not durable yet.
    retiring: Vec<(Space, Instance, Replier<()>)>,
    pub(super) probing: Probing,
    /// Only its counts of decisions and rivals are used.
    counted: Counters,
}

impl Clients {
    pub(super) fn new(
        span: Span,
        stored: &Stored,
        bounds: &Bounds,
        permits: Permits,
        max_frame_len: usize,
    ) -> Self {
        let book = |space, ledger: &Ledger| Book::new(space, ledger.clone(), Arc::clone(permits.of(space)));
        let mut clients = Self {
            span,
            books: stored.spaces.map(|space, stored| book(space, &stored.ledger)),
            most_books: bounds.named_spaces,
            topics: stored.spaces.claim_floors().map(|(topic, _)| topic).collect(),
            permits,
            proposals: Proposals::new(max_frame_len),
            revisions: Revisions::default(),
            watches: Vec::new(),
            retiring: Vec::new(),
            probing: Probing::default(),
            counted: Counters::default(),
        };
        for (space, stored) in stored.spaces.named().filter(|(_, stored)| !stored.ledger.is_blank()) {
            clients.topics.extend(space.topic());
            stored.ledger.decided(0, Instance::MAX).for_each(|decided| clients.note_change(space, decided));
        }
        clients
    }

    /// The lowest instance of `space` that is not retired.
    pub(super) fn floor(&self, space: Space) -> Instance {
        self.books.get(space).map_or(0, |book| book.ledger().floor()).max(self.books.shared_floor(space))
    }

    pub(super) fn is_waiting(&self) -> bool {
        self.books.default.is_waiting()
            || !self.probing.is_empty()
            || self.books.named().any(|(_, book)| book.is_waiting())
    }

    /// Whether a call, a watch or an election may be waiting for what is decided in `space`. Streams of
    /// events do not count: no answer depends on them.
    pub(super) fn is_awaited(&self, space: Space) -> bool {
        self.books.get(space).is_some_and(Book::is_waiting)
            || !self.retiring.is_empty()
            || space.election().is_some()
            || (space != Space::Default && !self.watches.is_empty())
    }

    /// `counters`, with the fields about decisions filled in.
    pub(super) fn fill(&self, counters: Counters) -> Counters {
        Counters { decisions: self.counted.decisions, rivals: self.counted.rivals, ..counters }
    }

    /// The book for a call, unless its topic is known as another type or there is no room.
    #[inline]
    pub(super) fn book_for(&mut self, target: &Target) -> Result<&mut Book, Error> {
        if target.space != Space::Default {
            self.check_type(target)?;
            self.check_room(target.space)?;
        }
        Ok(self.book(target.space))
    }

    /// Answers `reply` once all the `wanted` instances are decided, or one of them cannot be.
    pub(super) fn wait_for(&mut self, target: &Target, wanted: Wanted, reply: Reply) {
        let first = match self.book_for(target) {
            Ok(book) => book.wait_for(&wanted, reply),
            Err(error) => {
                self.permits.of(target.space).add_permits(wanted.permits().len());
                return drop(reply.send(Err(Box::new(error))));
            }
        };
        match wanted {
            _ if first.is_empty() => {}
            Wanted::Proposal(instance, value) => {
                self.proposals.batcher_for(target.space).push(instance, &value)
            }
            Wanted::Proposals(batch) => {
                self.proposals.batcher_for(target.space).push_batch(batch.narrow(first))
            }
            Wanted::Decision(_) => {}
        }
    }

    /// Answers `reply` once a floor of at least `floor` is durable. Returns whether to raise the floor.
    pub(super) fn wait_for_floor(&mut self, target: &Target, floor: Instance, reply: Replier<()>) -> bool {
        if let Err(error) = self.book_for(target) {
            drop(reply.send(Err(error)));
            return false;
        }
        self.retiring.retain(|(.., reply)| !reply.is_closed());
        self.retiring.push((target.space, floor, reply));
        self.answer_retiring();
        true
    }

    /// Gives `ask` its ticket, and answers `reply` when [`Probing::end`] ends it. Returns the probe to make.
    pub(super) fn wait_for_probe(
        &mut self,
        target: &Target,
        ask: Ask,
        reply: Replier<Instance>,
    ) -> Option<Ask> {
        if let Err(error) = self.check_type(target) {
            drop(reply.send(Err(error)));
            return None;
        }
        Some(self.probing.add(ask, reply))
    }

    /// Answers with what is stored of `selection`. With `after`, it answers only once some of that has
    /// changed since, and only with the changes.
    pub(super) fn read(
        &mut self,
        target: &Target,
        selection: Selection,
        after: Option<Revision>,
        reply: oneshot::Sender<Findings>,
    ) {
        let changes =
            self.check_type(target).and_then(|()| self.changes(selection, after.unwrap_or_default()));
        match changes {
            Ok((found, latest)) if found.is_empty() && after.is_some() => {
                self.watches.retain(|watch| !watch.reply.is_closed());
                self.watches.push(Watch { selection, after: latest, reply });
            }
            changes => drop(reply.send(changes)),
        }
    }

    /// Hands over the proposals that the driver has not been given yet.
    #[inline]
    pub(super) fn take_proposals(&mut self, take: impl FnMut(Space, Batch)) {
        self.proposals.take(take);
    }

    /// Takes the updates of a commit that has ended.
    pub(super) fn take_durable(&mut self, updates: impl Iterator<Item = Update>) {
        let mut named = BTreeSet::new();
        for update in updates {
            let Update::In(space, update) = update else { continue };
            match update {
                SpaceUpdate::Decided(batch) => self.decide(space, batch),
                SpaceUpdate::Rival(instance, value) => self.add_rival(space, instance, value),
                SpaceUpdate::Floor(floor) => self.retire_below(space, floor),
                _ => continue,
            }
            if let Some(topic) = space.topic() {
                self.topics.insert(topic);
                named.insert(space);
            }
        }
        self.books.default.serve_readers();
        if !named.is_empty() {
            named
                .into_iter()
                .for_each(|space| self.books.get_mut(space).into_iter().for_each(Book::serve_readers));
            self.serve_watches();
        }
    }

    pub(super) fn fail(&mut self, space: Space, failure: Failure) {
        self.book(space).fail(failure);
    }

    #[inline]
    fn book(&mut self, space: Space) -> &mut Book {
        let new = |floor| Book::new(space, Ledger::retired_below(floor), Arc::clone(self.permits.of(space)));
        self.books.get_or_insert_with(space, new)
    }

    /// Two parts of a split may each have made a topic of one name. Both then stay in use.
    pub(super) fn check_type(&self, target: &Target) -> Result<(), Error> {
        let Some(asked) = target.space.topic().filter(|topic| !self.topics.contains(topic)) else {
            return Ok(());
        };
        let lowest = TopicId { of_type: TopicType { kind: TopicKind::Instances, strict: false }, ..asked };
        match self.topics.range(lowest..).next().filter(|known| known.name == asked.name) {
            Some(known) => Err(Error::TopicDiffers {
                topic: target.name.as_deref().unwrap_or_default().to_owned(),
                known: known.of_type,
                asked: asked.of_type,
            }),
            None => Ok(()),
        }
    }

    /// Only calls are refused. What other nodes have decided is always kept, or they could wedge this one.
    fn check_room(&mut self, space: Space) -> Result<(), Error> {
        let is_full = |books: &BySpace<Book>| books.named_len() >= self.most_books;
        // To retire claims frees room, so that must work when there is none.
        if !is_full(&self.books)
            || self.books.get(space).is_some()
            || space.claims().is_some_and(|topic| self.topics.contains(&topic))
        {
            return Ok(());
        }
        self.books.retain_named(|book| book.is_in_use() || book.has_own_floor());
        if is_full(&self.books) { Err(Error::TooManyTopics { limit: self.most_books }) } else { Ok(()) }
    }

    fn decide(&mut self, space: Space, batch: Batch) {
        let instances = batch.instances();
        self.counted.decisions += instances.len() as u64;
        self.log(instances, "decided");
        self.note_change(space, instances);
        self.book(space).decide(batch);
    }

    fn add_rival(&mut self, space: Space, instance: Instance, value: Value) {
        self.counted.rivals += 1;
        self.log(InstanceSet::of(instance), "learned of a rival value");
        self.note_change(space, InstanceSet::of(instance));
        self.book(space).add_rival(instance, value);
    }

    fn retire_below(&mut self, space: Space, floor: Instance) {
        match space.claims() {
            Some(topic) => self.books.retire_claims(topic, floor, |_, book| {
                book.retire_below(floor);
                book.is_in_use()
            }),
            None => self.book(space).retire_below(floor),
        }
        if let Some(topic) = space.topic() {
            self.revisions.retire_below(topic, floor);
        }
        self.answer_retiring();
    }

    #[inline]
    fn note_change(&mut self, space: Space, instances: InstanceSet) {
        if space.topic().is_some_and(|topic| topic.of_type.kind != TopicKind::Instances) {
            instances.iter().for_each(|instance| self.revisions.touch((space, instance)));
        }
    }

    fn changes(&self, selection: Selection, after: Revision) -> Findings {
        if let Some((topic, instance)) = selection.numbered()
            && let floor = self.floor(Space::Topic(topic))
            && instance < floor
        {
            return Err(Error::Retired { instance, floor });
        }
        let found = self.revisions.changed(selection, after).into_iter().filter_map(|(space, instance)| {
            let ledger = self.books.get(space)?.ledger();
            let own = Value::new(ledger.decision(instance)?);
            Some(Found { space, instance, values: [&[own], ledger.rivals(instance)].concat() })
        });
        Ok((found.collect(), self.revisions.latest()))
    }

    fn serve_watches(&mut self) {
        for watch in std::mem::take(&mut self.watches) {
            match self.changes(watch.selection, watch.after) {
                Ok((found, latest)) if found.is_empty() => {
                    self.watches.push(Watch { after: latest, ..watch })
                }
                changes => drop(watch.reply.send(changes)),
            }
        }
    }

    fn answer_retiring(&mut self) {
        for (space, floor, reply) in std::mem::take(&mut self.retiring) {
            if floor <= self.floor(space) {
                drop(reply.send(Ok(())));
            } else {
                self.retiring.push((space, floor, reply));
            }
        }
    }

    fn log(&self, instances: InstanceSet, what: &str) {
        if tracing::enabled!(Level::DEBUG) {
            for instance in instances.iter() {
                let span = tracing::debug_span!(parent: &self.span, "instance", instance);
                tracing::debug!(parent: &span, "{what}");
            }
        }
    }
}

impl Drop for Clients {
    fn drop(&mut self) {
        self.permits.close();
    }
}
