//! Strict topics: one value, in a cluster whose other topics go on in a minority.

use futures::future::join_all;
use kset::sim::{NetworkChange, in_virtual_time};
use kset::{Progress, Quorum, Setting};
use tokio::time::{Instant, sleep};

use crate::crew::{Crew, DELAY, SECOND, settle, soon, waits};

fn gate(crew: &Crew, node: usize) -> Setting<u32> {
    crew.nodes[node].strict().setting("gate")
}

#[test]
fn a_minority_waits_in_a_strict_topic_says_why_and_goes_on_in_the_others() {
    in_virtual_time(async {
        let crew = Crew::of(5, 2).await;
        crew.isolate(&[0, 1]);
        let lifts = |node: usize| crew.nodes[node].strict().claims::<u8>("lifts");
        waits(lifts(0).claim(1, "pallet-17", 0)).await;
        let status = crew.nodes[0].status().await.unwrap();
        assert!(matches!(status.progress, Progress::NoMajority { in_reach: 2, needed: 3, .. }), "{status}");
        assert_eq!(status.highest_round, 1);
        assert!(soon(crew.nodes[0].claims::<u8>("tasks").claim(1, "pallet-17", 0)).await.unwrap().is_mine());

        assert!(soon(lifts(4).claim(1, "pallet-17", 4)).await.unwrap().is_mine());
        crew.heal();
        settle().await;
        let claim = soon(lifts(0).claim(1, "pallet-17", 0)).await.unwrap();
        assert_eq!((claim.is_mine(), claim.winners.len()), (false, 1));
    });
}

#[test]
fn strict_proposals_that_wait_in_a_minority_do_not_hold_up_others() {
    in_virtual_time(async {
        let crew = Crew::of(5, 2).await;
        crew.isolate(&[0, 1]);
        waits(
            crew.nodes[0].strict().topic::<u8>("plan").propose_all((0..5000).map(|instance| (instance, 0))),
        )
        .await;
        soon(crew.nodes[0].propose(0, "ordinary".into())).await.unwrap();
    });
}

#[test]
fn with_two_sites_a_strict_topic_needs_both() {
    in_virtual_time(async {
        let crew = Crew::new(Quorum::anchors([0, 1, 2]).or(Quorum::anchors([3, 4, 5])), 6, 0).await;
        crew.isolate(&[0, 1, 2, 3]);
        waits(gate(&crew, 0).set(1)).await;
        crew.isolate(&[1, 2, 3, 4]);
        soon(gate(&crew, 4).set(2)).await.unwrap();
        assert_eq!(soon(gate(&crew, 1).get_fresh()).await.unwrap().value, Some(2));
    });
}

#[test]
fn a_fresh_read_finishes_a_version_that_only_its_dead_writer_knew_to_be_decided() {
    for restarts_the_holder in [false, true] {
        in_virtual_time(async {
            let mut crew = Crew::of(3, 1).await;
            soon(gate(&crew, 0).set(5)).await.unwrap();
            sleep(SECOND).await;
            crew.isolate(&[2]);
            // Node 1 hears the write, and then nothing more of node 0.
            let cut = async {
                sleep(DELAY * 3 / 2).await;
                crew.apply(NetworkChange::Cut(0, 1));
            };
            let writer = gate(&crew, 0);
            assert_eq!(tokio::join!(soon(writer.set(6)), cut).0.unwrap(), 2);
            crew.nodes[0].shutdown().await;
            if restarts_the_holder {
                crew.restart(1).await;
            }
            crew.isolate(&[0]);
            assert_eq!(gate(&crew, 1).get().await.unwrap().value, Some(5));
            assert_eq!(soon(gate(&crew, 2).get_fresh()).await.unwrap().value, Some(6));
        });
    }
}

/// Node 2 has just come back. It knows version 1, and the others have reached version 3.
async fn with_a_stale_node() -> Crew {
    let crew = Crew::of(3, 1).await;
    soon(gate(&crew, 2).set(5)).await.unwrap();
    crew.isolate(&[2]);
    for value in [6, 7] {
        soon(gate(&crew, 0).set(value)).await.unwrap();
    }
    sleep(2 * DELAY).await;
    crew.heal();
    assert_eq!(gate(&crew, 2).get().await.unwrap().version, 1);
    crew
}

#[test]
fn a_stale_node_asks_before_it_says_that_a_version_differs() {
    in_virtual_time(async {
        let crew = with_a_stale_node().await;
        assert_eq!(soon(gate(&crew, 2).compare_and_set(3, 8)).await.unwrap(), 4);
    });
}

#[test]
fn a_stale_node_asks_before_it_declines_an_update() {
    in_virtual_time(async {
        let crew = with_a_stale_node().await;
        let updated = soon(gate(&crew, 2).update(|old| (old == Some(7)).then_some(8))).await.unwrap();
        assert_eq!((updated.version, updated.value), (4, Some(8)));
    });
}

#[test]
fn answers_to_an_earlier_read_do_not_make_a_later_one_fresh() {
    in_virtual_time(async {
        let crew = Crew::of(3, 1).await;
        soon(gate(&crew, 0).set(5)).await.unwrap();
        assert_eq!(soon(gate(&crew, 2).get_fresh()).await.unwrap().value, Some(5));
        crew.isolate(&[2]);
        soon(gate(&crew, 0).set(6)).await.unwrap();
        waits(gate(&crew, 2).get_fresh()).await;
        crew.heal();
        assert_eq!(soon(gate(&crew, 2).get_fresh()).await.unwrap().value, Some(6));
    });
}

#[test]
fn a_voter_keeps_its_vote_in_a_claim_though_it_retires_earlier_ones_as_a_non_voter() {
    in_virtual_time(async {
        let mut crew = Crew::of(3, 1).await;
        let lifts = |crew: &Crew, node: usize| crew.nodes[node].strict().claims::<()>("lifts");
        crew.isolate(&[1]);
        // Node 2 hears the read and the write, and not the decision.
        let first = lifts(&crew, 0);
        let (claim, ()) = tokio::join!(soon(first.claim(12, "pallet-17", ())), async {
            sleep(DELAY * 7 / 2).await;
            crew.apply(NetworkChange::Cut(0, 2));
        });
        assert!(claim.unwrap().is_mine());
        crew.nodes[0].shutdown().await;

        for voters in [2, 3] {
            crew.voters = voters;
            crew.restart(2).await;
            lifts(&crew, 2).retire_below(10).await.unwrap();
            sleep(SECOND).await;
        }
        crew.restart(2).await;
        let second = lifts(&crew, 1);
        let (claim, ()) = tokio::join!(soon(second.claim(12, "pallet-17", ())), async { crew.heal() });
        assert!(!claim.unwrap().is_mine());
    });
}

#[test]
fn fresh_reads_of_more_settings_than_fit_in_a_probe_take_turns() {
    in_virtual_time(async {
        let crew = Crew::of(3, 1).await;
        let read = async |name: usize| {
            let (setting, start) = (crew.nodes[1].strict().setting::<u8>(&name.to_string()), Instant::now());
            setting.get_fresh().await.unwrap();
            let first_took = start.elapsed();
            while start.elapsed() < 20 * DELAY {
                setting.get_fresh().await.unwrap();
            }
            first_took
        };
        assert!(join_all((0..900).map(read)).await.into_iter().max().unwrap() <= 10 * DELAY);
    });
}
