//! A node's disk, which outlives its crashes and may be slow or fail.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::sleep;

use super::lock;
use crate::storage::{Change, MemoryStorage, Storage};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Failure {
    BeforeWrite,
    AfterWrite,
}

#[derive(Debug, Default)]
struct Condition {
    /// Stores of an earlier number belong to incarnations that have ended.
    power_cuts: u64,
    delay: Duration,
    next_failure: Option<Failure>,
}

/// The runner's hold on a node's stored state.
#[derive(Debug, Default)]
pub(super) struct Disk {
    content: MemoryStorage,
    condition: Arc<Mutex<Condition>>,
}

impl Disk {
    pub(super) fn open(&self) -> Store {
        let power_cuts = lock(&self.condition).power_cuts;
        Store { content: self.content.clone(), condition: Arc::clone(&self.condition), power_cuts }
    }

    /// Makes every open store useless at once, however long its node takes to stop.
    pub(super) fn cut_power(&mut self) {
        lock(&self.condition).power_cuts += 1;
        self.content = self.content.snapshot();
    }

    pub(super) fn fail_next_write(&self, failure: Failure) {
        lock(&self.condition).next_failure = Some(failure);
    }

    pub(super) fn slow_down(&self, delay: Duration) {
        lock(&self.condition).delay = delay;
    }
}

/// One incarnation's access to a node's disk.
#[derive(Debug)]
pub(crate) struct Store {
    content: MemoryStorage,
    condition: Arc<Mutex<Condition>>,
    power_cuts: u64,
}

impl Store {
    async fn work_for(&self, time: Duration) -> io::Result<()> {
        if !time.is_zero() {
            sleep(time).await;
        }
        if lock(&self.condition).power_cuts == self.power_cuts {
            return Ok(());
        }
        Err(io::Error::other("the node has crashed"))
    }
}

impl Storage for Store {
    async fn load(&mut self) -> io::Result<Vec<(Vec<u8>, Vec<u8>)>> {
        self.work_for(Duration::ZERO).await?;
        self.content.load().await
    }

    async fn commit(&mut self, changes: Vec<Change>) -> io::Result<()> {
        // A crash during the write may so come before it takes effect, or after.
        let delay = lock(&self.condition).delay;
        let first_half = Duration::from_millis(delay.as_millis() as u64 / 2);
        self.work_for(first_half).await?;
        let failure = lock(&self.condition).next_failure.take();
        if failure != Some(Failure::BeforeWrite) {
            self.content.commit(changes).await?;
        }
        self.work_for(delay - first_half).await?;
        failure.map_or(Ok(()), |_| Err(io::Error::other("a scripted write failure")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::in_virtual_time;

    async fn kept(disk: &mut Disk) -> usize {
        disk.cut_power();
        disk.open().load().await.unwrap().len()
    }

    fn put() -> Vec<Change> {
        vec![Change::Put(vec![1], vec![2])]
    }

    #[test]
    fn a_failed_write_is_lost_or_kept_as_scripted_and_fails_once() {
        for (failure, entries) in [(Failure::BeforeWrite, 0), (Failure::AfterWrite, 1)] {
            in_virtual_time(async {
                let mut disk = Disk::default();
                disk.fail_next_write(failure);
                assert!(disk.open().commit(put()).await.is_err());
                assert_eq!(kept(&mut disk).await, entries);
                assert!(disk.open().commit(put()).await.is_ok());
            });
        }
    }

    #[test]
    fn a_crash_during_a_slow_write_fails_it_and_keeps_it_from_halfway() {
        for (crash_ms, entries, succeeds) in [(4, 0, false), (6, 1, false), (11, 1, true)] {
            in_virtual_time(async {
                let mut disk = Disk::default();
                disk.slow_down(Duration::from_millis(10));
                let mut store = disk.open();
                let write = actix::spawn(async move { store.commit(put()).await });
                sleep(Duration::from_millis(crash_ms)).await;
                assert_eq!((kept(&mut disk).await, write.await.unwrap().is_ok()), (entries, succeeds));
            });
        }
    }
}
