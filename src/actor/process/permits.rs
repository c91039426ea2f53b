//! The bound on open proposals.

use std::sync::Arc;

use tokio::sync::Semaphore;

use crate::machine::data::space::Space;

/// One permit for each further instance that may have an open proposal of this node.
#[derive(Clone, Debug)]
pub(crate) struct Permits {
    ordinary: Arc<Semaphore>,
    /// Proposals in strict topics pile up in a minority, and must not hold up the others.
    strict: Arc<Semaphore>,
}

impl Permits {
    pub(super) fn new(count: usize) -> Self {
        Self { ordinary: Arc::new(Semaphore::new(count)), strict: Arc::new(Semaphore::new(count)) }
    }

    pub(crate) fn of(&self, space: Space) -> &Arc<Semaphore> {
        if space.is_strict() { &self.strict } else { &self.ordinary }
    }

    /// Ends the calls that wait for a permit.
    pub(super) fn close(&self) {
        self.ordinary.close();
        self.strict.close();
    }
}
