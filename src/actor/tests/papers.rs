//! The detector's and the Alpha's actors, with Algorithms 1, 2 and 3 of Jeanneau et al.

use actix::Addr;

use super::{Rig, led_by, tell};
use crate::actor::sub_actor::DetectorActor;
use crate::base::id::NodeId;
use crate::base::observe::DetectorOutput;
use crate::base::options::{Alpha, Detector, QuorumOrder};
use crate::base::quorum::Quorum;
use crate::base::value::Value;
use crate::machine::alpha::Outcome;
use crate::machine::config::{Config, config};
use crate::machine::data::batch::batch;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::record::{Body, Query, record};
use crate::machine::data::stored::Update;
use crate::machine::data::vote::PrintedVote;
use crate::machine::wiring::{ToAlpha, ToDetector, ToDriver, ToRelay};

impl Rig {
    /// Node 2, for which the first 3 to answer are a quorum.
    fn querying(detector: Detector) -> Self {
        Self::with(Config { detector, ..config(2, &Quorum::assumed(3)) })
    }

    /// Node 1, whose rounds are the powers of 2.
    fn printed() -> Self {
        Self::with(Config { alpha: Alpha::Printed, ..config(1, &Quorum::assumed(2)) })
    }

    fn outputs(&self) -> Vec<DetectorOutput> {
        let output =
            |message| if let ToDriver::Detected(detection) = message { Some(detection.output) } else { None };
        self.all().into_iter().filter_map(output).collect()
    }

    fn outcomes(&self) -> Vec<Outcome> {
        let outcome =
            |message| if let ToDriver::Report(report) = message { Some(report.outcome) } else { None };
        self.all().into_iter().filter_map(outcome).collect()
    }
}

fn ids(ids: &[u64]) -> Vec<NodeId> {
    ids.iter().copied().map(NodeId).collect()
}

fn query(round: u64, responders: &[u64], candidates: &[u64]) -> Body {
    Body::Query(Query { round, responders: ids(responders), candidates: ids(candidates) })
}

/// Brings node 2's own query back to it.
fn bring_back(detector: &Addr<DetectorActor>, query: Body) {
    tell(detector, ToDetector::Heard(record(2, 0, query)));
}

fn vote(round: u32, position: u32, value: &str) -> ToAlpha {
    let held = (position > 0).then(|| (position, Value::new(value.as_bytes())));
    ToAlpha::Heard(record(
        2,
        0,
        Body::PrintedVote { instance: 0, vote: PrintedVote { round, held, answered: position } },
    ))
}

fn write(position: u32, value: &str) -> Body {
    Body::PrintedRequest { instance: 0, round: 2, write: Some((position, Value::new(value.as_bytes()))) }
}

#[actix::test]
async fn algorithm_1_outputs_nothing_until_its_current_query_has_met_a_quorum() {
    let rig = Rig::querying(Detector::QuorumQueries);
    let detector = rig.detector();
    tell(&detector, ToDetector::Needed(true));
    rig.run(1).await;
    assert_eq!(rig.published(), [query(0, &[], &[])]);

    bring_back(&detector, query(0, &[7], &[]));
    rig.run(1000).await;
    assert_eq!(rig.outputs(), []);
    bring_back(&detector, query(0, &[7, 5], &[]));
    rig.run(100).await;
    assert_eq!(rig.outputs(), [DetectorOutput { quorum: Some(ids(&[2, 5, 7]).into()), leader: None }]);
    assert_eq!(rig.published(), [query(1, &[], &[])]);

    // Answers to the query before say nothing about who is alive now.
    bring_back(&detector, query(0, &[7, 5, 9], &[]));
    rig.run(1000).await;
    assert_eq!(rig.outputs(), []);
}

#[actix::test]
async fn algorithm_1_adds_itself_to_another_nodes_query_once() {
    let rig = Rig::querying(Detector::QuorumQueries);
    let detector = rig.detector();
    rig.run(1).await;
    tell(&detector, ToDetector::Heard(record(7, 0, query(4, &[5], &[]))));
    tell(&detector, ToDetector::Heard(record(7, 0, query(4, &[5, 2], &[]))));
    rig.run(1).await;
    assert_eq!(rig.published(), [query(4, &[2], &[])]);
}

#[actix::test]
async fn algorithm_2_follows_the_first_of_its_quorum_and_leads_once_all_name_it() {
    let rig = Rig::querying(Detector::LeaderQueries(QuorumOrder::ById));
    let detector = rig.detector();
    tell(&detector, ToDetector::Needed(true));
    rig.run(1).await;
    let mut leaders = Vec::new();
    for (round, named) in (0..).zip([&[1][..], &[1], &[1], &[1, 2], &[2]]) {
        bring_back(&detector, query(round, &[5, 4], named));
        rig.run(100).await;
        leaders.extend(rig.outputs().iter().map(|output| output.leader.map(|id| id.0)));
    }
    assert_eq!(leaders, [None, None, Some(4), Some(4), Some(2)]);

    tell(&detector, ToDetector::Heard(record(7, 0, query(0, &[], &[]))));
    rig.run(1).await;
    assert_eq!(rig.published(), [query(0, &[2], &[4])]);
}

#[actix::test]
async fn algorithm_3_waits_for_the_detectors_quorum_and_carries_a_held_value_up_to_2_to_the_r() {
    let rig = Rig::printed();
    let alpha = rig.alpha();
    tell(&alpha, ToAlpha::Begin(Default::default(), batch(0, "own")));
    tell(&alpha, vote(2, 1, "held"));
    rig.run(1).await;
    assert_eq!(rig.published(), [Body::PrintedRequest { instance: 0, round: 2, write: None }]);

    tell(&alpha, ToAlpha::Detected(led_by(1)));
    for position in 2..=4 {
        rig.run(1).await;
        assert_eq!((rig.published(), rig.outcomes()), (vec![write(position, "held")], vec![]));
        assert!(rig.place::<Update>() < rig.place::<ToRelay>());
        tell(&alpha, vote(2, position, "held"));
    }
    rig.run(1).await;
    assert_eq!(rig.outcomes(), [Outcome::Returned(batch(0, "held"))]);
}

#[actix::test]
async fn algorithm_3_gives_up_at_a_higher_round_and_then_outbids_it() {
    let rig = Rig::printed();
    let alpha = rig.alpha();
    let instances = InstanceSet::of(0);
    tell(&alpha, ToAlpha::Begin(Default::default(), batch(0, "own")));
    tell(&alpha, vote(9, 0, ""));
    rig.run(1).await;
    assert_eq!(rig.outcomes(), [Outcome::Started(instances), Outcome::Refused(instances)]);
    tell(&alpha, ToAlpha::Begin(Default::default(), batch(0, "own")));
    rig.run(1).await;
    assert_eq!(rig.published(), [Body::PrintedRequest { instance: 0, round: 16, write: None }]);
}
