//! How a process ends.

use tokio::sync::watch;
use tracing::Span;

use crate::base::error::Error;

/// Whether the process is stopping, and why.
pub(super) struct Ending {
    pub(super) span: Span,
    cause: watch::Sender<Option<Error>>,
    pub(super) has_begun: bool,
    /// Whether the waiting updates must still be stored, because a refusal is among them.
    pub(super) stores_first: bool,
}

impl Ending {
    pub(super) fn new(span: Span, cause: watch::Sender<Option<Error>>) -> Self {
        Self { span, cause, has_begun: false, stores_first: false }
    }

    /// Nothing is sent from now on. The first cause stays.
    pub(super) fn begin(&mut self, cause: Error) {
        if !std::mem::replace(&mut self.has_begun, true) {
            match &cause {
                Error::Stopped => tracing::info!(parent: &self.span, "shut down"),
                _ => tracing::error!(parent: &self.span, "stopped: {cause}"),
            }
            self.cause.send_replace(Some(cause));
        }
    }
}
