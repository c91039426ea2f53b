//! Wiped disks, restored copies and shared ids, and the honest restarts that must not look like them.

use kset::sim::{Link, Network, NetworkChange, in_virtual_time};
use kset::storage::MemoryStorage;
use kset::{Alarm, Error, NodeId, Progress, Quorum};
use tokio::time::{Instant, sleep, timeout};

use crate::fleet::{Fleet, MILLISECOND, SECOND, never, soon};
use crate::probes::tap;

fn rules() -> [Quorum; 3] {
    [Quorum::at_most(3), Quorum::anchors([1, 2, 3]), Quorum::assumed(2)]
}

#[test]
fn a_wiped_voter_is_refused_and_stops_even_if_its_peers_have_restarted() {
    for (quorum, wiped) in rules().into_iter().zip([1, 2, 3]) {
        in_virtual_time(async {
            let fleet = Fleet::running(3, quorum).await;
            let others = || (1..=3).filter(|&id| id != wiped);
            fleet.crash(1..=3).await;
            fleet.start(others()).await;
            let node = fleet.stranger(wiped, 0).start().await.unwrap();
            let error = soon(node.propose(0, "forgetful".into())).await.unwrap_err();
            assert!(matches!(error, Error::IdInUse { id, .. } if id.0 == wiped), "{error}");
            fleet.agree(1, others()).await;
            for id in others() {
                assert!(
                    matches!(fleet.alarms(id).await[..], [Alarm::IdInUse { peer, .. }] if peer.0 == wiped)
                );
            }
        });
    }
}

#[test]
fn a_wiped_voter_behind_a_relay_makes_no_quorum() {
    in_virtual_time(async {
        let fleet = Fleet::running(3, Quorum::at_most(3)).await;
        fleet.crash([2, 3]).await;
        fleet.apply(NetworkChange::Disconnect(0, 1));
        // The relay meets the wiped voter first, and so carries its records.
        fleet.isolate(&[1]);
        let _wiped = fleet.stranger(2, 0).start().await.unwrap();
        fleet.launch(fleet.builder(4).voter(false)).await;
        sleep(SECOND).await;
        fleet.apply(NetworkChange::Heal);
        never(fleet.propose(1, 1)).await;
        assert!(matches!(fleet.alarms(1).await[..], [Alarm::IdInUse { peer: NodeId(2), .. }]));
    });
}

#[test]
fn a_wiped_voter_can_break_the_bound_among_strangers_and_is_found_out_on_contact() {
    in_virtual_time(async {
        let fleet = Fleet::new(Quorum::at_most(3));
        fleet.start([1, 2]).await;
        fleet.agree(0, [1, 2]).await;
        fleet.crash([2]).await;
        fleet.isolate(&[1]);
        fleet.start([3]).await;
        let wiped = fleet.stranger(2, 2).start().await.unwrap();
        assert_eq!(soon(wiped.propose(0, "second".into())).await.unwrap().value, "second");

        fleet.apply(NetworkChange::Heal);
        assert!(matches!(soon(wiped.stopped()).await, Error::IdInUse { .. }));
        sleep(10 * SECOND).await;
        let alarms = fleet.alarms(1).await;
        assert!(alarms.iter().any(|alarm| matches!(alarm, Alarm::IdInUse { .. })), "{alarms:?}");
        assert!(alarms.iter().any(|alarm| matches!(alarm, Alarm::BoundExceeded { instance: 0, .. })));
    });
}

#[test]
fn a_store_that_was_stopped_for_its_id_does_not_start_again_without_its_witnesses() {
    in_virtual_time(async {
        let (fleet, store) = (Fleet::running(2, Quorum::at_most(3)).await, MemoryStorage::new());
        let twin = |voter| fleet.stranger(2, 0).storage(store.clone()).voter(voter).start();
        assert!(matches!(soon(twin(true).await.unwrap().stopped()).await, Error::IdInUse { .. }));
        fleet.crash([1, 2]).await;
        for voter in [true, false] {
            assert!(matches!(twin(voter).await, Err(Error::IdInUse { id: NodeId(2), .. })));
        }
    });
}

#[test]
fn a_voter_that_has_lost_its_votes_does_not_count_the_replies_to_its_former_run() {
    for restores_a_copy in [false, true] {
        in_virtual_time(async {
            let fleet = Fleet::new(Quorum::at_most(3));
            let (transport, peer) = tap(fleet.network.endpoint(2));
            fleet.launch(fleet.builder(2).transport(transport)).await;
            fleet.start([1]).await;
            fleet.crash([1]).await;
            let store = if restores_a_copy { fleet.store(1).snapshot() } else { MemoryStorage::new() };
            peer.get().sent.clear();
            fleet.start([1]).await;
            fleet.agree(0, [1]).await;
            let replies: Vec<_> = peer.get().sent.drain(..).map(|(_, frame)| frame).collect();
            fleet.crash([1, 2]).await;

            // It takes the same ballot again, and then hears what node 2 had said.
            let (transport, own) = tap(fleet.network.endpoint(1));
            let node = fleet.stranger(1, 1).transport(transport).storage(store).start().await.unwrap();
            let delays = async {
                for frame in replies.iter().cycle().take(3 * replies.len()) {
                    sleep(100 * MILLISECOND).await;
                    own.get().inbox.as_ref().unwrap().deliver(frame.clone());
                }
            };
            let (answer, ()) = tokio::join!(timeout(60 * SECOND, node.propose(0, "second".into())), delays);
            assert!(!matches!(answer, Ok(Ok(_))), "{answer:?}");
        });
    }
}

#[test]
fn a_wiped_voter_that_hears_its_former_run_stops_though_it_has_met_strangers_first() {
    in_virtual_time(async {
        let fleet = Fleet::new(Quorum::at_most(3));
        let (transport, former) = tap(fleet.network.endpoint(1));
        fleet.launch(fleet.builder(1).transport(transport)).await;
        fleet.start([2]).await;
        fleet.agree(0, [1, 2]).await;
        sleep(SECOND).await;
        fleet.crash([1, 2]).await;

        let (transport, own) = tap(fleet.network.endpoint(1));
        let wiped = fleet.stranger(1, 1).transport(transport).start().await.unwrap();
        fleet.start([3]).await;
        sleep(SECOND).await;
        let (_, late_frame) = former.get().sent.pop().unwrap();
        own.get().inbox.as_ref().unwrap().deliver(late_frame);
        assert!(matches!(soon(wiped.stopped()).await, Error::IdInUse { .. }));
    });
}

#[test]
fn a_voter_abstains_for_as_long_as_a_twin_that_cannot_be_told_is_heard() {
    in_virtual_time(async {
        let fleet = Fleet::running(2, Quorum::at_most(3)).await;
        (1..=2).for_each(|id| fleet.apply(NetworkChange::Cut(id, 0)));
        let twin = fleet.stranger(1, 0).start().await.unwrap();
        sleep(SECOND).await;
        never(fleet.propose(1, 1)).await;
        assert_eq!(fleet.status(1).await.progress, Progress::IdInUse);
        twin.shutdown().await;
        fleet.learn(1, [1, 2]).await;
    });
}

/// Three voters, and a copy of the store of node 3 that lacks its last ten decisions.
async fn with_backup() -> (Fleet, MemoryStorage) {
    let fleet = Fleet::running(3, Quorum::at_most(3)).await;
    let backup = fleet.store(3).snapshot();
    for instance in 1..=10 {
        fleet.agree(instance, 1..=3).await;
        sleep(SECOND).await;
    }
    (fleet, backup)
}

/// Node 3 must stop on `backup`, and never start on it again.
async fn assert_stale(fleet: &Fleet, backup: MemoryStorage, voter: bool) {
    let restore = || fleet.stranger(3, 0).storage(backup.clone()).voter(voter).start();
    let error = soon(restore().await.unwrap().stopped()).await;
    assert!(matches!(error, Error::StaleState { id: NodeId(3), .. }), "{error}");
    assert!(matches!(restore().await, Err(Error::StaleState { .. })));
    fleet.agree(11, [1, 2]).await;
}

#[test]
fn a_copy_from_earlier_in_the_same_run_stops_for_good() {
    in_virtual_time(async {
        let (fleet, backup) = with_backup().await;
        fleet.crash([3]).await;
        assert_stale(&fleet, backup, true).await;
        assert!(matches!(fleet.alarms(1).await[..], [Alarm::StaleState { peer: NodeId(3), .. }]));
    });
}

#[test]
fn a_copy_from_an_earlier_run_stops_for_good() {
    in_virtual_time(async {
        let (fleet, backup) = with_backup().await;
        fleet.crash([3]).await;
        fleet.start([3]).await;
        sleep(SECOND).await;
        fleet.crash([3]).await;
        assert_stale(&fleet, backup, true).await;
    });
}

#[test]
fn a_copy_that_is_restored_after_a_power_cut_of_the_whole_fleet_stops_for_good() {
    in_virtual_time(async {
        let (fleet, backup) = with_backup().await;
        fleet.crash(1..=3).await;
        fleet.start([1, 2]).await;
        assert_stale(&fleet, backup, true).await;
    });
}

#[test]
fn a_copy_cannot_outgrow_the_evidence_as_a_non_voter() {
    in_virtual_time(async {
        let (fleet, backup) = with_backup().await;
        fleet.crash([3]).await;
        assert_stale(&fleet, backup, false).await;
    });
}

#[test]
fn an_old_copy_that_runs_beside_the_original_stops_both() {
    in_virtual_time(async {
        let (fleet, backup) = with_backup().await;
        assert_stale(&fleet, backup, true).await;
        // The original cannot know how the copy has voted in its name.
        assert!(matches!(soon(fleet.node(3).stopped()).await, Error::StaleState { .. }));
    });
}

#[test]
fn of_two_runs_on_equal_copies_one_stops() {
    in_virtual_time(async {
        let fleet = Fleet::running(3, Quorum::at_most(3)).await;
        let copy = fleet.stranger(3, 0).storage(fleet.store(3).snapshot()).start().await.unwrap();
        assert!(matches!(soon(fleet.node(3).stopped()).await, Error::StaleState { .. }));
        assert_eq!(soon(copy.propose(1, "copy".into())).await.unwrap().value, "copy");
    });
}

#[test]
fn a_newcomer_with_a_running_voters_id_stops_and_the_voter_goes_on() {
    for quorum in rules() {
        in_virtual_time(async {
            let fleet = Fleet::running(3, quorum).await;
            let twin = fleet.stranger(1, 0).start().await.unwrap();
            assert!(matches!(soon(twin.stopped()).await, Error::IdInUse { id: NodeId(1), .. }));
            fleet.agree(1, 1..=3).await;
            assert!(matches!(fleet.alarms(1).await[..], [Alarm::IdInUse { peer: NodeId(1), .. }]));
        });
    }
}

#[test]
fn a_voter_reports_a_non_voter_with_its_id() {
    in_virtual_time(async {
        let fleet = Fleet::running(3, Quorum::at_most(3)).await;
        let _twin = fleet.stranger(1, 0).voter(false).start().await.unwrap();
        fleet.agree(1, 1..=3).await;
        assert!(matches!(fleet.alarms(1).await[..], [Alarm::IdInUse { peer: NodeId(1), .. }]));
    });
}

#[test]
fn twins_that_start_together_are_never_two_votes() {
    for seed in 0..20 {
        in_virtual_time(async {
            let fleet = Fleet::on(Network::builder(4).seed(seed), Quorum::at_most(5));
            if seed % 2 == 0 {
                fleet.apply(NetworkChange::Disconnect(0, 2));
            }
            fleet.start([1, 2]).await;
            let twin = fleet.stranger(2, 0).start().await.unwrap();
            never(fleet.propose(1, 0)).await;
            let ends = [twin.status().await, fleet.node(2).status().await];
            assert!(
                ends.iter().any(|end| matches!(end, Err(Error::IdInUse { .. }))),
                "seed {seed}: {ends:?}"
            );
        });
    }
}

#[test]
fn after_a_long_run_everyone_restarts_and_decides_at_once() {
    in_virtual_time(async {
        let fleet = Fleet::running(5, Quorum::at_most(5)).await;
        for instance in 1..500 {
            fleet.agree(instance, [instance % 5 + 1]).await;
        }
        sleep(3600 * SECOND).await;
        fleet.crash(1..=5).await;
        fleet.start(1..=5).await;
        let restarted = Instant::now();
        fleet.agree(500, 1..=5).await;
        assert!(restarted.elapsed() < SECOND / 2, "{:?}", restarted.elapsed());
        fleet.agree(499, 1..=5).await;
        for id in 1..=5 {
            let status = fleet.status(id).await;
            assert_eq!((status.alarms, status.counters.dropped_refused), (vec![], 0));
        }
    });
}

#[test]
fn frames_that_outlive_their_senders_run_accuse_nobody() {
    for seed in 0..5 {
        println!("seed {seed}");
        in_virtual_time(async {
            let link = Link::default().jitter(30 * MILLISECOND).reordering(0.3).duplication(0.3).loss(0.1);
            let fleet = Fleet::on(Network::builder(4).link(link).seed(seed), Quorum::at_most(3));
            fleet.start(1..=3).await;
            for instance in 0..30 {
                let id = instance % 3 + 1;
                for _ in 0..3 {
                    let _ = tokio::time::timeout(15 * MILLISECOND, fleet.propose(id, instance)).await;
                    fleet.crash([id]).await;
                    fleet.start([id]).await;
                }
                fleet.agree(instance, 1..=3).await;
                for id in 1..=3 {
                    assert_eq!(fleet.alarms(id).await, []);
                }
            }
        });
    }
}
