//! Long lives and long absences.

use futures::future::try_join_all;
use kset::sim::{NetworkChange, in_virtual_time};
use kset::{Instance, Quorum};
use tokio::time::{Instant, advance, sleep};

use crate::fleet::{Fleet, MILLISECOND, SECOND, soon};
use crate::probes::{Remote, TapState, tap};

/// Starts node 1 behind a tap, and the nodes 2 to `nodes`.
async fn watched(nodes: u64, quorum: Quorum) -> (Fleet, Remote<TapState>) {
    let fleet = Fleet::new(quorum);
    let (transport, tap) = tap(fleet.network.endpoint(1));
    fleet.launch(fleet.builder(1).transport(transport)).await;
    fleet.start(2..=nodes).await;
    (fleet, tap)
}

/// A node keeps the records of two block reads. Instances this far apart fill both early on.
const STRIDE: u64 = 32;

/// What node 1 holds and sends.
#[derive(Debug)]
struct Footprint {
    records: usize,
    neighbours: usize,
    stored: usize,
    longest_frame: usize,
}

impl Footprint {
    /// Taken at rest, once the `nodes` have retired all instances below `floor`.
    async fn of(fleet: &Fleet, tap: &Remote<TapState>, nodes: u64, floor: Instance) -> Self {
        for id in 1..=nodes {
            fleet.node(id).retire_below(floor).await.unwrap();
        }
        sleep(600 * SECOND).await;
        let (status, longest_frame) = (fleet.status(1).await, tap.get().take_longest());
        assert_eq!(status.alarms, []);
        Self {
            records: status.records,
            neighbours: status.neighbours,
            stored: fleet.store(1).size(),
            longest_frame,
        }
    }

    /// Counters are varints, so bytes may grow by a little.
    fn assert_like(&self, early: &Self) {
        let flat = self.records <= early.records
            && self.neighbours <= early.neighbours
            && self.stored <= early.stored + early.stored / 4
            && self.longest_frame <= early.longest_frame + early.longest_frame / 4;
        println!("{early:?}, then {self:?}");
        assert!(flat);
    }
}

#[test]
fn a_thousand_restarts_leave_no_trace() {
    in_virtual_time(async {
        let (fleet, tap) = watched(3, Quorum::at_most(3)).await;
        let mut footprints = Vec::new();
        for instances in [0..128 * STRIDE, 128 * STRIDE..1024 * STRIDE] {
            for instance in instances.clone().step_by(STRIDE as usize) {
                fleet.crash([3]).await;
                fleet.start([3]).await;
                fleet.agree(instance, [3]).await;
                fleet.node(1).retire_below(instance).await.unwrap();
            }
            footprints.push((Footprint::of(&fleet, &tap, 3, instances.end).await, fleet.store(3).size()));
        }
        footprints[1].0.assert_like(&footprints[0].0);
        assert!(footprints[1].1 <= footprints[0].1 * 5 / 4, "{footprints:?}");
    });
}

#[test]
fn five_thousand_visitors_leave_no_trace_on_five_anchors() {
    in_virtual_time(async {
        let (fleet, tap) = watched(5, Quorum::anchors(1..=5)).await;
        let mut footprints = Vec::new();
        for instances in [0..640 * STRIDE, 640 * STRIDE..5120 * STRIDE] {
            for instance in instances.clone().step_by(STRIDE as usize) {
                let id = 1000 + instance;
                fleet.launch(fleet.stranger(id, 0)).await;
                fleet.agree(instance, [id]).await;
                fleet.crash([id]).await;
                sleep(SECOND).await;
                for anchor in 1..=5 {
                    fleet.node(anchor).retire_below(instance).await.unwrap();
                }
            }
            assert!(fleet.status(1).await.neighbours < 50);
            footprints.push(Footprint::of(&fleet, &tap, 5, instances.end).await);
        }
        footprints[1].assert_like(&footprints[0]);
    });
}

#[test]
fn a_node_that_missed_ten_thousand_decisions_votes_before_it_has_caught_up() {
    // Node 1 comes back as the leader.
    for (absent, stays, leaves) in [(3, 1, 2), (1, 2, 3)] {
        in_virtual_time(async {
            let fleet = Fleet::running(3, Quorum::at_most(3)).await;
            fleet.crash([absent]).await;
            let propose = |instance| fleet.propose_value(stays, instance, format!("{instance:0500}"));
            soon(try_join_all((1..=10_000).map(propose))).await.unwrap();
            fleet.crash([leaves]).await;

            fleet.start([absent]).await;
            fleet.agree(10_001, [absent]).await;
            let learned = fleet.status(absent).await.counters.decisions;
            assert!(learned < 10_000, "the new instance waited for the backlog");
            soon(try_join_all((1..=10_000).map(|instance| fleet.decision(absent, instance)))).await.unwrap();
        });
    }
}

#[test]
fn an_hour_of_suspension_is_followed_by_no_burst() {
    for waiting in [false, true] {
        in_virtual_time(async {
            let (fleet, tap) = watched(3, Quorum::at_most(3)).await;
            fleet.agree(0, 1..=3).await;
            if waiting {
                fleet.isolate(&[1]);
                tokio::time::timeout(50 * MILLISECOND, fleet.propose(1, 1)).await.unwrap_err();
            }
            // The clock jumps while no task runs, so every timer is overdue by an hour.
            advance(3600 * SECOND).await;
            let woken = Instant::now();
            sleep(SECOND).await;
            let frames = tap.get().sent.iter().filter(|&&(at, _)| at >= woken).count();
            assert!((1..=20).contains(&frames), "{frames} frames in the second after waking");
            fleet.apply(NetworkChange::Heal);
            fleet.agree(1, 1..=3).await;
        });
    }
}
