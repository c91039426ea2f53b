//! The decisions that a process knows.

use std::collections::BTreeMap;

use super::batch::{Batch, PageValues};
use super::closed::Closed;
use super::instances::InstanceSet;
use super::mask::Mask;
use super::page::Page;
use super::page_map::{PageMap, drop_below};
use crate::base::id::Instance;
use crate::base::value::Value;

/// This process's own decision, and any rivals, for each instance that is not retired.
///
/// The first value that it is given for an instance is the decision, and nothing replaces that.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Ledger {
    /// The lowest instance that is not retired. Nothing below it is kept.
    floor: Instance,
    own: PageMap<PageValues>,
    /// Other values that were decided elsewhere, in the order of learning.
    rivals: BTreeMap<Instance, Vec<Value>>,
}

impl Ledger {
    pub(crate) fn retired_below(floor: Instance) -> Self {
        Self { floor, ..Self::default() }
    }

    pub(crate) fn floor(&self) -> Instance {
        self.floor
    }

    /// Whether nothing was ever decided or retired here.
    pub(crate) fn is_blank(&self) -> bool {
        self.floor == 0 && self.own.len() == 0
    }

    /// Decides those instances of `batch` that are still open, and returns them.
    pub(crate) fn decide(&mut self, batch: &Batch) -> InstanceSet {
        let given = batch.instances();
        let unretired = given.select(given.page.at_or_above(self.floor));
        if unretired.is_empty() {
            return unretired;
        }
        given.select(self.own.get_or_default(given.page).add_within(batch, unretired.mask))
    }

    pub(crate) fn add_rival(&mut self, instance: Instance, value: Value) {
        if instance >= self.floor {
            self.rivals.entry(instance).or_default().push(value);
        }
    }

    pub(crate) fn decision(&self, instance: Instance) -> Option<&[u8]> {
        self.own.get(Page::of(instance))?.get(instance)
    }

    /// The highest instance that is decided.
    pub(crate) fn latest(&self) -> Option<Instance> {
        self.decided(0, Instance::MAX).last()?.iter().last()
    }

    pub(crate) fn rivals(&self, instance: Instance) -> &[Value] {
        self.rivals.get(&instance).map_or(&[], Vec::as_slice)
    }

    /// Those of `instances` that are neither decided nor retired.
    pub(crate) fn open(&self, instances: InstanceSet) -> InstanceSet {
        let decided = self.own.get(instances.page).map_or(Mask::NONE, PageValues::mask);
        instances.select(!decided & instances.page.at_or_above(self.floor))
    }

    /// The decided instances from `first` to `last`, page by page.
    pub(crate) fn decided(&self, first: Instance, last: Instance) -> impl Iterator<Item = InstanceSet> {
        let pages = self.own.range(Page::of(first)..=Page::of(last.max(first)));
        pages.filter_map(move |(page, values)| {
            let beyond = last.checked_add(1).map_or(Mask::NONE, |end| page.at_or_above(end));
            let mask = values.mask() & page.at_or_above(first) & !beyond;
            (!mask.is_empty()).then_some(InstanceSet { page, mask })
        })
    }

    pub(crate) fn decisions_in(&self, instances: InstanceSet) -> impl Iterator<Item = Batch> {
        self.own.get(instances.page).into_iter().flat_map(move |values| values.select(instances.mask))
    }

    pub(crate) fn rivals_in(&self, instances: InstanceSet) -> impl Iterator<Item = Batch> {
        let in_page = self.rivals.range(instances.page.first()..=instances.page.last());
        in_page
            .filter(move |(instance, _)| instances.contains(**instance))
            .flat_map(|(&instance, values)| values.iter().map(move |value| Batch::single(instance, value)))
    }

    /// Decisions first, then rivals.
    pub(crate) fn values_in(&self, instances: InstanceSet) -> impl Iterator<Item = Batch> {
        self.decisions_in(instances).chain(self.rivals_in(instances))
    }

    pub(crate) fn closed(&self) -> Closed {
        let mut closed = Closed::default();
        closed.retire_below(self.floor);
        for instances in self.decided(0, Instance::MAX) {
            closed.insert(instances);
        }
        closed
    }

    pub(crate) fn retire_below(&mut self, floor: Instance) {
        self.floor = self.floor.max(floor);
        let page = Page::of(floor);
        self.own.drop_below(page);
        drop_below(&mut self.rivals, floor);
        if let Some(values) = self.own.get_mut(page) {
            values.keep(page.at_or_above(floor));
        }
    }
}
