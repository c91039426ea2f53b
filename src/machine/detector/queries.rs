//! Algorithms 1 and 2 of Jeanneau et al. A query travels, gathers the ids of those that it meets,
//! and comes back. The relay does the paper's rebroadcasts.

use super::view::{DetectorOutbox, View};
use crate::base::id::{IdSet, NodeId};
use crate::base::options::QuorumOrder;
use crate::base::time::Time;
use crate::machine::data::record::{Audience, Body, Publication, Query, Record};
use crate::machine::data::space::Space;

/// Until its responders have candidates, Algorithm 2 makes every process its own leader. Waiting
/// for this many quorums keeps the largest prime out of the printed Alpha.
const QUORUMS_BEFORE_LEADER: u64 = 3;

/// Asks again and again, and takes the first who answer for a quorum. With an order it also elects.
#[derive(Clone, Debug)]
pub(super) struct QueryDetector {
    /// `None` for Algorithm 1, which elects nobody.
    order: Option<QuorumOrder>,
    /// How many queries have come back with a quorum.
    round: u64,
    /// Whether a query is out.
    asking: bool,
    /// Of the query that is out.
    first_to_answer: Option<NodeId>,
    /// The first other member of the last quorum, which this node names in its answers.
    candidate: Option<NodeId>,
    /// Those that the answers to the query that is out have named.
    candidates: IdSet,
}

impl QueryDetector {
    pub(super) fn new(order: Option<QuorumOrder>) -> Self {
        Self {
            order,
            round: 0,
            asking: false,
            first_to_answer: None,
            candidate: None,
            candidates: IdSet::default(),
        }
    }

    pub(super) fn hear(&mut self, view: &mut View, record: &Record, out: &mut DetectorOutbox) {
        let Body::Query(query) = &record.body else { return };
        if record.author.id != view.me {
            if view.votes && !query.responders.contains(&view.me) {
                let candidates = self.candidate.into_iter().collect();
                let body = Body::Query(Query { round: query.round, responders: vec![view.me], candidates });
                out.publications.push(Publication {
                    space: Space::Default,
                    lane: view.lane,
                    body,
                    audience: Audience::QueryOf(record.author),
                });
            }
        } else if self.asking && query.round == self.round && !view.rule.is_enough(&view.answered) {
            for &id in query.responders.iter().filter(|&&id| id != view.me && view.rule.counts(id)) {
                self.first_to_answer.get_or_insert(id);
                view.answered.insert(id);
            }
            for &id in &query.candidates {
                self.candidates.insert(id);
            }
        }
    }

    pub(super) fn deadline(&self, view: &View) -> Option<Time> {
        if self.asking {
            return view.rule.is_enough(&view.answered).then_some(Time(0));
        }
        let unsettled = if self.order.is_some() { view.output.leader.is_none() } else { self.round == 0 };
        (view.needed || unsettled).then(|| view.paced())
    }

    pub(super) fn advance(&mut self, view: &mut View, now: Time, out: &mut DetectorOutbox) {
        self.asking = !self.asking;
        if self.asking {
            view.answered = view.only_me();
            let body = Body::Query(Query { round: self.round, ..Query::default() });
            out.publications.push(Publication::to_everyone(view.lane, body));
            return;
        }
        self.round += 1;
        self.elect(view);
        view.set_quorum(view.answered.clone(), now);
        out.detections.push(view.detection(view.answered.len(), true));
    }

    /// Lines 20 to 27 of Algorithm 2.
    fn elect(&mut self, view: &mut View) {
        let first_to_answer = self.first_to_answer.take();
        let candidates = std::mem::take(&mut self.candidates);
        let others = view.answered.as_slice().iter().copied().filter(|&id| id != view.me);
        self.candidate = match self.order {
            None => return,
            Some(QuorumOrder::ById) => others.min_by_key(|&id| view.rank(id)),
            Some(QuorumOrder::ByArrival) => first_to_answer,
        };
        if self.round >= QUORUMS_BEFORE_LEADER {
            let chosen = view.votes && candidates.as_slice().iter().all(|&id| id == view.me);
            view.output.leader = if chosen { Some(view.me) } else { self.candidate };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::DetectorMachine;
    use super::*;
    use crate::base::options::Detector;
    use crate::base::quorum::Quorum;
    use crate::machine::config::{Config, config};
    use crate::machine::data::record::record;

    /// Node 2's output after three rounds in which `answers` come back in order, as (id, candidate).
    fn leader(detector: Detector, answers: &[(u64, u64)]) -> Option<u64> {
        let out = &mut DetectorOutbox::default();
        let mut machine =
            DetectorMachine::new(&Config { detector, ..config(2, &Quorum::assumed(3)) }, 0, out);
        machine.set_needed(true, Time(0));
        for round in 0..3 {
            machine.tick(Time(round * 1_000_000), out);
            for &(id, candidate) in answers {
                let query =
                    Query { round, responders: vec![NodeId(id)], candidates: vec![NodeId(candidate)] };
                machine.hear(&record(2, round, Body::Query(query)), out);
            }
            machine.tick(Time(round * 1_000_000), out);
        }
        assert_eq!(out.detections.len(), 3);
        assert_eq!(machine.output().quorum.as_ref().unwrap().len(), 3);
        machine.output().leader.map(|id| id.0)
    }

    #[test]
    fn the_leader_is_the_first_other_member_unless_all_name_this_node() {
        let (by_id, by_arrival) = (QuorumOrder::ById, QuorumOrder::ByArrival);
        assert_eq!(leader(Detector::LeaderQueries(by_id), &[(5, 2), (4, 1), (1, 2)]), Some(4));
        assert_eq!(leader(Detector::LeaderQueries(by_arrival), &[(5, 2), (4, 1), (1, 2)]), Some(5));
        assert_eq!(leader(Detector::LeaderQueries(by_id), &[(5, 2), (4, 2)]), Some(2));
        assert_eq!(leader(Detector::QuorumQueries, &[(5, 2), (4, 2)]), None);
    }
}
