//! The frames and entries of all that version 2 adds: settings, claims, named topics, elections and eras.

use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;
use std::{fs, io};

use kset::sim::{Endpoint, Network, NetworkChange, in_virtual_time};
use kset::storage::{Change, MemoryStorage, Storage};
use kset::transport::{Bytes, Inbox, Transport};
use kset::{Node, NodeId, Quorum};
use tokio::time::{sleep, timeout};

use super::{CURRENT, new_file, read_hex, samples, write_hex};

/// The node whose frames and entries are kept. It is in the middle of a line, so it merges others' votes.
const SAMPLED: u64 = 3;
const LISTENER: u64 = 9;
const SECOND: Duration = Duration::from_secs(1);

async fn start(id: u64, transport: impl Transport, storage: MemoryStorage) -> Node<String> {
    let node = Node::builder(id).cluster("samples").quorum(Quorum::at_most(5).k(2)).join(id > 5);
    node.transport(transport).storage(storage).seed(id).start().await.unwrap()
}

/// Keeps what a node sends.
struct Tap(Endpoint, Arc<Mutex<Vec<Bytes>>>);

impl Transport for Tap {
    fn start(&mut self, id: NodeId, inbox: Inbox) -> io::Result<()> {
        self.0.start(id, inbox)
    }

    fn broadcast(&mut self, frame: Bytes) {
        self.1.lock().unwrap().push(frame.clone());
        self.0.broadcast(frame);
    }
}

/// Sends nothing, and lets the test deliver.
#[derive(Clone, Default)]
struct Ear(Arc<OnceLock<Inbox>>);

impl Transport for Ear {
    fn start(&mut self, _: NodeId, inbox: Inbox) -> io::Result<()> {
        self.0.get_or_init(|| inbox);
        Ok(())
    }

    fn broadcast(&mut self, _: Bytes) {}
}

async fn tell_the_story(nodes: &[Node<String>]) {
    nodes[0].setting("channel").set(11).await.unwrap();
    nodes[4].setting("channel").set(6).await.unwrap();
    nodes[1].strict().setting("mode").set("survey".to_owned()).await.unwrap();
    nodes[0].strict().setting::<String>("mode").get_fresh().await.unwrap();
    nodes[3].claims("tasks").with_key("arm").claim(2, "pallet-17", 40).await.unwrap();
    nodes[3].claims::<u32>("tasks").retire_below(2).await.unwrap();
    nodes[1].topic("plans").propose(5, "north".to_owned()).await.unwrap();
    let _lease = nodes[0].election("dispatcher").campaign("at node 1".to_owned()).await.unwrap();
    nodes[0].members().replace(5, 6).await.unwrap();
    nodes[5].propose(0, "after the change".to_owned()).await.unwrap();
    sleep(SECOND / 10).await;
}

async fn assert_knows_the_story(node: &Node<String>) {
    let channel = node.setting::<u32>("channel").get().await.unwrap();
    assert_eq!((channel.version, channel.value), (2, Some(6)));
    assert_eq!(node.strict().setting::<String>("mode").get().await.unwrap().value.unwrap(), "survey");
    let tasks = node.claims::<u32>("tasks");
    let winner = tasks.get(2, "pallet-17").await.unwrap().unwrap().winners.remove(0);
    assert_eq!((winner.node, winner.key.as_deref(), winner.value), (NodeId(4), Some("arm"), 40));
    assert!(matches!(tasks.get(1, "pallet-17").await, Err(kset::Error::Retired { .. })));
    let plan = timeout(SECOND, node.topic::<String>("plans").decision(5)).await;
    assert_eq!(plan.unwrap().unwrap().value, "north");
    assert_eq!(timeout(SECOND, node.decision(0)).await.unwrap().unwrap().value, "after the change");
    let members = node.members().list().await.unwrap();
    assert_eq!((members.era, members.voters), (1, [1, 2, 3, 4, 6].map(NodeId).to_vec()));
}

#[test]
fn the_entries_of_version_2_are_read() {
    in_virtual_time(async {
        let lines = read_hex(&samples("v2").join("entries.hex"));
        let entries = lines.chunks(2).map(|entry| Change::Put(entry[0].clone(), entry[1].clone()));
        let mut storage = MemoryStorage::new();
        storage.commit(entries.collect()).await.unwrap();
        assert_knows_the_story(&start(SAMPLED, Ear::default(), storage).await).await;
    });
}

#[test]
fn the_frames_of_version_2_are_understood() {
    in_virtual_time(async {
        let ear = Ear::default();
        let listener = start(LISTENER, ear.clone(), MemoryStorage::new()).await;
        for frame in read_hex(&samples("v2").join("frames.hex")) {
            ear.0.get().unwrap().deliver(frame.into());
            sleep(Duration::from_millis(1)).await;
        }
        assert_knows_the_story(&listener).await;
        let counters = listener.status().await.unwrap().counters;
        assert_eq!((counters.dropped_malformed, counters.dropped_refused, counters.unknown_items), (0, 0, 0));
    });
}

#[test]
#[ignore = "writes the samples of the current format"]
fn record() {
    let (frames_file, entries_file) = (new_file("frames.hex"), new_file("entries.hex"));
    let (frames, entries) = in_virtual_time(async {
        let line = Network::builder(7).disconnected().start().unwrap();
        (1..6).for_each(|node| line.apply(NetworkChange::Connect(node, node + 1)).unwrap());
        let (frames, storage, mut nodes) = (Arc::default(), MemoryStorage::new(), Vec::new());
        for id in 1..=6 {
            let (frames, storage) =
                if id == SAMPLED { (Arc::clone(&frames), storage.clone()) } else { Default::default() };
            nodes.push(start(id, Tap(line.endpoint(id as usize), frames), storage).await);
        }
        tell_the_story(&nodes).await;
        assert_knows_the_story(&nodes[SAMPLED as usize - 1]).await;
        let frames = frames.lock().unwrap().clone();
        (frames, storage.snapshot().load().await.unwrap())
    });
    fs::create_dir_all(samples(CURRENT)).unwrap();
    write_hex(&frames_file, frames);
    write_hex(&entries_file, entries.into_iter().flat_map(|(key, value)| [key, value]));
}
