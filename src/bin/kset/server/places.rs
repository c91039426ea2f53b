//! How many clients may hold on to the server at once.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::problem::{Code, Problem};

const MAX_CONNECTIONS: usize = 2048;
/// The file descriptors that are left to the store, the transport and the runtime.
const SPARE_DESCRIPTORS: usize = 128;

/// Watchers and waiting calls together cannot take all connections. That leaves room for renewals and checks.
pub struct Places {
    pub connections: Pool,
    pub watchers: Pool,
    pub waiting_calls: Pool,
}

impl Places {
    pub fn new() -> Self {
        let descriptors = descriptors(MAX_CONNECTIONS + SPARE_DESCRIPTORS);
        let spare = SPARE_DESCRIPTORS.min(descriptors * 3 / 4);
        let connections = MAX_CONNECTIONS.min(descriptors - spare);
        Self {
            connections: Pool::new("connections", connections),
            watchers: Pool::new("watchers", connections * 5 / 8),
            waiting_calls: Pool::new("waiting calls", connections / 4),
        }
    }
}

pub struct Pool {
    what: &'static str,
    size: usize,
    free: Arc<Semaphore>,
}

impl Pool {
    fn new(what: &'static str, size: usize) -> Self {
        Self { what, size, free: Arc::new(Semaphore::new(size)) }
    }

    pub fn take(&self) -> Result<OwnedSemaphorePermit, Problem> {
        let Self { what, size, free } = self;
        let full =
            |_| Problem::new(Code::Busy, format!("the API has {size} {what}, which is its limit; try later"));
        Arc::clone(free).try_acquire_owned().map_err(full)
    }

    pub fn taken(&self) -> usize {
        self.size - self.free.available_permits()
    }
}

/// Raises the process's limit on open files towards `wanted`, and returns how much of that it has.
#[cfg(target_os = "linux")]
fn descriptors(wanted: usize) -> usize {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

    let capped = |limit: Option<u64>| limit.unwrap_or(u64::MAX).min(wanted as u64);
    let limit = getrlimit(Resource::Nofile);
    if capped(limit.current) < capped(limit.maximum) {
        let _ = setrlimit(Resource::Nofile, Rlimit { current: Some(capped(limit.maximum)), ..limit });
    }
    capped(getrlimit(Resource::Nofile).current) as usize
}

/// The lowest default among the other systems.
#[cfg(not(target_os = "linux"))]
fn descriptors(wanted: usize) -> usize {
    wanted.min(256)
}
