//! The bounds on frames, fragments and whatever waits to be sent.

use std::io;

use tokio::sync::watch;
use tokio::time::sleep;

use super::fleet::{Fleet, MILLISECOND, SECOND, scattered};
use crate::base::bounds::Bounds;
use crate::base::quorum::Quorum;
use crate::base::timing::Timing;
use crate::sim::in_virtual_time;
use crate::storage::{Change, MemoryStorage, Storage};

/// A store whose commits wait while the flag is set.
struct Stalling(MemoryStorage, watch::Receiver<bool>);

impl Storage for Stalling {
    async fn load(&mut self) -> io::Result<Vec<(Vec<u8>, Vec<u8>)>> {
        self.0.load().await
    }

    async fn commit(&mut self, changes: Vec<Change>) -> io::Result<()> {
        self.1.wait_for(|stalls| !stalls).await.map(drop).map_err(io::Error::other)?;
        self.0.commit(changes).await
    }
}

#[test]
fn frames_that_overflow_the_inbox_are_counted_and_made_up_for() {
    in_virtual_time(async {
        let mut fleet = Fleet::new(Quorum::at_most(3), Bounds { inbox_frames: 8, ..Bounds::default() });
        fleet.start(1..=3).await;
        fleet.propose(2, 0..300, 1000);
        fleet.assert_all_decided(50 * MILLISECOND).await;
        assert!(fleet.status(1).await.counters.dropped_overload > 200);
    });
}

#[test]
fn packets_that_overflow_the_wait_for_the_store_are_counted_and_made_up_for() {
    in_virtual_time(async {
        let mut fleet = Fleet::new(Quorum::at_most(3), Bounds { gate_backlog: 4, ..Bounds::default() });
        let (stall, stalls) = watch::channel(false);
        fleet.start_with([1], |node| node.storage(Stalling(MemoryStorage::new(), stalls.clone()))).await;
        fleet.start([2]).await;
        sleep(SECOND).await;
        stall.send_replace(true);
        for instance in scattered(200) {
            fleet.propose(1, [instance], 0);
            sleep(10 * MILLISECOND).await;
        }
        let stalled = fleet.status(1).await.counters;
        // So few frames cannot have overflowed the inbox.
        assert!(stalled.dropped_overload > 100 && stalled.frames_received < 4096, "{stalled:?}");
        stall.send_replace(false);
        fleet.assert_all_decided(10 * MILLISECOND).await;
    });
}

#[test]
fn long_items_that_find_no_room_to_be_put_together_come_again() {
    in_virtual_time(async {
        let mut fleet = Fleet::new(Quorum::at_most(3), Bounds { unfinished_items: 4, ..Bounds::default() });
        fleet.set_loss(0.3);
        fleet.start(1..=3).await;
        fleet.propose(2, 0..40, 8000);
        fleet.assert_all_decided(500 * MILLISECOND).await;
        assert!(fleet.status(1).await.counters.dropped_overload > 100);
    });
}

#[test]
fn long_items_that_are_no_longer_kept_are_repaired_whole() {
    let bytes_sent = |bounds| {
        in_virtual_time(async {
            let mut fleet = Fleet::new(Quorum::at_most(3), bounds);
            fleet.set_loss(0.3);
            fleet.start(1..=3).await;
            fleet.propose(2, scattered(40), 8000);
            fleet.assert_all_decided(500 * MILLISECOND).await;
            fleet.status(1).await.counters.bytes_sent + fleet.status(2).await.counters.bytes_sent
        })
    };
    let (few, all) =
        (bytes_sent(Bounds { repeatable_bytes: 20_000, ..Bounds::default() }), bytes_sent(Bounds::default()));
    assert!(few > all * 5 / 4, "{few} and {all} bytes");
}

#[test]
fn items_that_overflow_the_wait_for_the_budget_are_counted_and_made_up_for() {
    in_virtual_time(async {
        let mut fleet = Fleet::new(Quorum::at_most(3), Bounds { paced_bytes: 20_000, ..Bounds::default() });
        fleet.start_with(1..=3, |node| node.timing(Timing::lan().budget(20_000))).await;
        fleet.propose(2, scattered(160), 200);
        fleet.propose(2, 1..5, 8000);
        let sent = fleet.bytes_sent(2, SECOND, 2).await;
        assert!(sent.iter().all(|&bytes| bytes <= 20_000 + 1300), "{sent:?}");
        fleet.assert_all_decided(200 * MILLISECOND).await;
        assert!(fleet.status(2).await.counters.dropped_overload > 50);
    });
}

#[test]
fn decisions_that_are_not_forwarded_are_repaired() {
    let time_taken = |bounds| {
        in_virtual_time(async {
            let mut fleet = Fleet::new(Quorum::anchors([1]), bounds);
            fleet.keep_only(|from, to| from.abs_diff(to) == 1);
            fleet.start(1..=4).await;
            sleep(SECOND).await;
            fleet.propose(1, scattered(500), 100);
            fleet.assert_all_decided(2 * MILLISECOND).await
        })
    };
    assert!(time_taken(Bounds { queued_decisions: 4, ..Bounds::default() }) > time_taken(Bounds::default()));
}
