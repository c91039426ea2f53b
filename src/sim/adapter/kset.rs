//! `kset` and `kset-paper`: a [`Node`] with the defaults, or with the paper's algorithms.

use futures::StreamExt;

use super::algorithms::Algorithms;
use crate::base::error::{ConfigError, Error};
use crate::base::quorum::Rules;
use crate::base::timing::Timing;
use crate::base::value::Event;
use crate::node::Node;
use crate::sim::run::{Abilities, Adapter, Remarks, Seat};
use crate::sim::scenario::Scenario;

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

pub(super) struct Kset {
    algorithms: Algorithms,
    timing: Timing,
    checks_detectors: bool,
}

pub(super) fn set_up(scenario: &Scenario, remarks: &mut Remarks) -> Result<Kset, ConfigError> {
    Ok(Kset {
        algorithms: Algorithms::choose(scenario, remarks)?,
        timing: scenario.pace(),
        checks_detectors: scenario.detectors_settled.is_some(),
    })
}

impl Adapter for Kset {
    type Process = Node<String>;

    fn k(&self) -> usize {
        self.algorithms.rules.k()
    }

    fn settings(&self) -> String {
        let lanes = self.algorithms.rules.lanes().chunk_by(|a, b| a == b).map(|same| match same.len() {
            1 => same[0].to_string(),
            count => format!("{} in each of {count} lanes", same[0]),
        });
        format!("quorums are {}", lanes.collect::<Vec<_>>().join(", or "))
    }

    fn rules(&self) -> Option<Rules> {
        Some(self.algorithms.rules.clone())
    }

    async fn start(&self, seat: Seat) -> Result<Node<String>, Error> {
        let Seat { id, voter, seed, endpoint, store, observer, .. } = seat;
        let watcher = observer.clone();
        let node = Node::builder(id)
            .quorum(self.algorithms.quorum.clone())
            .detector(self.algorithms.detector)
            .alpha(self.algorithms.alpha)
            .timing(self.timing)
            .keep_detectors_running(self.checks_detectors)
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
