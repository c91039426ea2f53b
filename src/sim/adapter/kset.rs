//! `kset` and `kset-paper`: a [`Node`] with the defaults, or with the paper's algorithms.

use std::sync::Arc;

use futures::StreamExt;
use tokio::time::sleep;

use super::algorithms::Algorithms;
use crate::base::error::{ConfigError, Error};
use crate::base::id::Instance;
use crate::base::observe::Activity;
use crate::base::quorum::Rules;
use crate::base::timing::Timing;
use crate::base::value::Event;
use crate::node::Node;
use crate::sim::run::{Abilities, Adapter, Observer, Process, Remarks, Seat};
use crate::sim::scenario::{Scenario, Strain};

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
    calls: true,
    elections: true,
    changes: true,
    ..Abilities::NONE
};

pub(super) struct Kset {
    algorithms: Algorithms,
    timing: Timing,
    checks_detectors: bool,
    strain: Arc<Strain>,
}

pub(super) fn set_up(scenario: &Scenario, remarks: &mut Remarks) -> Result<Kset, ConfigError> {
    let algorithms = Algorithms::choose(scenario, remarks)?;
    algorithms.check_elections(scenario, remarks)?;
    if let Some(bytes) = scenario.share() {
        remarks.note(format!(
            "Each node keeps to a budget of {bytes} bytes a second, its share of the links' rate."
        ));
    }
    Ok(Kset {
        algorithms,
        timing: scenario.pace(),
        checks_detectors: scenario.detectors_settled.is_some(),
        strain: Arc::new(scenario.strain.clone()),
    })
}

impl Adapter for Kset {
    type Process = StrainedNode;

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

    async fn start(&self, seat: Seat) -> Result<StrainedNode, Error> {
        let Seat { id, voter, joins, clock_rate, seed, endpoint, store, observer, .. } = seat;
        let (watcher, strain) = (observer.clone(), Arc::clone(&self.strain));
        let node = Node::builder(id)
            .quorum(self.algorithms.quorum.clone())
            .detector(self.algorithms.detector)
            .alpha(self.algorithms.alpha)
            .timing(self.timing)
            .keep_detectors_running(self.checks_detectors)
            .voter(voter || joins)
            .join(joins)
            .clock_rate(clock_rate)
            .bounds(self.strain.bounds)
            .seed(seed)
            .transport(endpoint)
            .storage(store)
            .on_activity(move |mut activity| {
                if let Activity::Attempt { instance, .. } = &mut activity {
                    *instance = strain.scenario_instance(*instance);
                }
                watcher.activity(activity);
            })
            .start()
            .await?;
        let node = StrainedNode { node, strain: Arc::clone(&self.strain) };
        actix::spawn(node.report_events(observer.clone()));
        actix::spawn(node.clone().retire_on_schedule(observer));
        Ok(node)
    }
}

/// A node, seen through the scenario's [`Strain`].
#[derive(Clone)]
pub(super) struct StrainedNode {
    node: Node<String>,
    strain: Arc<Strain>,
}

impl StrainedNode {
    fn report_events(&self, observer: Observer) -> impl Future<Output = ()> + use<> {
        let (mut events, strain) = (self.node.events(), Arc::clone(&self.strain));
        async move {
            while let Some(event) = events.next().await {
                match event {
                    Ok(Event::Decided(made)) => {
                        observer.decided(strain.scenario_instance(made.instance), strain.unpad(&made.value));
                    }
                    Ok(Event::Rival(rival)) => {
                        observer.rival(strain.scenario_instance(rival.instance), strain.unpad(&rival.value));
                    }
                    Err(error) => observer.failed(error),
                }
            }
        }
    }

    async fn retire_on_schedule(self, observer: Observer) {
        for retirement in self.strain.retirements_of(self.node.id()) {
            sleep(retirement.at.saturating_sub(observer.now())).await;
            // It fails only if the node has stopped, which its events report.
            if self.node.retire_below(self.strain.node_instance(retirement.floor)).await.is_err() {
                return;
            }
        }
    }
}

impl Process for StrainedNode {
    async fn offer(&self, instance: Instance, value: String) -> Result<(), Error> {
        self.node.offer(self.strain.node_instance(instance), self.strain.pad(value)).await
    }

    async fn why_stuck(&self) -> Result<String, Error> {
        self.node.why_stuck().await
    }

    fn node(&self) -> Option<&Node<String>> {
        Some(&self.node)
    }

    async fn stop(self) {
        self.node.stop().await;
    }
}
