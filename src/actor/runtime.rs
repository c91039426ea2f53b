//! Starts an actor on an actix system, and tells the caller why it has ended.

use std::sync::Arc;
use std::thread;

use actix::{Arbiter, System};
use tokio::sync::{oneshot, watch};

use crate::base::error::Error;
use crate::base::id::NodeId;

/// Why an actor has ended, seen from any thread.
///
/// The actor holds the sender. It sends the cause when it begins to stop, and drops the sender last.
#[derive(Clone, Debug)]
pub(crate) struct Fate {
    cause: watch::Receiver<Option<Error>>,
    /// What to call the actor if it ends without a cause.
    name: &'static str,
}

impl Fate {
    pub(crate) fn channel(name: &'static str) -> (watch::Sender<Option<Error>>, Self) {
        let (sender, cause) = watch::channel(None);
        (sender, Self { cause, name })
    }

    /// Waits until the actor has dropped all that it owned, and says why it ended.
    pub(crate) async fn ended(&self) -> Error {
        let mut cause = self.cause.clone();
        while cause.changed().await.is_ok() {}
        cause.borrow().clone().unwrap_or(Error::Crashed { part: self.name })
    }
}

/// Runs `start` on an actix system, which stays for as long as the actor that it starts. Returns the
/// handle on that actor. A panic meanwhile is reported as the crash of `name`.
pub(crate) async fn start_actor<H, Start>(
    id: NodeId,
    name: &'static str,
    start: impl FnOnce() -> Start + Send + 'static,
) -> Result<H, Error>
where
    H: Send + 'static,
    Start: Future<Output = Result<(H, Fate), Error>> + 'static,
{
    let (report, started) = oneshot::channel();
    launch(format!("kset-{id}"), move || async move {
        match start().await {
            Ok((handle, fate)) => {
                // If the caller has gone, the handle drops here and stops the actor.
                drop(report.send(Ok(handle)));
                fate.ended().await;
            }
            Err(error) => drop(report.send(Err(error))),
        }
    })?;
    started.await.unwrap_or(Err(Error::Crashed { part: name }))
}

/// Runs `work` on the caller's actix system, or else on a thread of its own that ends with it.
pub(crate) fn launch<F, Work>(thread_name: String, work: F) -> Result<(), Error>
where
    F: FnOnce() -> Work + Send + 'static,
    Work: Future<Output = ()> + 'static,
{
    // An arbiter whose system has ended stays registered on its thread, but refuses work.
    if let Some(arbiter) = Arbiter::try_current().filter(|arbiter| arbiter.spawn(async {})) {
        arbiter.spawn_fn(move || drop(actix::spawn(work())));
        return Ok(());
    }
    let subscriber = tracing::dispatcher::get_default(Clone::clone);
    let run = move || {
        let _logging = tracing::dispatcher::set_default(&subscriber);
        System::new().block_on(async move { work().await });
    };
    let spawned = thread::Builder::new().name(thread_name).spawn(run);
    spawned.map(drop).map_err(|cause| Error::Runtime(Arc::new(cause)))
}
