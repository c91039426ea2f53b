//! Reads any bytes as a script for three real nodes and someone who alters their frames.
//!
//! Frames made from nothing rarely get past the decoder. Altered copies of real ones reach every
//! state machine. The fuzz target shares this file.

use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{io, mem};

use kset::storage::MemoryStorage;
use kset::transport::{Bytes, Inbox, Transport};
use kset::{Alpha, Counters, Detector, Error, Node, NodeId, Quorum, QuorumOrder};

const NODES: usize = 3;
/// The largest 32-bit and 64-bit numbers in the wire's encoding.
const EXTREMES: [&[u8]; 2] = [b"\xff\xff\xff\xff\x0f", b"\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01"];

#[derive(Default)]
struct Air {
    inboxes: [Option<Inbox>; NODES],
    /// Every frame so far, and its sender.
    frames: Vec<(usize, Bytes)>,
    delivered: usize,
}

impl Air {
    fn deliver(&self, to: usize, frame: Bytes) {
        self.inboxes[to].iter().for_each(|inbox| inbox.deliver(frame.clone()));
    }
}

struct Radio(usize, Arc<Mutex<Air>>);

impl Transport for Radio {
    fn start(&mut self, _: NodeId, inbox: Inbox) -> io::Result<()> {
        self.1.lock().unwrap().inboxes[self.0] = Some(inbox);
        Ok(())
    }

    fn broadcast(&mut self, frame: Bytes) {
        self.1.lock().unwrap().frames.push((self.0, frame));
    }
}

struct Input<'a>(&'a [u8]);

impl Input<'_> {
    fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or_default()
    }

    fn below(&mut self, limit: usize) -> usize {
        usize::from(self.byte()) % limit
    }

    fn alter(&mut self, frame: &mut Vec<u8>) {
        for _ in 0..self.below(3) {
            let place = self.below(frame.len() + 1);
            let one = place..frame.len().min(place + 1);
            match self.below(8) {
                0 => frame.truncate(place),
                1 => frame.insert(place, self.byte()),
                2 => drop(frame.drain(one)),
                3 => drop(frame.splice(one, EXTREMES[self.below(2)].iter().copied())),
                4 => drop(frame.splice(one, [self.byte()])),
                _ => drop(frame.splice(one, [self.byte() % 8])),
            }
        }
    }
}

struct World {
    air: Arc<Mutex<Air>>,
    stores: [MemoryStorage; NODES],
    settings: usize,
    starts: u64,
}

impl World {
    async fn start(&mut self, index: usize) -> Result<Node<String>, Error> {
        let (three, default) = (Quorum::at_most(3), Detector::default());
        let (quorum, detector, alpha) = match self.settings {
            0 => (three, default, Alpha::Ladder),
            1 => (Quorum::at_most(5).k(2), default, Alpha::Ladder),
            2 => (Quorum::anchors([1, 2]), default, Alpha::Ladder),
            3 => (three.k(2).lanes(2), default, Alpha::Ladder),
            4 => (three, Detector::QuorumQueries, Alpha::Ladder),
            _ => (Quorum::assumed(3), Detector::LeaderQueries(QuorumOrder::ById), Alpha::Printed),
        };
        self.starts += 1;
        let node = Node::builder(index as u64 + 1).quorum(quorum).detector(detector).alpha(alpha);
        let node = node.transport(Radio(index, Arc::clone(&self.air))).storage(self.stores[index].clone());
        node.seed(self.starts).start().await
    }

    /// Delivers what was sent to all but `deaf`, and lets some time pass.
    async fn step(&self, deaf: usize) {
        {
            let air = &mut *self.air.lock().unwrap();
            let first = mem::replace(&mut air.delivered, air.frames.len());
            for (from, frame) in &air.frames[first..] {
                (0..NODES)
                    .filter(|&to| to != *from && to != deaf)
                    .for_each(|to| air.deliver(to, frame.clone()));
            }
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

/// Runs `script`, with each altered frame passing through `gate`. Returns the counters of the nodes
/// that still run.
///
/// # Panics
/// If a node crashes. It may stop with a named error, since forged frames can tell it anything.
pub fn run(script: &[u8], gate: impl FnMut(&[u8]) -> Option<Vec<u8>>) -> Vec<Counters> {
    let paused =
        || tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    actix::System::with_tokio_rt(paused).block_on(play(Input(script), gate))
}

async fn play(mut input: Input<'_>, mut gate: impl FnMut(&[u8]) -> Option<Vec<u8>>) -> Vec<Counters> {
    let mut world =
        World { air: Arc::default(), stores: Default::default(), settings: input.below(6), starts: 0 };
    let mut nodes = Vec::new();
    for index in 0..NODES {
        nodes.push(world.start(index).await.unwrap());
    }
    while !input.0.is_empty() {
        let (action, index) = (input.below(32), input.below(NODES));
        match action {
            0 => {
                survived(nodes[index].status().await);
                nodes[index].shutdown().await;
                // Whatever a node was told, it must be able to read what it stored. That may be
                // that the cluster refuses it.
                match world.start(index).await {
                    Err(Error::StaleState { .. } | Error::IdInUse { .. } | Error::TooManyVoters { .. }) => {}
                    started => nodes[index] = started.unwrap(),
                }
            }
            1 => drop(survived(nodes[index].retire_below(input.below(3) as u64).await)),
            2..6 => {
                let (node, instance) = (nodes[index].clone(), input.below(6) as u64);
                let value = index.to_string().repeat(if action == 2 { 1500 } else { 1 });
                actix::spawn(async move { node.propose(instance, value).await });
            }
            6..18 => {
                for _ in 0..=input.below(4) {
                    world.step(if action == 6 { index } else { NODES }).await;
                }
            }
            _ => {
                let air = world.air.lock().unwrap();
                let age = input.below(if action < 28 { 6 } else { 256 });
                let mut frame =
                    air.frames.iter().rev().nth(age).map_or(Vec::new(), |(_, frame)| frame.to_vec());
                input.alter(&mut frame);
                gate(&frame).into_iter().for_each(|frame| air.deliver(index, frame.into()));
            }
        }
    }
    for _ in 0..5 {
        world.step(NODES).await;
    }
    let mut counters = Vec::new();
    for node in nodes {
        counters.extend(survived(node.status().await).map(|status| status.counters));
        node.shutdown().await;
    }
    counters
}

fn survived<T>(answer: Result<T, Error>) -> Option<T> {
    answer.inspect_err(|error| assert!(!matches!(error, Error::Crashed { .. }), "{error}")).ok()
}
