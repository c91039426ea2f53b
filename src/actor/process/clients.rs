//! The application's side of the process: its calls, and the stored decisions that answer them.

use std::collections::BTreeSet;
use std::sync::Arc;

use tokio::sync::{Semaphore, oneshot};
use tracing::{Level, Span};

use super::book::{Book, Wanted};
use super::waiters::Reply;
use super::watches::{Changes, Found, Revision, Revisions, Selection, Watch};
use crate::base::bounds::Bounds;
use crate::base::error::Error;
use crate::base::id::Instance;
use crate::base::status::Counters;
use crate::base::topic::{TopicKind, TopicType};
use crate::base::value::Value;
use crate::machine::data::batch::{Batch, Batcher};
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

/// One permit for each further instance that may have an open proposal of this node.
#[derive(Clone, Debug)]
pub(crate) struct Permits {
    ordinary: Arc<Semaphore>,
    /// Proposals in strict topics pile up in a minority, and must not hold up the others.
    strict: Arc<Semaphore>,
}

impl Permits {
    pub(super) fn new(count: usize) -> Self {
        Self { ordinary: Arc::new(Semaphore::new(count)), strict: Arc::new(Semaphore::new(count)) }
    }

    pub(crate) fn of(&self, space: Space) -> &Arc<Semaphore> {
        if space.is_strict() { &self.strict } else { &self.ordinary }
    }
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
    /// Calls that wait for a probe.
    probing: Vec<(Ask, Replier<Instance>)>,
    /// How many have been made.
    tickets: u64,
    /// Only its counts of decisions and rivals are used.
    counted: Counters,
}

/// The proposals that the driver has not been given yet.
#[derive(Default)]
struct Proposals {
    packed: Vec<(Space, Batch)>,
    /// The latest, which are all of one space.
    batcher: Batcher,
    space: Space,
}

impl Proposals {
    fn batcher_for(&mut self, space: Space) -> &mut Batcher {
        if space != self.space {
            self.packed.extend(self.batcher.drain().map(|batch| (self.space, batch)));
            self.space = space;
        }
        &mut self.batcher
    }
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
            proposals: Proposals { batcher: Batcher::for_frames(max_frame_len), ..Proposals::default() },
            revisions: Revisions::default(),
            watches: Vec::new(),
            retiring: Vec::new(),
            probing: Vec::new(),
            tickets: 0,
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

    /// Gives `ask` its ticket, and answers `reply` when [`Self::end_probe`] ends it. Returns the probe to make.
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
        self.tickets += 1;
        let ask = Ask { ticket: self.tickets, ..ask };
        self.probing.push((ask, reply));
        Some(ask)
    }

    /// Forgets the calls for probes that were dropped. Returns those for which no like call waits.
    pub(super) fn take_abandoned_probes(&mut self) -> Vec<Ask> {
        let mut dropped =
            Vec::from_iter(self.probing.extract_if(.., |(_, reply)| reply.is_closed()).map(|(ask, _)| ask));
        dropped.retain(|dropped| !self.probing.iter().any(|(ask, _)| ask.is_like(dropped)));
        dropped
    }

    /// Ends the calls of `ask`, and of the earlier ones like it, with a `version` that is late enough.
    pub(super) fn end_probe(&mut self, ask: Ask, version: Instance) {
        let is_answered = |earlier: &Ask| earlier.ticket <= ask.ticket && earlier.is_like(&ask);
        for (_, reply) in self.probing.extract_if(.., |(earlier, _)| is_answered(earlier)) {
            drop(reply.send(Ok(version)));
        }
    }

    /// Answers with what is stored of `selection`. With `after`, it answers only once some of that has
    /// changed since, and only with the changes.
    pub(super) fn read(
        &mut self,
        target: &Target,
        selection: Selection,
        after: Option<Revision>,
        reply: oneshot::Sender<Changes>,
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
    pub(super) fn take_proposals(&mut self, mut take: impl FnMut(Space, Batch)) {
        let Proposals { packed, batcher, space } = &mut self.proposals;
        if !packed.is_empty() || !batcher.is_empty() {
            packed.drain(..).for_each(|(space, batch)| take(space, batch));
            batcher.drain().for_each(|batch| take(*space, batch));
        }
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

    fn changes(&self, selection: Selection, after: Revision) -> Changes {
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
    /// Calls that wait for a permit then end.
    fn drop(&mut self) {
        self.permits.ordinary.close();
        self.permits.strict.close();
    }
}
