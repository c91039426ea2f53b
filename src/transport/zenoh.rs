//! Frames as Zenoh samples.
//!
//! Zenoh works on the caller's thread, and may wait there: a put for room in a link's queue, a
//! declaration for seconds. Dropping the last handle of a session even panics on a single-threaded
//! runtime, such as a node's. So the session is only ever used on a thread of the transport's own.

use std::{io, thread};

use bytes::Bytes;
use tokio::sync::mpsc;
use zenoh::key_expr::{KeyExpr, keyexpr};
use zenoh::qos::{CongestionControl, Priority};
use zenoh::sample::Sample;
use zenoh::{Session, Wait};

use super::{DropReason, Inbox, Transport};
use crate::base::id::NodeId;

/// Frames that may wait for Zenoh. More are dropped and counted.
const QUEUE_LEN: usize = 4096;
/// It fits one batch of a TCP or UDP link on every system, so Zenoh need not fragment it.
const FRAME_LEN: usize = 4096;
/// No node sends a longer frame, while Zenoh takes samples of up to 1 GiB.
const LONGEST_FRAME: usize = 65_535;

/// A frame, and the one node that needs it if it is not for all.
type Outgoing = (Option<NodeId>, Bytes);

/// A transport over the application's own [Zenoh](https://zenoh.io) session.
///
/// The session's configuration settles who is reached, and how links are secured. Several nodes
/// may share a session, and none of them closes it while the application holds it.
///
/// ```
/// use kset::storage::MemoryStorage;
/// use kset::transport::Zenoh;
/// use kset::{Node, Quorum};
///
/// # #[tokio::main] async fn main() -> zenoh::Result<()> {
/// # let config = zenoh::Config::from_json5(
/// #     "{ listen: { endpoints: [] }, scouting: { multicast: { enabled: false }, gossip: { enabled: false } } }",
/// # )?;
/// let session = zenoh::open(config).await?;
/// let start = |id: u64| {
///     Node::<u8>::builder(id)
///         .quorum(Quorum::at_most(3))
///         .transport(Zenoh::new(session.clone()).prefix("depot/kset"))
///         .storage(MemoryStorage::new())
///         .start()
/// };
/// let (first, _second) = (start(1).await?, start(2).await?);
/// assert_eq!(first.propose(0, 11).await?.value, 11);
/// # Ok(()) }
/// ```
#[derive(Debug)]
#[must_use = "a transport does nothing until a node starts with it"]
pub struct Zenoh {
    /// It moves to the transport's thread at the start.
    session: Option<Session>,
    prefix: String,
    priority: Priority,
    frame_len: usize,
    running: Option<(mpsc::Sender<Outgoing>, Inbox)>,
}

impl Zenoh {
    /// Sends and receives through `session`.
    pub fn new(session: Session) -> Self {
        Self {
            session: Some(session),
            prefix: "kset".to_owned(),
            priority: Priority::DEFAULT,
            frame_len: FRAME_LEN,
            running: None,
        }
    }

    /// Sets the key under which all frames travel. It must be the same on every node, and have no
    /// wildcard. The default is `kset`.
    pub fn prefix(mut self, key: impl Into<String>) -> Self {
        self.prefix = key.into();
        self
    }

    /// Sets which of Zenoh's queues the frames use. The default is [`Priority::Data`]. Choose a
    /// higher one if the application's own data can fill a link.
    pub fn priority(mut self, priority: Priority) -> Self {
        self.priority = priority;
        self
    }

    /// Sets the longest frame, from 160 to 65,535 bytes. The default is 4,096.
    ///
    /// In Zenoh's low-latency mode, a frame and its key must fit one batch, or the receiver closes the
    /// link. A TCP batch is under 65,495 bytes, by a margin that depends on the path.
    pub fn frame_len(mut self, bytes: usize) -> Self {
        self.frame_len = bytes;
        self
    }

    fn enqueue(&self, outgoing: Outgoing) {
        let Some((queue, inbox)) = &self.running else { return };
        match queue.try_send(outgoing) {
            Ok(()) => {}
            Err(mpsc::error::TrySendError::Full(_)) => inbox.count_dropped(DropReason::Overload),
            Err(mpsc::error::TrySendError::Closed(_)) => inbox.count_dropped(DropReason::TransportError),
        }
    }
}

impl Transport for Zenoh {
    fn start(&mut self, id: NodeId, inbox: Inbox) -> io::Result<()> {
        if !keyexpr::new(&self.prefix).is_ok_and(|key| !key.contains('*')) {
            let advice = format!(
                "{:?} is not a Zenoh key without wildcards; use a prefix like fleet/kset",
                self.prefix
            );
            return Err(io::Error::new(io::ErrorKind::InvalidInput, advice));
        }
        let Some(session) = self.session.take_if(|session| !session.is_closed()) else {
            return Err(io::Error::new(
                io::ErrorKind::NotConnected,
                "the Zenoh session is closed; open a new one",
            ));
        };
        let root = format!("{}/{:016x}", self.prefix, u64::from_le_bytes(inbox.label()));
        let courier = Courier { session, root, priority: self.priority, inbox: inbox.clone() };
        let (queue, frames) = mpsc::channel(QUEUE_LEN);
        let subscriber = tracing::dispatcher::get_default(Clone::clone);
        thread::Builder::new().name(format!("kset-{id}-zenoh")).spawn(move || {
            let _logging = tracing::dispatcher::set_default(&subscriber);
            if let Err(cause) = courier.run(id, frames) {
                let advice = format!("Zenoh has failed: {cause}; start the node again on an open session");
                courier.inbox.report_trouble("session", advice);
            }
        })?;
        self.running = Some((queue, inbox));
        Ok(())
    }

    fn broadcast(&mut self, frame: Bytes) {
        self.enqueue((None, frame));
    }

    fn send_to(&mut self, peer: NodeId, frame: Bytes) {
        self.enqueue((Some(peer), frame));
    }

    fn max_frame_len(&self) -> usize {
        self.frame_len
    }
}

impl Drop for Zenoh {
    fn drop(&mut self) {
        if let Some(session) = self.session.take() {
            drop(thread::Builder::new().spawn(move || drop(session)));
        }
    }
}

/// What the transport's thread holds.
struct Courier {
    session: Session,
    /// The prefix and the cluster's label.
    root: String,
    priority: Priority,
    inbox: Inbox,
}

impl Courier {
    /// Runs until the transport is dropped or the session is closed.
    fn run(&self, id: NodeId, mut frames: mpsc::Receiver<Outgoing>) -> zenoh::Result<()> {
        let everyone = KeyExpr::try_from(format!("{}/all", self.root))?;
        let only = |id: NodeId| KeyExpr::try_from(format!("{}/{id}", self.root));
        let subscribe = |key| {
            let inbox = self.inbox.clone();
            self.session.declare_subscriber(key).callback(move |sample| deliver(&inbox, &sample)).wait()
        };
        let _subscribers = (subscribe(everyone.clone())?, subscribe(only(id)?)?);
        while let Some((to, frame)) = frames.blocking_recv() {
            let key = to.map_or_else(|| Ok(everyone.clone()), only)?;
            // Under `Block`, one stalled peer would hold up the frames for all others. Zenoh's
            // low-latency mode blocks in any case, which is one more reason for this thread.
            let put = self.session.put(key, frame).congestion_control(CongestionControl::Drop);
            put.priority(self.priority).wait()?;
        }
        Ok(())
    }
}

fn deliver(inbox: &Inbox, sample: &Sample) {
    match sample.payload() {
        payload if payload.len() > LONGEST_FRAME => inbox.count_dropped(DropReason::Malformed),
        // A copy, so that a waiting frame does not pin one of Zenoh's receive buffers.
        payload => inbox.deliver(payload.to_bytes().into_owned().into()),
    }
}
