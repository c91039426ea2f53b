//! Which settings and claims have changed since when, for the calls that read or watch them.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use tokio::sync::oneshot;

use crate::base::error::Error;
use crate::base::id::Instance;
use crate::base::value::Value;
use crate::machine::data::space::{NameHash, Space, TopicId};

/// Counts the changes to settings and claims since the node started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Revision(u64);

/// What a call reads.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Selection {
    /// The latest version of one setting.
    Setting(TopicId),
    /// That of every setting.
    Settings,
    /// One claim under one number.
    Claim(TopicId, NameHash, Instance),
    /// All claims of a topic under one number.
    Claims(TopicId, Instance),
}

impl Selection {
    /// The topic and the number, if it is of claims.
    pub(super) fn numbered(self) -> Option<(TopicId, Instance)> {
        match self {
            Self::Claim(topic, _, number) | Self::Claims(topic, number) => Some((topic, number)),
            Self::Setting(_) | Self::Settings => None,
        }
    }

    fn includes(self, (space, instance): Place) -> bool {
        match self {
            Self::Setting(setting) => space == Space::Topic(setting),
            Self::Settings => space.setting().is_some() && space.election().is_none(),
            Self::Claim(topic, name, number) => (space, instance) == (Space::Claim(topic, name), number),
            Self::Claims(topic, number) => space.topic() == Some(topic) && instance == number,
        }
    }
}

/// An instance of a space.
pub(super) type Place = (Space, Instance);

/// The values of one instance: this node's decision, and then its rivals.
#[derive(Clone, Debug)]
pub(crate) struct Found {
    pub(crate) space: Space,
    pub(crate) instance: Instance,
    pub(crate) values: Vec<Value>,
}

/// What has changed in a selection, and the revision to ask from next.
pub(crate) type Findings = Result<(Vec<Found>, Revision), Error>;

/// A call that waits for a change.
pub(super) struct Watch {
    pub(super) selection: Selection,
    pub(super) after: Revision,
    pub(super) reply: oneshot::Sender<Findings>,
}

/// The revision at which each unretired instance of a setting or a claim last got a value.
///
/// A watcher holds only a revision. So a slow one costs no memory, and is then told the latest state.
#[derive(Debug, Default)]
pub(super) struct Revisions {
    latest: Revision,
    by_place: BTreeMap<Place, Revision>,
    /// The same pairs, the other way round.
    by_revision: BTreeMap<Revision, Place>,
}

impl Revisions {
    pub(super) fn latest(&self) -> Revision {
        self.latest
    }

    pub(super) fn touch(&mut self, place: Place) {
        self.latest.0 += 1;
        if let Some(before) = self.by_place.insert(place, self.latest) {
            self.by_revision.remove(&before);
        }
        self.by_revision.insert(self.latest, place);
    }

    /// Forgets the instances of `topic` below `floor`.
    pub(super) fn retire_below(&mut self, topic: TopicId, floor: Instance) {
        for places in [of_space(Space::Topic(topic)), of_claims(topic)] {
            for (_, revision) in self.by_place.extract_if(places, |&(_, instance), _| instance < floor) {
                self.by_revision.remove(&revision);
            }
        }
    }

    /// The places of `selection` that have changed after a revision.
    pub(super) fn changed(&self, selection: Selection, after: Revision) -> Vec<Place> {
        let places = match selection {
            Selection::Setting(setting) => Some(of_space(Space::Topic(setting))),
            Selection::Claim(topic, name, _) => Some(of_space(Space::Claim(topic, name))),
            Selection::Claims(topic, _) if after == Revision::default() => Some(of_claims(topic)),
            Selection::Claims(..) | Selection::Settings => None,
        };
        let mut changed: Vec<_> = match places {
            Some(places) => {
                self.by_place.range(places).filter(|(_, at)| **at > after).map(|(&place, _)| place).collect()
            }
            None => self.by_revision.range(Revision(after.0 + 1)..).map(|(_, &place)| place).collect(),
        };
        changed.retain(|&place| selection.includes(place));
        changed
    }
}

fn of_space(space: Space) -> RangeInclusive<Place> {
    (space, 0)..=(space, Instance::MAX)
}

fn of_claims(topic: TopicId) -> RangeInclusive<Place> {
    (Space::Claim(topic, NameHash::LOWEST), 0)..=(Space::Claim(topic, NameHash::HIGHEST), Instance::MAX)
}
