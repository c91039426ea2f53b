//! The relay's decisions, in all spaces.

use std::collections::BTreeMap;

use super::decisions::Decisions;
use super::outbox::RelayOutbox;
use super::reconcile;
use crate::base::id::Instance;
use crate::base::time::mix;
use crate::machine::data::batch::Batch;
use crate::machine::data::by_space::BySpace;
use crate::machine::data::closed::Closed;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::ledger::Ledger;
use crate::machine::data::packet::{Item, RangeSum};
use crate::machine::data::space::Space;
use crate::machine::data::stored::{SpaceUpdate, Stored, Update};

/// A space with no more values than this is sent whole to a node that differs in it.
const FEW_VALUES: u64 = 8;

/// The [`Decisions`] of every space, and a hash of each named space that has a decision or a floor.
///
/// Two nodes have the same hash for a space exactly if they have nothing to tell each other about it.
/// For that, the floor of a named topic spreads to every node, and a setting keeps only its latest version.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Ledgers {
    k: usize,
    spaces: BySpace<Decisions>,
    hashes: BTreeMap<Space, u64>,
    /// The XOR of `hashes`.
    root: u64,
}

impl Ledgers {
    pub(crate) fn new(stored: &Stored, k: usize) -> Self {
        let spaces = stored.spaces.map(|space, stored| Decisions::new(space, stored.ledger.clone(), k));
        let mut ledgers = Self { k, spaces, hashes: BTreeMap::new(), root: 0 };
        stored.spaces.named().for_each(|(space, _)| ledgers.rehash(space));
        stored.spaces.claim_floors().for_each(|(topic, _)| ledgers.rehash(Space::Topic(topic)));
        ledgers
    }

    /// Takes the most values that an instance can have, in a cluster whose k has changed.
    pub(super) fn allow(&mut self, k: usize) {
        if std::mem::replace(&mut self.k, k) != k {
            self.spaces.iter_mut().for_each(|(_, decisions)| decisions.allow(k));
        }
    }

    pub(crate) fn closed(&self) -> BySpace<Closed> {
        self.spaces.map(|_, decisions| decisions.ledger().closed())
    }

    pub(super) fn of_default(&self) -> &Decisions {
        &self.spaces.default
    }

    pub(super) fn get(&self, space: Space) -> Option<&Decisions> {
        self.spaces.get(space)
    }

    pub(super) fn hashes(&self) -> &BTreeMap<Space, u64> {
        &self.hashes
    }

    /// A summary of all named spaces. It is 0 if there are none.
    pub(super) fn root(&self) -> u32 {
        self.root as u32
    }

    pub(crate) fn floor(&self, space: Space) -> Instance {
        self.get(space).map_or(0, |decisions| decisions.ledger().floor()).max(self.spaces.shared_floor(space))
    }

    /// Those of `instances` that are neither decided nor retired.
    #[inline]
    pub(crate) fn open(&self, space: Space, instances: InstanceSet) -> InstanceSet {
        match self.get(space) {
            Some(decisions) => decisions.ledger().open(instances),
            None => instances.select(instances.page.at_or_above(self.spaces.shared_floor(space))),
        }
    }

    /// See [`Decisions::decide`].
    pub(super) fn decide(&mut self, space: Space, batch: &Batch, out: &mut RelayOutbox) -> Option<Batch> {
        self.add(space, batch, Decisions::decide, out)
    }

    /// See [`Decisions::learn`].
    pub(crate) fn learn(&mut self, space: Space, batch: &Batch, out: &mut RelayOutbox) -> Option<Batch> {
        self.add(space, batch, Decisions::learn, out)
    }

    /// Returns whether the floor has risen. `space` is not that of a single claim.
    pub(crate) fn retire_below(&mut self, space: Space, floor: Instance, out: &mut RelayOutbox) -> bool {
        if floor <= self.floor(space) {
            return false;
        }
        out.updates.push(Update::In(space, SpaceUpdate::Floor(floor)));
        out.floors.push((space, floor));
        let mut changed = vec![space];
        match space.claims() {
            Some(topic) => self.spaces.retire_claims(topic, floor, |claim, decisions| {
                decisions.retire_below(floor);
                out.updates.push(Update::In(claim, SpaceUpdate::Trim(floor)));
                changed.push(claim);
                decisions.total().count > 0
            }),
            None => self.open_space(space).retire_below(floor),
        }
        changed.into_iter().for_each(|space| self.rehash(space));
        true
    }

    /// The floor of a named `space`, for other nodes to take. A setting's floor is never sent: a node that
    /// took it without the version there would propose a retired version for ever.
    pub(super) fn floor_item(&self, space: Space) -> Option<Item> {
        let (topic, floor) = (space.topic()?, self.floor(space));
        (floor > 0 && space.setting().is_none()).then_some(Item::Floor(topic, floor))
    }

    /// Sends what a node needs that differs from this one in a named `space`. Returns about how many
    /// bytes that is.
    pub(super) fn describe(&self, space: Space, mut send: impl FnMut(Item)) -> usize {
        self.floor_item(space).into_iter().for_each(&mut send);
        let Some(decisions) = self.get(space) else { return reconcile::SPACE_BYTES };
        let ledger = decisions.ledger();
        if decisions.total().count > FEW_VALUES && space.setting().is_none() {
            send(Item::RangeSum(decisions.range_sum(ledger.floor(), Instance::MAX)));
            return reconcile::SPACE_BYTES;
        }
        let mut bytes = 0;
        for batch in ledger.decided(0, Instance::MAX).flat_map(|instances| ledger.values_in(instances)) {
            bytes += reconcile::SPACE_BYTES + batch.weight();
            send(Item::Decided(space, batch));
        }
        bytes
    }

    /// See [`reconcile::answer`].
    pub(super) fn answer(&self, theirs: &RangeSum, credit: &mut usize, send: impl FnMut(Item)) {
        match self.get(theirs.space) {
            Some(decisions) => reconcile::answer(decisions, theirs, credit, send),
            None => reconcile::answer(
                &Decisions::new(theirs.space, Ledger::default(), self.k),
                theirs,
                credit,
                send,
            ),
        }
    }

    #[inline]
    fn add(
        &mut self,
        space: Space,
        batch: &Batch,
        add: impl FnOnce(&mut Decisions, &Batch, &mut RelayOutbox) -> Option<Batch>,
        out: &mut RelayOutbox,
    ) -> Option<Batch> {
        if space == Space::Default {
            return add(&mut self.spaces.default, batch, out);
        }
        // Otherwise a late copy would bring a retired claim back, as an empty entry.
        let floor = self.floor(space);
        batch.instances().iter().last().filter(|&highest| highest >= floor && space.has_decisions())?;
        let new = add(self.open_space(space), batch, out)?;
        if let Some(latest) = new.instances().iter().last().filter(|_| space.setting().is_some()) {
            self.retire_below(space, latest, out);
        }
        self.rehash(space);
        Some(new)
    }

    fn open_space(&mut self, space: Space) -> &mut Decisions {
        self.spaces
            .get_or_insert_with(space, |floor| Decisions::new(space, Ledger::retired_below(floor), self.k))
    }

    fn rehash(&mut self, space: Space) {
        if space.topic().is_none() {
            return;
        }
        let total = self.get(space).map(Decisions::total).unwrap_or_default();
        // The floor of a claim is in the hash of its topic.
        let floor = if matches!(space, Space::Claim(..)) { 0 } else { self.floor(space) };
        self.root ^= self.hashes.remove(&space).unwrap_or(0);
        if total.count > 0 || floor > 0 {
            let [name @ .., _, _, _, _] = space.hash().0;
            let hash = mix(mix(u64::from_le_bytes(name), floor), total.hash);
            self.hashes.insert(space, hash);
            self.root ^= hash;
        }
    }
}
