//! What an operator can ask of the running process.

use std::io;

use futures::stream::{self, LocalBoxStream, StreamExt};

/// It has an item for each signal. Signals that come before it is read are kept, as one.
pub type Requests = LocalBoxStream<'static, ()>;

pub struct Signals {
    pub stop: Requests,
    pub reload_keys: Requests,
    pub status: Requests,
}

impl Signals {
    /// From now on, none of these signals kills the process.
    #[cfg(unix)]
    pub fn listen() -> io::Result<Self> {
        use tokio::signal::unix::{SignalKind, signal};

        let requests = |kind| {
            let mut signal = signal(kind)?;
            io::Result::Ok(stream::poll_fn(move |context| signal.poll_recv(context)).boxed_local())
        };
        Ok(Self {
            reload_keys: requests(SignalKind::hangup())?,
            status: requests(SignalKind::user_defined1())?,
            stop: stream::select(requests(SignalKind::interrupt())?, requests(SignalKind::terminate())?)
                .boxed_local(),
        })
    }

    #[cfg(not(unix))]
    pub fn listen() -> io::Result<Self> {
        let stop = stream::once(tokio::signal::ctrl_c()).map(drop).boxed_local();
        Ok(Self {
            stop,
            reload_keys: stream::pending().boxed_local(),
            status: stream::pending().boxed_local(),
        })
    }
}
