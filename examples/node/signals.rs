//! What an operator can ask of the running process.

use std::io;

use futures::stream::{self, LocalBoxStream, StreamExt};

#[derive(Clone, Copy, Debug)]
#[cfg_attr(not(unix), expect(dead_code))]
pub enum Request {
    Stop,
    ReloadKeys,
    Status,
}

#[cfg(unix)]
pub fn listen() -> io::Result<LocalBoxStream<'static, Request>> {
    use tokio::signal::unix::{SignalKind, signal};

    let mut all = stream::SelectAll::new();
    for (kind, request) in [
        (SignalKind::interrupt(), Request::Stop),
        (SignalKind::terminate(), Request::Stop),
        (SignalKind::hangup(), Request::ReloadKeys),
        (SignalKind::user_defined1(), Request::Status),
    ] {
        let mut signal = signal(kind)?;
        all.push(stream::poll_fn(move |context| signal.poll_recv(context)).map(move |()| request));
    }
    Ok(all.boxed_local())
}

#[cfg(not(unix))]
pub fn listen() -> io::Result<LocalBoxStream<'static, Request>> {
    Ok(stream::once(tokio::signal::ctrl_c()).map(|_| Request::Stop).boxed_local())
}
