//! Builds a run's timeline as it goes.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::base::id::Instance;
use crate::base::observe::AttemptPhase;
use crate::sim::contacts::Contact;
use crate::sim::network::{Graph, NetworkChange};
use crate::sim::timeline::{Attempt, LeaderChange, Presence, PresenceChange, Timeline};

#[derive(Debug)]
pub(super) struct Recorder {
    timeline: Timeline,
    /// Each pair that is linked now, lower index first, with its open contact.
    links: BTreeMap<(usize, usize), Contact>,
    presence: Vec<Option<Presence>>,
    /// By node and lane.
    leaders: BTreeMap<(usize, usize), usize>,
    /// By node, instance and lane, the place in the timeline of each attempt under way.
    attempts: BTreeMap<(usize, Instance, usize), usize>,
}

impl Recorder {
    pub(super) fn new(graph: &Graph) -> Self {
        let mut recorder = Self {
            timeline: Timeline::default(),
            links: BTreeMap::new(),
            presence: vec![None; graph.nodes()],
            leaders: BTreeMap::new(),
            attempts: BTreeMap::new(),
        };
        recorder.network_changed(Duration::ZERO, &NetworkChange::Heal, graph);
        recorder
    }

    /// Whether a list of `len` entries may take one more.
    fn has_room(&mut self, at: Duration, len: usize) -> bool {
        if len >= Timeline::MAX_ENTRIES {
            self.timeline.truncated_at.get_or_insert(at);
        }
        len < Timeline::MAX_ENTRIES
    }

    /// Takes note of `graph`, to which `change` has just been applied.
    pub(super) fn network_changed(&mut self, at: Duration, change: &NetworkChange, graph: &Graph) {
        use NetworkChange::*;
        let nodes = graph.nodes();
        match *change {
            Connect(a, b) | Disconnect(a, b) | ConnectOneWay(a, b) | DisconnectOneWay(a, b) | Cut(a, b) => {
                self.look_at_pair(at, a, b, graph);
            }
            Leave(node) | Join(node) => {
                (0..nodes).for_each(|other| self.look_at_pair(at, node, other, graph))
            }
            Split(_) | Heal => {
                (0..nodes).for_each(|a| (0..a).for_each(|b| self.look_at_pair(at, a, b, graph)))
            }
            AllLinks(_) | OneLink(..) | OneRate(..) => {}
        }
    }

    fn look_at_pair(&mut self, at: Duration, a: usize, b: usize, graph: &Graph) {
        let pair = (a.min(b), a.max(b));
        let link = match (graph.passes(a, b), graph.passes(b, a)) {
            (true, true) => Some(Contact::between(a, b, at, at)),
            (true, false) => Some(Contact::one_way(a, b, at, at)),
            (false, true) => Some(Contact::one_way(b, a, at, at)),
            (false, false) => None,
        };
        let direction = |contact: &Contact| (contact.from, contact.directed);
        if self.links.get(&pair).map(direction) == link.as_ref().map(direction) {
            return;
        }
        if let Some(ended) = self.links.remove(&pair).filter(|ended| ended.start < at) {
            self.timeline.links.push(Contact { end: at, ..ended });
        }
        if let Some(link) = link.filter(|_| self.has_room(at, self.links.len() + self.timeline.links.len())) {
            self.links.insert(pair, link);
        }
    }

    pub(super) fn presence(&mut self, at: Duration, node: usize, presence: Presence) {
        let is_new = self.presence[node].replace(presence) != Some(presence);
        let change = PresenceChange { at, node, presence };
        // The first entries are the nodes' states at time zero, by index.
        if at.is_zero() && node < self.timeline.presence.len() {
            self.timeline.presence[node] = change;
        } else if is_new && self.has_room(at, self.timeline.presence.len()) {
            self.timeline.presence.push(change);
        }
        if presence == Presence::Down {
            let led = self.leaders.range((node, 0)..(node + 1, 0));
            let lanes: Vec<_> = led.map(|(&(_, lane), _)| lane).collect();
            lanes.into_iter().for_each(|lane| self.leader(at, node, lane, None));
            self.end_attempts(at, node, 0..=Instance::MAX);
        }
    }

    pub(super) fn leader(&mut self, at: Duration, node: usize, lane: usize, leader: Option<usize>) {
        let before = match leader {
            Some(leader) => self.leaders.insert((node, lane), leader),
            None => self.leaders.remove(&(node, lane)),
        };
        if before != leader && self.has_room(at, self.timeline.leaders.len()) {
            self.timeline.leaders.push(LeaderChange { at, node, lane, leader });
        }
    }

    /// Takes note of a phase of an attempt, which happens at its `start`.
    pub(super) fn attempt(&mut self, attempt: Attempt) {
        let Attempt { node, instance, lane, start: at, phase, .. } = attempt;
        if let Some(place) = self.attempts.remove(&(node, instance, lane)) {
            let earlier = &mut self.timeline.attempts[place];
            earlier.end = at;
            earlier.phase = phase;
        }
        if phase == AttemptPhase::Started && self.has_room(at, self.timeline.attempts.len()) {
            self.attempts.insert((node, instance, lane), self.timeline.attempts.len());
            self.timeline.attempts.push(attempt);
        }
    }

    pub(super) fn end_attempts(
        &mut self,
        at: Duration,
        node: usize,
        instances: std::ops::RangeInclusive<Instance>,
    ) {
        let keys = (node, *instances.start(), 0)..=(node, *instances.end(), usize::MAX);
        for (_, place) in self.attempts.extract_if(keys, |_, _| true) {
            self.timeline.attempts[place].end = at;
        }
    }

    pub(super) fn event(&mut self, at: Duration, text: String) {
        if self.has_room(at, self.timeline.events.len()) {
            self.timeline.events.push((at, text));
        }
    }

    pub(super) fn finish(mut self, end: Duration) -> Timeline {
        self.attempts.into_values().for_each(|place| self.timeline.attempts[place].end = end);
        self.timeline.links.extend(self.links.into_values().map(|open| Contact { end, ..open }));
        self.timeline.links.sort_unstable();
        self.timeline
    }
}
