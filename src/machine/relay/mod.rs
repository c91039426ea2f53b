//! The broadcast relay. It stands for the paper's "rebroadcast everything": each current record and
//! each decision reaches whoever a journey reaches, at a cost that follows what is new.
//!
//! It works in three ways:
//!
//! - **News** goes out at once, and is forwarded where the sender's neighbours are not ours.
//! - **Anti-entropy** repairs losses. Beacons carry a digest of the records and a sum of the
//!   decisions, and a neighbour whose own differ sends what may be missing.
//! - **Rotation** repeats everything slowly in the beacons, for listeners that cannot answer.

mod beacon;
mod decisions;
mod eras;
mod ledgers;
mod neighbours;
mod outbox;
mod outgoing;
mod pace;
mod probes;
mod probing;
mod receive;
mod reconcile;
mod repair;
mod round_trip;
mod showing;
mod sums;
mod survey;
mod table;

use std::sync::Arc;
use std::time::Duration;

use self::beacon::{Rotation, TopicRotation, Trickle};
use self::eras::EraRotation;
pub(crate) use self::ledgers::Ledgers;
use self::neighbours::Neighbours;
pub(crate) use self::outbox::{EraEvent, RelayOutbox};
use self::outgoing::Outgoing;
use self::pace::Forwarding;
use self::probes::Probes;
use self::repair::Repair;
use self::round_trip::RoundTrips;
use self::table::{Offer, Table};
use super::config::Config;
use super::data::batch::Batch;
use super::data::era::EraName;
use super::data::incarnation::Incarnation;
use super::data::instances::InstanceSet;
use super::data::packet::{Item, Link, RangeSum};
use super::data::record::{Asker, Audience, Author, Body, Kind, Publication, Record, Stamp};
use super::data::space::Space;
use super::data::stored::Stored;
use super::eras::Eras;
use crate::base::id::{Instance, NodeId};
use crate::base::time::{Jitter, Time, earliest};

const ORIGINS_AT_FULL_PACE: usize = 64;

/// Spreads this node's records and decisions, and carries those of others. It also makes this node's
/// decisions: the first value that it is given or hears for an instance is final.
///
/// Give it packets and publications, then call [`tick`](Self::tick), which packs what there is to send.
/// Call that again at the [`deadline`](Self::deadline).
///
/// It may lose, repeat and delay records without harm to safety. It never changes one, and it takes
/// only a value that some attempt has returned for a decision.
#[derive(Debug)]
pub(crate) struct Relay {
    /// This node, with the stamp of its latest record.
    author: Author,
    /// Whether it votes in its era.
    is_voter: bool,
    /// The voters beyond N that this node allows for, as the roster last said.
    surplus: usize,
    lanes: usize,
    /// It follows `round_trips`.
    retry: Duration,
    round_trips: RoundTrips,
    has_budget: bool,
    jitter: Jitter,
    table: Table,
    ledgers: Ledgers,
    probes: Probes,
    eras: Eras,
    /// An era with a higher number than this node's, which has turned out not to descend from it.
    other_branch: Option<EraName>,
    neighbours: Neighbours,
    outgoing: Outgoing,
    forwarding: Forwarding,
    beacons: Beacons,
    repair: Repair,
}

/// What a relay says unasked.
#[derive(Debug)]
struct Beacons {
    trickle: Trickle,
    rotation: Rotation,
    topic_rotation: TopicRotation,
    era_rotation: EraRotation,
    /// When to look whether a record has been open for long enough to suspect a loss.
    suspect_loss_at: Option<Time>,
}

impl Relay {
    pub(crate) fn new(config: &Config, incarnation: Incarnation, stored: &Stored) -> Self {
        let retry = config.timing.retry;
        let author = Author { id: config.id, incarnation, stamp: Stamp(0) };
        let mut relay = Self {
            author,
            is_voter: config.is_voter(),
            surplus: 0,
            lanes: config.rules.lanes().len(),
            retry,
            round_trips: RoundTrips::new(config),
            has_budget: config.timing.budget.is_some(),
            jitter: config.jitter(),
            table: Table::new(config, author.alias()),
            ledgers: Ledgers::new(stored, stored.eras.most_values(&config.first_rules)),
            probes: Probes::new(config, stored),
            eras: Eras::new(config, incarnation, stored),
            other_branch: None,
            neighbours: Neighbours::new(config),
            outgoing: Outgoing::default(),
            forwarding: Forwarding::new(config),
            beacons: Beacons {
                trickle: Trickle::new(config),
                rotation: Rotation::default(),
                topic_rotation: TopicRotation::default(),
                era_rotation: EraRotation::default(),
                suspect_loss_at: None,
            },
            repair: Repair::new(retry),
        };
        relay.announce_floor(Time(0));
        relay
    }

    /// Makes a record of what one of this node's machines says, and sends it.
    pub(crate) fn publish(&mut self, Publication { space, lane, body, audience }: Publication, now: Time) {
        let instances = body.instances();
        if !instances.is_empty() && self.ledgers.open(space, instances).is_empty() {
            return;
        }
        self.author.stamp.0 += 1;
        let author = match (audience, &body) {
            (Audience::QueryOf(author), _) => author,
            (_, Body::Proposal(_)) => Author::ANYONE,
            (_, Body::Slate(_) | Body::Renewal(_) | Body::Presence(_)) => {
                self.author.signing(self.eras.is_seated())
            }
            (_, Body::Query(_) | Body::Delivery(_)) => self.author,
            // The machines learn of a seal a moment after the relay. What they say until then is of the era before.
            _ if !self.is_voter => return,
            _ => self.author,
        };
        self.probes.note_published(space, &body);
        let owner = body.ballot_owner().and_then(|owner| self.table.latest_author(owner));
        let asker = owner.map(|owner| Asker { boot: owner.incarnation.boot, surplus: self.surplus });
        let record = Arc::new(Record { body, author, space, lane, asker });
        let Offer::New(record) = self.table.publish(record, now) else { return };
        self.note_news(&record, now);
        // If the node hears what we hear, nobody else has to carry this for it.
        let to = if let Audience::Node(id) = audience { Some(id) } else { None };
        self.outgoing.push(to.filter(|&id| self.neighbours.is_alike(id)), Item::Record(record));
    }

    /// Decides what an own attempt returned, in the instances that are still open.
    pub(crate) fn decide(&mut self, space: Space, batch: &Batch, now: Time, out: &mut RelayOutbox) {
        if space == Space::Succession {
            self.take_choice(batch, now, out);
        } else if let Some(decided) = self.ledgers.decide(space, batch, out) {
            self.note_values(space, &decided, now, out);
            self.sweep(&[(space, decided.instances())]);
            self.outgoing.push(None, Item::Decided(space, decided));
        }
    }

    /// Retires for the application. The floor of the default space is this node's own, and that of a
    /// named topic spreads to all.
    pub(crate) fn retire_below(&mut self, space: Space, floor: Instance, now: Time, out: &mut RelayOutbox) {
        if self.raise_floor(space, floor, out) {
            match self.ledgers.floor_item(space) {
                Some(item) => self.outgoing.push(None, item),
                None => self.announce_floor(now),
            }
        }
    }

    /// Takes the number of voters that are known beyond N. See [`Asker::surplus`].
    pub(crate) fn allow_for(&mut self, surplus: usize) {
        self.surplus = surplus;
        self.probes.allow_for(surplus);
        self.eras.allow_for(surplus);
    }

    /// Hands out once more the records of one `kind`, for a machine that had to pass some over.
    /// Each call begins at another record, so that all of them get a chance.
    pub(crate) fn redeliver(&mut self, kind: Kind, now: Time, out: &mut RelayOutbox) {
        let is_foreign = |record: &Arc<Record>| kind == Kind::Proposal || record.author.id != self.author.id;
        let mut records: Vec<_> = self.table.records(kind).filter(is_foreign).collect();
        let first = self.jitter.up_to(records.len() as u64, now.0);
        records.rotate_left(first as usize);
        out.heard.append(&mut records);
    }

    pub(crate) fn deadline(&self) -> Time {
        let beacon = self.beacons.trickle.due();
        let others =
            earliest(self.forwarding.due(), earliest(self.beacons.suspect_loss_at, self.probes.deadline()));
        earliest(others, self.eras.deadline()).map_or(beacon, |due| due.min(beacon))
    }

    /// Does what is due, and packs all that there is to send.
    pub(crate) fn tick(&mut self, now: Time, out: &mut RelayOutbox) {
        self.tick_eras(now, out);
        self.send_probes(now, out);
        if let Some(gathered_at) = self.neighbours.gathered_at() {
            // Otherwise each member of a crowd that has just met would forward what all the others say.
            self.forwarding.put_off(gathered_at + self.retry * 5 / 4, now);
        }
        if let Some(decisions) = self.forwarding.take_due(now) {
            let has_reached_all = |sender| self.neighbours.is_alike(sender);
            self.table
                .send_queued(now, has_reached_all, |record| self.outgoing.push(None, Item::Record(record)));
            decisions.for_each(|item| self.outgoing.push(None, item));
        }
        if self.beacons.suspect_loss_at.take_if(|due| *due <= now).is_some() {
            match earliest(self.table.oldest_open(), self.probes.oldest_out()).map(|since| since + self.retry)
            {
                Some(due) if due <= now => self.stir(now),
                later => self.beacons.suspect_loss_at = later,
            }
        }
        if self.beacons.trickle.due() <= now {
            // What shares a packet with a beacon is sent last under a budget, and whole even if it is a repeat.
            if self.has_budget || self.outgoing.has_long_broadcast() {
                self.outgoing.pack(self.link(), &mut out.packets);
            }
            self.beacon(now);
        }
        self.outgoing.pack(self.link(), &mut out.packets);
    }

    pub(crate) fn neighbour_ids(&self) -> Vec<NodeId> {
        self.neighbours.sorted_ids()
    }

    pub(crate) fn records(&self) -> usize {
        self.table.len()
    }

    /// How many decided values the best-informed neighbour has shown beyond this node's, in the default space.
    pub(crate) fn missing_decisions(&self) -> u64 {
        // Below its own floor a neighbour counts nothing, and below ours we need nothing.
        let comparable =
            self.neighbours.decisions().filter(|theirs| theirs.first >= self.ledgers.floor(Space::Default));
        let ours =
            |theirs: &RangeSum| self.ledgers.of_default().range_sum(theirs.first, Instance::MAX).sum.count;
        comparable.map(|theirs| theirs.sum.count.saturating_sub(ours(theirs))).max().unwrap_or(0)
    }

    fn link(&self) -> Link {
        self.neighbours.link(self.era())
    }

    /// Drops the records that are over now that `closed` are decided.
    fn sweep(&mut self, closed: &[(Space, InstanceSet)]) {
        let pages = closed.iter().map(|(_, instances)| instances.page);
        let (Some(first), Some(last)) = (pages.clone().min(), pages.max()) else { return };
        // A new version of a setting also retires the earlier ones, which may be in any page.
        let has_setting = closed.iter().any(|(space, _)| space.setting().is_some());
        self.table.sweep(|space, instances| {
            (has_setting || (first..=last).contains(&instances.page))
                && self.ledgers.open(space, instances).is_empty()
        });
    }

    /// Returns whether the floor of `space` has risen.
    fn raise_floor(&mut self, space: Space, floor: Instance, out: &mut RelayOutbox) -> bool {
        let has_risen = self.ledgers.retire_below(space, floor, out);
        if has_risen {
            self.table.sweep(|space, instances| self.ledgers.open(space, instances).is_empty());
            self.eras.succession_mut().tidy(None, &self.ledgers, &mut out.updates);
        }
        has_risen
    }

    fn announce_floor(&mut self, now: Time) {
        let floor = self.ledgers.floor(Space::Default).max(self.eras.succession().passage().floor);
        if self.is_voter && floor > 0 {
            self.publish(Publication::to_everyone(0, Body::Retired(floor)), now);
        }
    }

    /// Takes note of `new` decisions or rivals.
    #[inline]
    fn note_values(&mut self, space: Space, new: &Batch, now: Time, out: &mut RelayOutbox) {
        self.eras.succession_mut().tidy(Some(space), &self.ledgers, &mut out.updates);
        if space != Space::Default {
            self.beacons.topic_rotation.newest = Some((space, new.clone()));
        }
        if let Some(setting) = space.setting() {
            self.probes.note_learned(setting, self.ledgers.floor(space), now, &mut out.probed);
        }
    }

    /// In a healthy cluster an instance is over before a loss could be suspected, and needs no beacon.
    fn note_news(&mut self, record: &Record, now: Time) {
        match record.body.kind() {
            Kind::Detector | Kind::Slate | Kind::Presence | Kind::Delivery => self.stir(now),
            Kind::Proposal | Kind::Request | Kind::Reply => {
                self.beacons.suspect_loss_at.get_or_insert(now + self.retry);
            }
            Kind::Retired
            | Kind::BlockRequest
            | Kind::BlockReply
            | Kind::Probe
            | Kind::Renewal
            | Kind::Answers => {}
        }
    }

    /// Has beacons come fast for a while.
    ///
    /// In a large network they come less fast. News never stops there for long, so digests would differ
    /// mostly by what is on its way. A crowd has slowed its beacons already, and that counts too.
    pub(crate) fn stir(&mut self, now: Time) {
        let crowd = self.neighbours.crowd();
        let retries = (self.table.origins() / ORIGINS_AT_FULL_PACE) as u32;
        self.beacons.trickle.stir(now, (retries / crowd).max(1), crowd);
    }
}
