//! Frames in UDP datagrams.

mod builder;
mod endpoint;
mod envelope;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod key;
mod message;
mod peers;
mod probes;
mod seeds;
mod sockets;
#[cfg(test)]
mod tests;
mod window;

use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::task::{Context, Poll, ready};
use std::time::Duration;

pub use builder::UdpBuilder;
use bytes::Bytes;
pub use key::{Key, Keyring};
use tokio::io::ReadBuf;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use self::endpoint::{Endpoint, TICK};
use self::envelope::{Envelope, MAX_DATAGRAM_LEN};
use self::seeds::{Resolver, Seeds};
use self::sockets::{Bound, Sockets};
use super::{Inbox, Transport};
use crate::base::id::NodeId;

/// After this many failed receives in a row, each further one is followed by a pause.
const ERRORS_BEFORE_PAUSE: u32 = 16;
const ERROR_PAUSE: Duration = Duration::from_millis(50);

/// A transport over IPv4 or IPv6, by multicast, by unicast from a few seeds, or both.
///
/// Datagrams are at most 1,200 bytes. Up to 1,024 peers are learned from their own datagrams and
/// from each other. The node's Tokio runtime must have I/O enabled, as every default one has.
///
/// ```
/// use kset::transport::{Key, Udp};
///
/// let key: Key = "5e".repeat(32).parse()?; // Make yours with `openssl rand -hex 32`.
/// let udp = Udp::builder("127.0.0.1:0").peer("localhost:7001").key(key).bind()?;
/// assert_ne!(udp.local_addr().port(), 0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Udp {
    local: SocketAddr,
    unstarted: Option<(Bound, Envelope, Seeds)>,
    /// The tasks hold it weakly, so that the port is free as soon as the transport is dropped.
    running: Option<Arc<Mutex<Running>>>,
    tasks: JoinSet<Option<()>>,
}

#[derive(Debug)]
struct Running {
    endpoint: Endpoint<Sockets>,
    started: Instant,
    _resolver: Resolver,
}

impl Udp {
    /// Begins a transport that listens on `IP:PORT`. Port 0 takes any free one, `0.0.0.0` is every
    /// IPv4 address, and `[::]` every address of both families.
    pub fn builder(listen: impl ToString) -> UdpBuilder {
        UdpBuilder::new(listen.to_string())
    }

    /// The address that it listens on.
    pub fn local_addr(&self) -> SocketAddr {
        self.local
    }

    fn new(bound: Bound, envelope: Envelope, seeds: Seeds) -> Self {
        let local = bound.local;
        Self { local, unstarted: Some((bound, envelope, seeds)), running: None, tasks: JoinSet::new() }
    }
}

impl Transport for Udp {
    fn start(&mut self, id: NodeId, inbox: Inbox) -> io::Result<()> {
        let Some((bound, envelope, seeds)) = self.unstarted.take() else {
            return Err(io::Error::other("this transport was started before; bind a new one"));
        };
        let (mut addresses, _resolver) = seeds.watch(seeds::ask_the_system)?;
        let mut endpoint = Endpoint::new(id, inbox.label(), envelope, bound.group, bound.register(inbox)?);
        endpoint.set_seeds(addresses.borrow_and_update().clone(), Duration::ZERO);
        let sockets = endpoint.outlet.all.len();
        let running = Arc::new(Mutex::new(Running { endpoint, started: Instant::now(), _resolver }));
        for socket in 0..sockets {
            self.tasks.spawn(receive(Arc::downgrade(&running), socket));
        }
        self.tasks.spawn(keep_up(Arc::downgrade(&running)));
        self.tasks.spawn(follow_seeds(Arc::downgrade(&running), addresses));
        self.running = Some(running);
        Ok(())
    }

    fn broadcast(&mut self, frame: Bytes) {
        if let Some(running) = &self.running {
            with(running, |endpoint, now| endpoint.broadcast(&frame, now));
        }
    }

    fn send_to(&mut self, peer: NodeId, frame: Bytes) {
        if let Some(running) = &self.running {
            with(running, |endpoint, now| endpoint.send_to(peer, &frame, now));
        }
    }
}

fn with<T>(running: &Mutex<Running>, act: impl FnOnce(&mut Endpoint<Sockets>, Duration) -> T) -> T {
    let mut running = running.lock().unwrap_or_else(PoisonError::into_inner);
    let now = running.started.elapsed();
    act(&mut running.endpoint, now)
}

async fn receive(running: Weak<Mutex<Running>>, socket: usize) -> Option<()> {
    // One byte more shows that a datagram was too long.
    let mut buffer = [0; MAX_DATAGRAM_LEN + 1];
    let mut errors_in_a_row = 0_u32;
    loop {
        let received = poll_fn(|context| {
            let Some(running) = running.upgrade() else { return Poll::Ready(None) };
            with(&running, |endpoint, now| poll_datagram(endpoint, socket, &mut buffer, now, context))
                .map(Some)
        });
        errors_in_a_row = if received.await? { 0 } else { errors_in_a_row.saturating_add(1) };
        if errors_in_a_row > ERRORS_BEFORE_PAUSE {
            sleep(ERROR_PAUSE).await;
        }
    }
}

/// Handles one datagram. Yields whether the socket gave one, rather than an error.
fn poll_datagram(
    endpoint: &mut Endpoint<Sockets>,
    socket: usize,
    buffer: &mut [u8],
    now: Duration,
    context: &mut Context<'_>,
) -> Poll<bool> {
    let mut buffer = ReadBuf::new(buffer);
    let from = ready!(endpoint.outlet.all[socket].poll_recv_from(context, &mut buffer));
    match &from {
        Ok(from) => match endpoint.receive(buffer.filled_mut(), sockets::canonical(*from), now) {
            Ok(Some(frame)) => endpoint.outlet.inbox.deliver(Bytes::copy_from_slice(frame)),
            Ok(None) => {}
            Err(reason) => {
                tracing::trace!(%from, ?reason, "dropped a datagram");
                endpoint.outlet.inbox.count_dropped(reason);
            }
        },
        Err(cause) => endpoint.outlet.count_error(cause, None),
    }
    Poll::Ready(from.is_ok())
}

async fn keep_up(running: Weak<Mutex<Running>>) -> Option<()> {
    loop {
        with(&*running.upgrade()?, |endpoint, now| {
            endpoint.outlet.rejoin();
            endpoint.tick(now);
        });
        sleep(TICK).await;
    }
}

async fn follow_seeds(
    running: Weak<Mutex<Running>>,
    mut seeds: watch::Receiver<Vec<SocketAddr>>,
) -> Option<()> {
    loop {
        seeds.changed().await.ok()?;
        let addresses = seeds.borrow_and_update().clone();
        with(&*running.upgrade()?, |endpoint, now| endpoint.set_seeds(addresses, now));
    }
}
