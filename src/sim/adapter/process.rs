//! The two handles that the simulator runs, as the runner sees them.

use std::fmt::Display;

use crate::base::error::Error;
use crate::base::id::Instance;
use crate::base::status::Alarm;
use crate::node::Node;
use crate::protocols::Participant;
use crate::sim::run::Process;

impl Process for Node<String> {
    async fn offer(&self, instance: Instance, value: String) -> Result<(), Error> {
        self.propose(instance, value).await.map(drop)
    }

    async fn why_stuck(&self) -> Result<String, Error> {
        self.status().await.map(|status| with_alarms(status.progress, &status.alarms))
    }

    async fn stop(self) {
        self.shutdown().await;
    }
}

impl Process for Participant<String> {
    async fn offer(&self, instance: Instance, value: String) -> Result<(), Error> {
        self.propose(instance, value).await.map(drop)
    }

    async fn why_stuck(&self) -> Result<String, Error> {
        self.status().await.map(|status| with_alarms(status.progress, &status.alarms))
    }

    async fn stop(self) {
        self.shutdown().await;
    }
}

fn with_alarms(progress: impl Display, alarms: &[Alarm]) -> String {
    alarms.iter().fold(progress.to_string(), |text, alarm| format!("{text}; {alarm}"))
}
