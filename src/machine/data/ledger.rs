//! The decisions that a process knows.

use std::collections::BTreeMap;

use super::batch::{Batch, PageValues};
use super::pages::Pages;
use super::slots::{Closed, PAGE_LEN, Slots, drop_below, mask_from, page_of};
use crate::base::id::Instance;
use crate::base::value::Value;

/// This process's own decision, and any rivals, for each instance that is not retired.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Ledger {
    floor: Instance,
    own: Pages<PageValues>,
    rivals: BTreeMap<Instance, Vec<Value>>,
}

impl Ledger {
    pub(crate) fn floor(&self) -> Instance {
        self.floor
    }

    /// Whether nothing was ever decided or retired here.
    pub(crate) fn is_blank(&self) -> bool {
        self.floor == 0 && self.own.len() == 0
    }

    /// Decides those instances of `batch` that are still open, and returns them.
    pub(crate) fn decide(&mut self, batch: &Batch) -> Slots {
        let slots = batch.slots();
        let live = slots.select(mask_from(slots.page, self.floor));
        if live.is_empty() {
            return live;
        }
        let values = self.own.get_or_default(slots.page);
        slots.select(if live == slots { values.add(batch) } else { values.add(&batch.select(live.mask)) })
    }

    pub(crate) fn add_rival(&mut self, instance: Instance, value: Value) {
        if instance >= self.floor {
            self.rivals.entry(instance).or_default().push(value);
        }
    }

    pub(crate) fn decision(&self, instance: Instance) -> Option<&[u8]> {
        self.own.get(page_of(instance))?.get(instance)
    }

    pub(crate) fn rivals(&self, instance: Instance) -> &[Value] {
        self.rivals.get(&instance).map_or(&[], Vec::as_slice)
    }

    /// Those of `slots` that are neither decided nor retired.
    pub(crate) fn open(&self, slots: Slots) -> Slots {
        let decided = self.own.get(slots.page).map_or(0, PageValues::mask);
        slots.select(!decided & mask_from(slots.page, self.floor))
    }

    /// The pages with a decision, from the page of `first` to that of `last`, cut to that range.
    pub(crate) fn pages(&self, first: Instance, last: Instance) -> impl Iterator<Item = Slots> {
        self.own.range(page_of(first)..=page_of(last.max(first))).filter_map(move |(page, values)| {
            let beyond = last.checked_add(1).map_or(0, |end| mask_from(page, end));
            Some(Slots { page, mask: values.mask() & mask_from(page, first) & !beyond })
                .filter(|s| !s.is_empty())
        })
    }

    pub(crate) fn decisions_in(&self, slots: Slots) -> impl Iterator<Item = Batch> {
        self.own.get(slots.page).into_iter().flat_map(move |values| values.select(slots.mask))
    }

    pub(crate) fn rivals_in(&self, slots: Slots) -> impl Iterator<Item = Batch> {
        let start = slots.page * PAGE_LEN;
        let page = self.rivals.range(start..=start + (PAGE_LEN - 1));
        page.filter(move |(instance, _)| Slots::of(**instance).mask & slots.mask != 0)
            .flat_map(|(&instance, values)| values.iter().map(move |value| Batch::single(instance, value)))
    }

    /// Decisions first, then rivals.
    pub(crate) fn values_in(&self, slots: Slots) -> impl Iterator<Item = Batch> {
        self.decisions_in(slots).chain(self.rivals_in(slots))
    }

    pub(crate) fn closed(&self) -> Closed {
        let mut closed = Closed::default();
        closed.retire_below(self.floor);
        for slots in self.pages(0, Instance::MAX) {
            closed.insert(slots);
        }
        closed
    }

    pub(crate) fn retire_below(&mut self, floor: Instance) {
        self.floor = self.floor.max(floor);
        let page = page_of(floor);
        self.own.drop_below(page);
        drop_below(&mut self.rivals, floor);
        if let Some(values) = self.own.get_mut(page) {
            values.keep(mask_from(page, floor));
        }
    }
}
