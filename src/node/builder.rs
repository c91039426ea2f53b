//! Settings for a node.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Mutex;
use std::time::Duration;

use rand::SeedableRng;
use rand_chacha::ChaCha20Rng;

use super::Node;
use super::common::{Common, common_setters, missing};
use super::handle::Handle;
use crate::actor::process::{AnyStorage, Process, Setup};
use crate::actor::runtime::start_actor;
use crate::base::bounds::Bounds;
use crate::base::error::{ConfigError, Error};
use crate::base::id::NodeId;
use crate::base::options::{Alpha, Detector};
use crate::base::quorum::Quorum;
use crate::machine::config::Config;
use crate::storage::Storage;

/// The settings of a [`Node`], from [`Node::builder`]. A quorum rule, a transport and a store are
/// required.
#[must_use = "a builder does nothing until it is started"]
pub struct NodeBuilder<V> {
    common: Common,
    quorum: Option<Quorum>,
    storage: Option<Box<dyn AnyStorage>>,
    detector: Detector,
    alpha: Alpha,
    voter: bool,
    joins: bool,
    keep_detectors_running: bool,
    max_lease_time: Option<Duration>,
    bounds: Bounds,
    clock_rate: Option<f64>,
    value: PhantomData<fn(V) -> V>,
}

impl<V> NodeBuilder<V> {
    pub(super) fn new(id: NodeId) -> Self {
        Self {
            common: Common::new(id),
            quorum: None,
            storage: None,
            detector: Detector::default(),
            alpha: Alpha::default(),
            voter: true,
            joins: false,
            keep_detectors_running: false,
            max_lease_time: None,
            bounds: Bounds::default(),
            clock_rate: None,
            value: PhantomData,
        }
    }

    /// Sets which groups may decide, and so k.
    pub fn quorum(mut self, quorum: Quorum) -> Self {
        self.quorum = Some(quorum);
        self
    }

    common_setters!();

    /// Sets where the node keeps its votes and decisions. A voter must come back with the same
    /// store, or under a new id.
    pub fn storage(mut self, storage: impl Storage) -> Self {
        self.storage = Some(Box::new(storage));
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

    /// With `true`, a new store is that of a *joiner*: a node that is a non-voter until it is
    /// [added](crate::Members::add). Start every machine so that comes after the cluster's founding.
    ///
    /// The store keeps the mark, whatever the node is started with later. A store that was made without it
    /// is refused with [`Error::SettingChanged`], unless the voters have changed since.
    pub fn join(mut self, joins: bool) -> Self {
        self.joins = joins;
        self
    }

    /// With `true`, the detectors take steps also while nothing is undecided, so that
    /// [`Node::detectors`] follows crashes and splits. Set it on every voter, since a step takes a
    /// quorum. It costs a record from each voter in every [`Timing::step`](crate::Timing::step).
    pub fn keep_detectors_running(mut self, keep: bool) -> Self {
        self.keep_detectors_running = keep;
        self
    }

    /// Sets the longest lease that the node asks for or supports, up to a day. Give every node the same.
    ///
    /// A voter that restarts supports no leader until the longest lease that it was supporting has run out, so
    /// this bounds that wait. The default is twelve default [lease times](crate::Election::lease_time): a minute under
    /// [`Timing::lan`](crate::Timing::lan).
    pub fn max_lease_time(mut self, longest: Duration) -> Self {
        self.max_lease_time = Some(longest);
        self
    }

    /// Has the node's clock run `rate` times as fast as the simulation's.
    #[cfg(feature = "sim")]
    pub(crate) fn clock_rate(mut self, rate: f64) -> Self {
        self.clock_rate = Some(rate).filter(|&rate| rate != 1.0);
        self
    }

    /// Shrinks the node's queues and tables, so that a test can fill them.
    #[cfg(feature = "sim")]
    pub(crate) fn bounds(mut self, bounds: Bounds) -> Self {
        self.bounds = bounds;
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
        let is_seeded = self.common.seed.is_some();
        let setup = self.into_setup()?;
        let random = if is_seeded {
            ChaCha20Rng::seed_from_u64(setup.config.jitter().0)
        } else {
            ChaCha20Rng::from_seed(rand::random())
        };
        let has_wide_sets = setup.config.has_wide_sets();
        let Config { id, timing, max_lease_time, .. } = setup.config;
        let span = setup.span.clone();
        let start = move || async move {
            let process = Process::launch(setup).await?;
            let fate = process.fate.clone();
            Ok((
                Handle {
                    id,
                    span,
                    process,
                    has_wide_sets,
                    timing,
                    max_lease_time,
                    random: Mutex::new(random),
                },
                fate,
            ))
        };
        start_actor(id, "start", start).await.map(Node::new)
    }

    fn into_setup(mut self) -> Result<Setup, ConfigError> {
        let quorum = self.quorum.ok_or_else(|| missing("quorum", "Quorum::at_most(5)"))?;
        let config = Config::new(self.common.id, &quorum, self.common.draw_seed())?;
        let config = Config {
            timing: self.common.timing,
            detector: self.detector,
            alpha: self.alpha,
            voter: self.voter,
            keep_detectors_running: self.keep_detectors_running,
            max_lease_time: self.max_lease_time.unwrap_or(self.common.timing.default_max_lease_time()),
            bounds: self.bounds,
            ..config
        };
        config.validate()?;
        Ok(Setup {
            config,
            transport: self.common.take_transport()?,
            cluster: self.common.cluster,
            joins: self.joins,
            storage: self.storage.ok_or_else(|| missing("storage", "storage::DiskStorage"))?,
            observer: self.common.observer,
            span: tracing::error_span!("node", id = self.common.id.0),
            clock_rate: self.clock_rate,
        })
    }
}

impl<V> fmt::Debug for NodeBuilder<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("NodeBuilder");
        fields
            .field("id", &self.common.id)
            .field("cluster", &self.common.cluster)
            .field("quorum", &self.quorum)
            .finish_non_exhaustive()
    }
}
