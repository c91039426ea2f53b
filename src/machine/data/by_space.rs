//! One thing for each space.

use std::collections::BTreeMap;

use super::space::{NameHash, Space, TopicId};
use crate::base::id::Instance;

/// A `T` for the default space, and one for each other space that has been touched.
///
/// All the claims of a topic share its floor. So a claim whose instances are all retired can be
/// dropped whole, and leaves no tombstone: if it is touched again, it starts from that floor.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct BySpace<T> {
    /// It is kept outside the map, since most clusters use it most.
    pub(crate) default: T,
    named: BTreeMap<Space, Box<T>>,
    /// The floors of the topics of claims, where they are above 0.
    claim_floors: BTreeMap<TopicId, Instance>,
}

impl<T> BySpace<T> {
    /// The same spaces and floors, with `make` applied to each.
    pub(crate) fn map<U>(&self, mut make: impl FnMut(Space, &T) -> U) -> BySpace<U> {
        BySpace {
            default: make(Space::Default, &self.default),
            named: self.named().map(|(space, item)| (space, Box::new(make(space, item)))).collect(),
            claim_floors: self.claim_floors.clone(),
        }
    }

    #[inline]
    pub(crate) fn get(&self, space: Space) -> Option<&T> {
        match space {
            Space::Default => Some(&self.default),
            _ => self.named.get(&space).map(AsRef::as_ref),
        }
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, space: Space) -> Option<&mut T> {
        match space {
            Space::Default => Some(&mut self.default),
            _ => self.named.get_mut(&space).map(AsMut::as_mut),
        }
    }

    /// The item of `space`. If there is none yet, `new` makes one that is retired below the floor given.
    #[inline]
    pub(crate) fn get_or_insert_with(&mut self, space: Space, new: impl FnOnce(Instance) -> T) -> &mut T {
        if matches!(space, Space::Default) {
            return &mut self.default;
        }
        let floor = self.shared_floor(space);
        self.named.entry(space).or_insert_with(|| Box::new(new(floor)))
    }

    /// The floor of the topic of claims that `space` belongs to, or else 0.
    pub(crate) fn shared_floor(&self, space: Space) -> Instance {
        space.topic().and_then(|topic| self.claim_floors.get(&topic).copied()).unwrap_or(0)
    }

    pub(crate) fn claim_floors(&self) -> impl Iterator<Item = (TopicId, Instance)> {
        self.claim_floors.iter().map(|(&topic, &floor)| (topic, floor))
    }

    /// All but the default space, in order.
    pub(crate) fn named(&self) -> impl Iterator<Item = (Space, &T)> {
        self.named.iter().map(|(&space, item)| (space, &**item))
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (Space, &T)> {
        [(Space::Default, &self.default)].into_iter().chain(self.named())
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = (Space, &mut T)> {
        let named = self.named.iter_mut().map(|(&space, item)| (space, &mut **item));
        [(Space::Default, &mut self.default)].into_iter().chain(named)
    }

    pub(crate) fn named_len(&self) -> usize {
        self.named.len()
    }

    pub(crate) fn retain_named(&mut self, mut stays: impl FnMut(&mut T) -> bool) {
        self.named.retain(|_, item| stays(item));
    }

    /// Raises the floor of a topic of claims. `retire` does so for each of its claims, and returns
    /// whether anything is left in it.
    pub(crate) fn retire_claims(
        &mut self,
        topic: TopicId,
        floor: Instance,
        mut retire: impl FnMut(Space, &mut T) -> bool,
    ) {
        let shared = self.claim_floors.entry(topic).or_default();
        *shared = floor.max(*shared);
        let claims = Space::Claim(topic, NameHash::LOWEST)..=Space::Claim(topic, NameHash::HIGHEST);
        self.named.extract_if(claims, |&space, item| !retire(space, item)).for_each(drop);
    }
}
