//! What the adapters of the protocols that run as a [`Participant`] have in common.

use std::cell::OnceCell;
use std::time::Duration;

use futures::future::try_join_all;
use tokio::time::Instant;

use crate::base::error::{ConfigError, Error};
use crate::base::id::{Instance, NodeId};
use crate::base::observe::Activity;
use crate::base::timing::Timing;
use crate::protocols::{Participant, Protocol, Rounds};
use crate::sim::run::{Adapter, Seat};
use crate::sim::scenario::Scenario;

/// The adapter of a protocol whose k is known before the run.
pub(super) struct Plan {
    k: usize,
    settings: String,
    /// The id that each node runs under, by index.
    ids: Vec<NodeId>,
    protocol_of: Box<dyn Fn(NodeId) -> Protocol>,
    launcher: Launcher,
}

impl Plan {
    pub(super) fn new(
        scenario: &Scenario,
        k: usize,
        settings: String,
        protocol_of: impl Fn(NodeId) -> Protocol + 'static,
    ) -> Self {
        let ids = scenario.members.iter().map(|member| member.id).collect();
        Self { k, settings, ids, protocol_of: Box::new(protocol_of), launcher: Launcher::new(scenario) }
    }

    /// Runs the nodes under these ids, in place of the scenario's.
    pub(super) fn with_ids(self, ids: Vec<NodeId>) -> Self {
        Self { ids, ..self }
    }
}

impl Adapter for Plan {
    type Process = Participant<String>;

    fn k(&self) -> usize {
        self.k
    }

    fn settings(&self) -> String {
        self.settings.clone()
    }

    fn id(&self, node: usize, _: NodeId) -> NodeId {
        self.ids[node]
    }

    async fn start(&self, seat: Seat) -> Result<Self::Process, Error> {
        let protocol = (self.protocol_of)(seat.id);
        self.launcher.start(seat, protocol, |_| {}).await
    }
}

/// Starts participants at a scenario's pace, and follows its instances.
#[derive(Clone, Copy)]
pub(super) struct Launcher {
    timing: Timing,
    instances: Instance,
}

impl Launcher {
    pub(super) fn new(scenario: &Scenario) -> Self {
        Self { timing: scenario.pace(), instances: scenario.instances }
    }

    /// Starts a process, and reports its decisions. `watch` sees its activity too.
    pub(super) async fn start(
        self,
        seat: Seat,
        protocol: Protocol,
        mut watch: impl FnMut(&Activity) + Send + 'static,
    ) -> Result<Participant<String>, Error> {
        let Self { timing, instances } = self;
        let Seat { id, seed, endpoint, observer, .. } = seat;
        let watcher = observer.clone();
        let report = move |activity| {
            watch(&activity);
            watcher.activity(activity);
        };
        let builder =
            Participant::<String>::builder(id, protocol).timing(timing).seed(seed).transport(endpoint);
        let process = builder.on_activity(report).start().await?;
        let followed = process.clone();
        actix::spawn(async move {
            let follow = async |instance| {
                followed.decision(instance).await.map(|d| observer.decided(instance, d.value))
            };
            // From the last, so that too many instances are refused at once.
            match try_join_all((0..instances).rev().map(follow)).await {
                Ok(_) => observer.failed(followed.stopped().await),
                Err(Error::InstanceLimit { limit, .. }) => {
                    let advice = format!("it is {instances}; this protocol runs at most {limit}");
                    observer.misconfigured(ConfigError::new("instances", advice));
                }
                Err(error) => observer.failed(error),
            }
        });
        Ok(process)
    }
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
