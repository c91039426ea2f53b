//! A store that fails on request, and a transport that can be watched.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use kset::NodeId;
use kset::sim::Endpoint;
use kset::storage::{Change, MemoryStorage, Storage};
use kset::transport::{Bytes, Inbox, Transport};
use tokio::time::{Instant, sleep};

/// The test's side of a probe.
#[derive(Default)]
pub struct Remote<T>(Arc<Mutex<T>>);

impl<T> Remote<T> {
    pub fn get(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap()
    }

    /// Whether the node has let go of the probe.
    pub fn is_dropped(&self) -> bool {
        Arc::strong_count(&self.0) == 1
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// The commit hangs for a second, and fails with nothing written.
    Lost,
    /// The same, but all of it is written.
    Written,
    Panic,
}

#[derive(Default)]
pub struct DiskState {
    pub delay: Duration,
    /// The number of the commit that fails, from 0.
    pub fails: Option<(usize, Failure)>,
    pub commits: usize,
    pub failing_since: Option<Instant>,
    pub most_changes: usize,
}

pub struct Disk(MemoryStorage, Remote<DiskState>);

pub fn disk(store: MemoryStorage) -> (Disk, Remote<DiskState>) {
    let remote = Remote::default();
    (Disk(store, Remote(Arc::clone(&remote.0))), remote)
}

impl Storage for Disk {
    async fn load(&mut self) -> io::Result<Vec<(Vec<u8>, Vec<u8>)>> {
        self.0.load().await
    }

    async fn commit(&mut self, changes: Vec<Change>) -> io::Result<()> {
        let (delay, failure) = {
            let mut state = self.1.get();
            let failure = state.fails.filter(|&(at, _)| at == state.commits).map(|(_, failure)| failure);
            state.commits += 1;
            state.most_changes = state.most_changes.max(changes.len());
            state.failing_since = state.failing_since.or(failure.map(|_| Instant::now()));
            (state.delay, failure)
        };
        if !delay.is_zero() {
            sleep(delay).await;
        }
        match failure {
            None => return self.0.commit(changes).await,
            Some(Failure::Lost) => {}
            Some(Failure::Written) => self.0.commit(changes).await?,
            Some(Failure::Panic) => panic!("the store panics, as the test asked"),
        }
        sleep(Duration::from_secs(1)).await;
        Err(io::ErrorKind::StorageFull.into())
    }
}

#[derive(Default)]
pub struct TapState {
    pub sent: Vec<(Instant, Bytes)>,
    pub panics: bool,
    pub inbox: Option<Inbox>,
}

impl TapState {
    /// The longest frame since the last call.
    pub fn take_longest(&mut self) -> usize {
        self.sent.drain(..).map(|(_, frame)| frame.len()).max().expect("nothing was sent")
    }
}

pub struct Tap(Endpoint, Remote<TapState>);

pub fn tap(endpoint: Endpoint) -> (Tap, Remote<TapState>) {
    let remote = Remote::default();
    (Tap(endpoint, Remote(Arc::clone(&remote.0))), remote)
}

impl Tap {
    fn note(&self, frame: &Bytes) {
        let panics = self.1.get().panics;
        assert!(!panics, "the transport panics, as the test asked");
        self.1.get().sent.push((Instant::now(), frame.clone()));
    }
}

impl Transport for Tap {
    fn start(&mut self, id: NodeId, inbox: Inbox) -> io::Result<()> {
        self.1.get().inbox = Some(inbox.clone());
        self.0.start(id, inbox)
    }

    fn broadcast(&mut self, frame: Bytes) {
        self.note(&frame);
        self.0.broadcast(frame);
    }

    fn send_to(&mut self, peer: NodeId, frame: Bytes) {
        self.note(&frame);
        self.0.send_to(peer, frame);
    }
}
