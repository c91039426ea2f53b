//! `kset` and `kset-paper`: a [`Node`] with the defaults, or with the paper's algorithms.

use futures::StreamExt;

use crate::base::error::{ConfigError, Error};
use crate::base::options::{Alpha, Detector, QuorumOrder};
use crate::base::quorum::{Quorum, Rules};
use crate::base::timing::Timing;
use crate::base::value::Event;
use crate::node::Node;
use crate::sim::protocol::Protocol;
use crate::sim::run::{Abilities, Adapter, Seat};
use crate::sim::scenario::Scenario;

/// The paper's Algorithm 2 needs quorums of this size.
const LEAST_PAPER_QUORUM: usize = 3;

pub(super) struct Kset {
    quorum: Quorum,
    rules: Rules,
    detector: Detector,
    alpha: Alpha,
    timing: Timing,
}

pub(super) const ABILITIES: Abilities = Abilities {
    storage: true,
    instances: true,
    late_proposals: true,
    non_voters: true,
    quorum: true,
    detector: true,
    alpha: true,
    relays: true,
    rivals: true,
    ..Abilities::NONE
};

pub(super) fn set_up(scenario: &Scenario) -> Result<Kset, ConfigError> {
    let (quorum, detector, alpha) = if scenario.protocol == Protocol::KsetPaper {
        // When every quorum is all the live voters, the paper's assumptions hold on any connected graph.
        let live = scenario.members.iter().filter(|member| member.voter && !member.down).count();
        let quorum = Quorum::assumed(live.max(LEAST_PAPER_QUORUM));
        (quorum, Detector::LeaderQueries(QuorumOrder::ById), Alpha::Printed)
    } else {
        (Quorum::at_most(scenario.voters()), Detector::default(), Alpha::default())
    };
    let quorum = scenario.quorum_or(quorum);
    Ok(Kset {
        rules: quorum.rules()?,
        quorum,
        detector: scenario.detector.unwrap_or(detector),
        alpha: scenario.alpha.unwrap_or(alpha),
        timing: scenario.pace(),
    })
}

impl Adapter for Kset {
    type Process = Node<String>;

    fn k(&self) -> usize {
        self.rules.k()
    }

    fn settings(&self) -> String {
        let lanes = self.rules.lanes().chunk_by(|a, b| a == b).map(|same| match same.len() {
            1 => same[0].to_string(),
            count => format!("{} in each of {count} lanes", same[0]),
        });
        format!("quorums are {}", lanes.collect::<Vec<_>>().join(", or "))
    }

    fn rules(&self) -> Option<Rules> {
        Some(self.rules.clone())
    }

    async fn start(&self, seat: Seat) -> Result<Node<String>, Error> {
        let Seat { id, voter, seed, endpoint, store, observer, .. } = seat;
        let watcher = observer.clone();
        let node = Node::builder(id)
            .quorum(self.quorum.clone())
            .detector(self.detector)
            .alpha(self.alpha)
            .timing(self.timing)
            .voter(voter)
            .seed(seed)
            .transport(endpoint)
            .storage(store)
            .on_activity(move |activity| watcher.activity(activity))
            .start()
            .await?;
        let mut events = node.events();
        actix::spawn(async move {
            while let Some(event) = events.next().await {
                match event {
                    Ok(Event::Decided(decision)) => observer.decided(decision.instance, decision.value),
                    Ok(Event::Rival(rival)) => observer.rival(rival.instance, rival.value),
                    Err(error) => observer.failed(error),
                }
            }
        });
        Ok(node)
    }
}
