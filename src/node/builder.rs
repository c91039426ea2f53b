//! Settings for a node.

use std::fmt;
use std::marker::PhantomData;

use tokio::sync::oneshot;

use super::{Handle, Node};
use crate::actor::process::{AnyStorage, Observer, Process, Setup};
use crate::actor::runtime::launch;
use crate::base::bounds::Bounds;
use crate::base::error::{ConfigError, Error};
use crate::base::id::NodeId;
use crate::base::observe::Activity;
use crate::base::options::{Alpha, Detector};
use crate::base::quorum::Quorum;
use crate::base::timing::Timing;
use crate::machine::config::Config;
use crate::storage::Storage;
use crate::transport::Transport;

/// The settings of a [`Node`], from [`Node::builder`]. A quorum rule, a transport and a store are
/// required.
#[must_use = "a builder does nothing until it is started"]
pub struct NodeBuilder<V> {
    id: NodeId,
    quorum: Option<Quorum>,
    transport: Option<Box<dyn Transport>>,
    storage: Option<Box<dyn AnyStorage>>,
    cluster: String,
    timing: Timing,
    detector: Detector,
    alpha: Alpha,
    voter: bool,
    keep_detectors_running: bool,
    bounds: Bounds,
    seed: Option<u64>,
    observer: Option<Observer>,
    value: PhantomData<fn(V) -> V>,
}

impl<V> NodeBuilder<V> {
    pub(super) fn new(id: NodeId) -> Self {
        Self {
            id,
            quorum: None,
            transport: None,
            storage: None,
            cluster: "kset".to_owned(),
            timing: Timing::default(),
            detector: Detector::default(),
            alpha: Alpha::default(),
            voter: true,
            keep_detectors_running: false,
            bounds: Bounds::default(),
            seed: None,
            observer: None,
            value: PhantomData,
        }
    }

    /// Sets which groups may decide, and so k.
    pub fn quorum(mut self, quorum: Quorum) -> Self {
        self.quorum = Some(quorum);
        self
    }

    /// Sets how frames travel.
    pub fn transport(mut self, transport: impl Transport) -> Self {
        self.transport = Some(Box::new(transport));
        self
    }

    /// Sets where the node keeps its votes and decisions. A voter must come back with the same
    /// store, or under a new id.
    pub fn storage(mut self, storage: impl Storage) -> Self {
        self.storage = Some(Box::new(storage));
        self
    }

    /// Sets the cluster's name, of 1 to 255 bytes. Clusters with different names ignore each other.
    /// The default is `kset`.
    pub fn cluster(mut self, name: impl Into<String>) -> Self {
        self.cluster = name.into();
        self
    }

    /// Sets how often the node speaks. The default is [`Timing::lan`].
    pub fn timing(mut self, timing: Timing) -> Self {
        self.timing = timing;
        self
    }

    /// Sets how quorums and a leader are found. The default is [`Detector::Steps`].
    pub fn detector(mut self, detector: Detector) -> Self {
        self.detector = detector;
        self
    }

    /// Sets the Alpha_x object. The default is [`Alpha::Ladder`].
    pub fn alpha(mut self, alpha: Alpha) -> Self {
        self.alpha = alpha;
        self
    }

    /// With `false`, the node proposes, learns and relays, but neither votes nor leads. It does not
    /// count towards the N of [`Quorum::at_most`], and may come back with an empty store.
    pub fn voter(mut self, votes: bool) -> Self {
        self.voter = votes;
        self
    }

    /// With `true`, the detectors take steps also while nothing is undecided, so that
    /// [`Node::detectors`] follows crashes and splits. Set it on every voter, since a step takes a
    /// quorum. It costs a record from each voter in every [`Timing::step`].
    pub fn keep_detectors_running(mut self, keep: bool) -> Self {
        self.keep_detectors_running = keep;
        self
    }

    /// Shrinks the node's queues and tables, so that a test can fill them.
    #[cfg(feature = "sim")]
    #[allow(dead_code)]
    pub(crate) fn bounds(mut self, bounds: Bounds) -> Self {
        self.bounds = bounds;
        self
    }

    /// Fixes all that the node draws at random, so that a simulation repeats. Give a new seed at
    /// each start: peers tell a wiped or copied store from the original by what is drawn.
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = Some(seed);
        self
    }

    /// Calls `observer` for each detector output and each attempt. It runs on the node's thread, so
    /// it must not block. An attempt that returns is not yet a decision, which is stored first.
    pub fn on_activity(mut self, observer: impl FnMut(Activity) + Send + 'static) -> Self {
        self.observer = Some(Box::new(observer));
        self
    }

    /// Starts the node: on the caller's actix system if there is one, or else on a thread of its own.
    ///
    /// # Errors
    /// [`Error::Config`] for a missing or impossible setting, [`Error::SettingChanged`] if the store
    /// was made with another, and errors of the store or the transport. A store that was once stopped
    /// with [`Error::IdInUse`] or [`Error::StaleState`] gives that error again. A voter gets
    /// [`Error::TooManyVoters`] if its store was refused a seat, or knows N other voters.
    pub async fn start(self) -> Result<Node<V>, Error> {
        let setup = self.into_setup()?;
        let (id, span) = (setup.config.id, setup.span.clone());
        let (started, starting) = oneshot::channel();
        launch(format!("kset-{id}"), move || async move {
            let launched = Process::launch(setup).await;
            let running = launched.as_ref().ok().cloned();
            // If the caller has gone, the handle drops here and stops the node.
            drop(started.send(launched.map(|process| Handle { id, span, process })));
            if let Some(running) = running {
                running.ended().await;
            }
        })?;
        starting.await.unwrap_or(Err(Error::Crashed { part: "start" })).map(Node::new)
    }

    fn into_setup(self) -> Result<Setup, ConfigError> {
        let missing = |setting, example| {
            ConfigError::new(setting, format!("it is missing; give one, such as {example}"))
        };
        let quorum = self.quorum.ok_or_else(|| missing("quorum", "Quorum::at_most(5)"))?;
        let config = Config::new(self.id, &quorum, self.seed.unwrap_or_else(rand::random))?;
        let config = Config {
            timing: self.timing,
            detector: self.detector,
            alpha: self.alpha,
            voter: self.voter,
            keep_detectors_running: self.keep_detectors_running,
            bounds: self.bounds,
            ..config
        };
        config.validate()?;
        Ok(Setup {
            config,
            cluster: self.cluster,
            transport: self.transport.ok_or_else(|| missing("transport", "transport::Udp"))?,
            storage: self.storage.ok_or_else(|| missing("storage", "storage::DiskStorage"))?,
            observer: self.observer,
            span: tracing::error_span!("node", id = self.id.0),
        })
    }
}

impl<V> fmt::Debug for NodeBuilder<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("NodeBuilder");
        fields
            .field("id", &self.id)
            .field("cluster", &self.cluster)
            .field("quorum", &self.quorum)
            .finish_non_exhaustive()
    }
}
