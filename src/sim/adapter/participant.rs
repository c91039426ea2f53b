//! What the adapters of the protocols that run as a [`Participant`] have in common.

use std::cell::OnceCell;
use std::time::Duration;

use futures::future::try_join_all;
use tokio::time::Instant;

use super::Seat;
use crate::base::error::{ConfigError, Error};
use crate::base::id::Instance;
use crate::base::observe::Activity;
use crate::base::timing::Timing;
use crate::protocols::{Participant, Protocol, Rounds};
use crate::sim::network::Graph;
use crate::sim::scenario::{Action, Scenario};

pub(super) type Process = Participant<String>;

/// Starts a process, and reports its decisions in the first `instances`. `watch` sees its activity too.
pub(super) async fn start(
    seat: Seat,
    protocol: impl Into<Protocol>,
    timing: Timing,
    instances: Instance,
    mut watch: impl FnMut(&Activity) + Send + 'static,
) -> Result<Process, Error> {
    let Seat { id, seed, endpoint, observer, .. } = seat;
    let watcher = observer.clone();
    let report = move |activity| {
        watch(&activity);
        watcher.activity(activity);
    };
    let builder = Process::builder(id, protocol).timing(timing).seed(seed).transport(endpoint);
    let process = builder.on_activity(report).start().await?;
    let followed = process.clone();
    actix::spawn(async move {
        let follow =
            async |instance| followed.decision(instance).await.map(|d| observer.decided(instance, d.value));
        // From the last, so that too many instances are refused at once.
        match try_join_all((0..instances).rev().map(follow)).await {
            Ok(_) => observer.failed(followed.stopped().await),
            Err(Error::InstanceLimit { limit, .. }) => {
                let advice = format!("it is {instances}; this protocol runs at most {limit}");
                observer.failed(ConfigError::new("instances", advice).into());
            }
            Err(error) => observer.failed(error),
        }
    });
    Ok(process)
}

pub(super) async fn propose(process: &Process, instance: Instance, value: String) -> Result<(), Error> {
    process.propose(instance, value).await.map(drop)
}

pub(super) async fn why_stuck(process: &Process) -> String {
    match process.status().await {
        Ok(status) => status.alarms.iter().fold(status.progress, |text, alarm| format!("{text}; {alarm}")),
        Err(error) => error.to_string(),
    }
}

/// The nodes that run at some time.
pub(super) fn ever_up(scenario: &Scenario) -> Vec<usize> {
    let starts = |node| scenario.script.iter().any(|(_, action)| *action == Action::Start(node));
    (0..scenario.members.len()).filter(|&node| !scenario.members[node].down || starts(node)).collect()
}

/// Refuses a network that never changes, and in which reliable delivery cannot reach every node.
pub(super) fn require_two_way_paths(scenario: &Scenario) -> Result<(), ConfigError> {
    if scenario.network_changes().next().is_none() {
        require_paths_among(scenario, &scenario.initial_graph(), &ever_up(scenario))?;
    }
    Ok(())
}

/// Refuses `graph` unless two-way links among the `live` nodes connect them all.
pub(super) fn require_paths_among(
    scenario: &Scenario,
    graph: &Graph,
    live: &[usize],
) -> Result<(), ConfigError> {
    let Some((&first, others)) = live.split_first() else { return Ok(()) };
    let (mut frontier, mut unreached) = (vec![first], others.to_vec());
    while let Some(from) = frontier.pop() {
        frontier.extend(unreached.extract_if(.., |&mut to| graph.passes(from, to) && graph.passes(to, from)));
    }
    let Some(&apart) = unreached.first() else { return Ok(()) };
    let advice = format!(
        "{} needs a path of two-way links between any two live nodes, and {} and {} have none; connect them, or \
         use the protocol kset",
        scenario.protocol, scenario.members[first].name, scenario.members[apart].name
    );
    Err(ConfigError::new("topology", advice))
}

/// The moment at which a run's first round begins: just after its first process starts.
#[derive(Default)]
pub(super) struct FirstRound(OnceCell<Instant>);

impl FirstRound {
    pub(super) fn rounds(&self, length: Duration) -> Rounds {
        let start = self.0.get_or_init(|| Instant::now() + Duration::from_millis(1));
        Rounds::every(length).starting_at_instant(*start)
    }
}
