//! The settings that a `Node` and a `Participant` have in common.

use crate::base::error::ConfigError;
use crate::base::id::NodeId;
use crate::base::observe::Observer;
use crate::base::timing::Timing;
use crate::transport::Transport;

/// A builder keeps these in its field `common`, and gets their setters from [`common_setters`].
pub(crate) struct Common {
    pub(crate) id: NodeId,
    pub(crate) transport: Option<Box<dyn Transport>>,
    pub(crate) cluster: String,
    pub(crate) timing: Timing,
    pub(crate) seed: Option<u64>,
    pub(crate) observer: Option<Observer>,
}

impl Common {
    pub(crate) fn new(id: NodeId) -> Self {
        Self {
            id,
            transport: None,
            cluster: "kset".to_owned(),
            timing: Timing::default(),
            seed: None,
            observer: None,
        }
    }

    pub(crate) fn take_transport(&mut self) -> Result<Box<dyn Transport>, ConfigError> {
        self.transport.take().ok_or_else(|| missing("transport", "transport::Udp"))
    }

    /// The seed that was given, or else a random one.
    pub(crate) fn draw_seed(&self) -> u64 {
        self.seed.unwrap_or_else(rand::random)
    }
}

pub(crate) fn missing(setting: &'static str, example: &str) -> ConfigError {
    ConfigError::new(setting, format!("it is missing; give one, such as {example}"))
}

/// Defines the setters of a builder's [`Common`] settings. They are inherent methods, so that users
/// need not import a trait.
macro_rules! common_setters {
    () => {
        /// Sets how frames travel.
        pub fn transport(mut self, transport: impl $crate::transport::Transport) -> Self {
            self.common.transport = Some(Box::new(transport));
            self
        }

        /// Sets the cluster's name, of 1 to 255 bytes. Clusters with different names ignore each other.
        /// The default is `kset`.
        pub fn cluster(mut self, name: impl Into<String>) -> Self {
            self.common.cluster = name.into();
            self
        }

        /// Sets how often the process speaks. The default is [`Timing::lan`](crate::Timing::lan).
        pub fn timing(mut self, timing: $crate::base::timing::Timing) -> Self {
            self.common.timing = timing;
            self
        }

        /// Fixes all that the process draws at random, so that a simulation repeats.
        ///
        /// Give a new seed at each start, and to each process that shares an id. Peers tell such
        /// processes apart by what they draw, and a wiped or copied store from the original.
        pub fn seed(mut self, seed: u64) -> Self {
            self.common.seed = Some(seed);
            self
        }

        /// Calls `observer` with each detector output, attempt and round. It runs on the process's
        /// thread, so it must not block. An attempt that returns is not yet a decision.
        pub fn on_activity(
            mut self,
            observer: impl FnMut($crate::base::observe::Activity) + Send + 'static,
        ) -> Self {
            self.common.observer = Some(Box::new(observer));
            self
        }
    };
}

pub(crate) use common_setters;
