//! The way to a process from outside.

use actix::{Addr, Handler, Message};
use tokio::sync::oneshot;

use super::Process;
use super::permits::Permits;
use crate::actor::runtime::Fate;
use crate::base::error::Error;

/// A running process, seen from any thread.
#[derive(Clone)]
pub(crate) struct Running {
    pub(crate) address: Addr<Process>,
    pub(crate) permits: Permits,
    /// The transport's, in bytes. Proposals are batched to suit it.
    pub(crate) max_frame_len: usize,
    pub(crate) fate: Fate,
}

impl Running {
    /// Sends the request that `make` builds around a reply channel, and waits for the reply.
    pub(crate) async fn call<M, T>(
        &self,
        make: impl FnOnce(oneshot::Sender<Result<T, Error>>) -> M,
    ) -> Result<T, Error>
    where
        M: Message<Result = ()> + Send + 'static,
        Process: Handler<M>,
    {
        let (reply, answer) = oneshot::channel();
        self.address.do_send(make(reply));
        self.or_ended(answer.await.ok()).await?
    }

    /// A request goes unanswered only if the process is ending.
    pub(crate) async fn or_ended<T>(&self, answer: Option<T>) -> Result<T, Error> {
        match answer {
            Some(answer) => Ok(answer),
            // Boxed, so that the rare path does not make every call's future larger.
            None => Err(Box::pin(self.fate.ended()).await),
        }
    }
}
