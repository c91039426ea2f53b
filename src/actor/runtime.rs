//! Finds an actix system for a node to run on.

use std::sync::Arc;
use std::thread;

use actix::{Arbiter, System};

use crate::base::error::Error;

/// Runs `life` on the caller's actix system, or else on a thread of its own that ends with it.
pub(crate) fn launch<F, Life>(thread_name: String, life: F) -> Result<(), Error>
where
    F: FnOnce() -> Life + Send + 'static,
    Life: Future<Output = ()> + 'static,
{
    // An arbiter whose system has ended stays registered on its thread, but refuses work.
    if let Some(arbiter) = Arbiter::try_current().filter(|arbiter| arbiter.spawn(async {})) {
        arbiter.spawn_fn(move || drop(actix::spawn(life())));
        return Ok(());
    }
    let subscriber = tracing::dispatcher::get_default(Clone::clone);
    let run = move || {
        let _logging = tracing::dispatcher::set_default(&subscriber);
        System::new().block_on(async move { life().await });
    };
    let spawned = thread::Builder::new().name(thread_name).spawn(run);
    spawned.map(drop).map_err(|cause| Error::Runtime(Arc::new(cause)))
}
