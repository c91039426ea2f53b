//! A simulated cluster that uses every feature, so that its frames and stores can serve as seeds.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use futures::executor::block_on;
use tokio::time::sleep;

use crate::actor::process::fuzzing::CLUSTER;
use crate::sim::in_virtual_time;
use crate::storage::{Entries, MemoryStorage, Storage};
use crate::transport::{Inbox, Transport};
use crate::{Alpha, Detector, Error, Node, NodeId, Quorum, QuorumOrder};

/// How many sets of settings [`start`] has.
pub(super) const SETTINGS: u8 = 5;
/// How many different things [`call`] does.
pub(super) const CALLS: u8 = 12;
/// The node that starts as a joiner.
const JOINER: u64 = 4;
/// Short, so that even a value that is cut into fragments makes a short seed.
const FRAME_LEN: usize = 256;

/// Carries each frame to every node at once, and keeps it.
#[derive(Clone, Default)]
pub(super) struct Air(Arc<Mutex<Traffic>>);

#[derive(Default)]
struct Traffic {
    inboxes: Vec<Inbox>,
    frames: Vec<Bytes>,
}

impl Air {
    pub(super) fn deliver(&self, frame: Bytes) {
        let traffic = &mut *self.0.lock().unwrap();
        traffic.inboxes.iter().for_each(|inbox| inbox.deliver(frame.clone()));
        traffic.frames.push(frame);
    }
}

impl Transport for Air {
    fn start(&mut self, _: NodeId, inbox: Inbox) -> io::Result<()> {
        self.0.lock().unwrap().inboxes.push(inbox);
        Ok(())
    }

    fn broadcast(&mut self, frame: Bytes) {
        self.deliver(frame);
    }

    fn max_frame_len(&self) -> usize {
        FRAME_LEN
    }
}

pub(super) async fn start(
    settings: u8,
    id: u64,
    air: &Air,
    store: &MemoryStorage,
) -> Result<Node<String>, Error> {
    let (three, steps) = (Quorum::at_most(3), Detector::Steps);
    let (quorum, detector, alpha) = match settings % SETTINGS {
        0 => (three, steps, Alpha::Ladder),
        1 => (Quorum::anchors([1, 2, 3]).k(2), steps, Alpha::Ladder),
        2 => (three.k(2).lanes(2), steps, Alpha::Ladder),
        3 => (three, Detector::QuorumQueries, Alpha::Ladder),
        _ => (Quorum::assumed(3), Detector::LeaderQueries(QuorumOrder::ById), Alpha::Printed),
    };
    let node = Node::builder(id).cluster(CLUSTER).quorum(quorum).detector(detector).alpha(alpha);
    node.join(id == JOINER && alpha == Alpha::Ladder)
        .transport(air.clone())
        .storage(store.clone())
        .seed(id)
        .start()
        .await
}

/// Has `node` begin one of its [`CALLS`]. Some settings refuse some of them.
pub(super) fn call(node: &Node<String>, which: u8) {
    let (node, value) = (node.clone(), node.id().to_string());
    actix::spawn(async move {
        match which % CALLS {
            0 => drop(node.propose(1, value).await),
            1 => drop(node.propose(70, value.repeat(FRAME_LEN)).await),
            2 => drop(node.topic("topic").propose(5, value).await),
            3 => drop(node.setting("setting").set(value).await),
            4 => drop(node.strict().setting::<String>("strict").get_fresh().await),
            5 => drop(node.claims("claims").claim(2, "name", value).await),
            6 => {
                let _lease = node.election("election").campaign(value).await;
                sleep(Duration::from_secs(2)).await;
            }
            7 => drop(node.retire_below(71).await),
            8 => drop(node.topic::<String>("topic").retire_below(3).await),
            9 => drop(node.claims::<String>("claims").retire_below(1).await),
            10 => drop(node.members().replace(3, JOINER).await),
            _ => drop(node.members().poll().await),
        }
    });
}

/// What a cluster sent and stored while its nodes made one call after another.
pub(super) struct Recording {
    pub(super) settings: u8,
    /// Each after the number of the last call before it.
    pub(super) frames: Vec<(u8, Bytes)>,
    /// What node 1 had stored just before each call, and after the last.
    pub(super) stores: Vec<(u8, Entries)>,
}

impl Recording {
    pub(super) fn all() -> Vec<Self> {
        (0..SETTINGS).map(|settings| in_virtual_time(Self::make(settings))).collect()
    }

    async fn make(settings: u8) -> Self {
        let (air, store) = (Air::default(), MemoryStorage::new());
        let mut nodes = vec![start(settings, 1, &air, &store).await.unwrap()];
        for id in 2..=JOINER {
            nodes.push(start(settings, id, &air, &MemoryStorage::new()).await.unwrap());
        }
        let mut recording = Self { settings, frames: Vec::new(), stores: Vec::new() };
        for which in 0..=CALLS {
            recording.stores.push((which, block_on(store.snapshot().load()).unwrap()));
            nodes[..2].iter().for_each(|node| call(node, which));
            sleep(Duration::from_millis(if which == CALLS { 3000 } else { 400 })).await;
            let frames = std::mem::take(&mut air.0.lock().unwrap().frames);
            recording.frames.extend(frames.into_iter().map(|frame| (which, frame)));
        }
        recording
    }
}
