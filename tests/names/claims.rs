//! Claims: at most k winners, and each of them is told.

use futures::StreamExt;
use futures::future::try_join_all;
use kset::sim::{NetworkChange, in_virtual_time};
use kset::{Claims, Error, NodeId, Quorum};
use tokio::time::sleep;

use crate::crew::{Crew, DELAY, SECOND, settle, soon, waits};

fn tasks(crew: &Crew, node: usize) -> Claims<bool> {
    crew.nodes[node].claims("tasks")
}

#[test]
fn of_claimants_with_one_value_only_the_winner_is_told_mine_also_after_a_restart() {
    in_virtual_time(async {
        let mut crew = Crew::of(3, 1).await;
        let claimants = |crew: &Crew| [tasks(crew, 1), tasks(crew, 2), tasks(crew, 1).with_key("second arm")];
        let mine = async |claimants: [Claims<bool>; 3]| {
            let claims = claimants.iter().map(|claimant| claimant.claim(1, "pallet-17", true));
            Vec::from_iter(soon(try_join_all(claims)).await.unwrap().iter().map(|claim| claim.is_mine()))
        };
        let at_first = mine(claimants(&crew)).await;
        assert_eq!(at_first.iter().filter(|&&is_mine| is_mine).count(), 1);
        crew.restart(1).await;
        crew.restart(2).await;
        assert_eq!(mine(claimants(&crew)).await, at_first);
    });
}

#[test]
fn two_winners_that_each_hear_of_the_other_first_are_both_told_in_the_end() {
    in_virtual_time(async {
        let crew = Crew::new(Quorum::at_most(4).k(2), 4, 2).await;
        let halves = [[0, 1, 4], [2, 3, 5]];
        for (a, b) in halves[0].into_iter().flat_map(|a| halves[1].map(|b| (a, b))) {
            crew.apply(NetworkChange::Disconnect(a, b));
        }
        settle().await;

        // Each claim reaches the voters of its half, whose decision reaches only the other claimant.
        let claimants = [tasks(&crew, 4), tasks(&crew, 5)];
        let mut watches = claimants.each_ref().map(|claimant| claimant.watch(1, "pallet-17"));
        let claims = try_join_all(claimants.iter().map(|claimant| claimant.claim(1, "pallet-17", true)));
        let (claims, ()) = tokio::join!(soon(claims), async {
            sleep(DELAY * 3 / 2).await;
            for (voter, own, other) in [(0, 4, 5), (1, 4, 5), (2, 5, 4), (3, 5, 4)] {
                crew.apply(NetworkChange::Disconnect(voter, own));
                crew.apply(NetworkChange::ConnectOneWay(voter, other));
            }
        });
        let first_winners: Vec<_> = claims.unwrap().iter().map(|claim| claim.winners[0].node).collect();
        assert_eq!(first_winners, [NodeId(5), NodeId(4)]);

        for node in 1..6 {
            crew.apply(NetworkChange::Connect(0, node));
        }
        settle().await;
        for watch in &mut watches {
            let claim = soon(watch.next()).await.unwrap().unwrap();
            assert_eq!((claim.is_mine(), claim.winners.len()), (true, 2));
        }
    });
}

#[test]
fn claims_are_listed_and_watched_by_number() {
    in_virtual_time(async {
        let crew = Crew::of(3, 1).await;
        let mut of_shift = tasks(&crew, 2).watch_all(1);
        for (node, number, name) in [(0, 1, "b"), (1, 2, "b"), (2, 1, "a")] {
            assert!(soon(tasks(&crew, node).claim(number, name, true)).await.unwrap().is_mine());
            if number == 1 {
                assert_eq!(soon(of_shift.next()).await.unwrap().unwrap().name, name);
            }
        }
        waits(of_shift.next()).await;
        let listed = tasks(&crew, 2).list(1).await.unwrap();
        let listed: Vec<_> = listed.iter().map(|claim| (&*claim.name, claim.is_mine())).collect();
        assert_eq!(listed, [("a", true), ("b", false)]);
        assert_eq!(tasks(&crew, 2).get(2, "a").await.unwrap(), None);

        tasks(&crew, 0).retire_below(2).await.unwrap();
        assert!(matches!(
            soon(of_shift.next()).await,
            Some(Err(Error::Retired { instance: 1, floor: 2, .. }))
        ));
        assert_eq!(tasks(&crew, 2).list(2).await.unwrap().len(), 1);
    });
}

#[test]
fn retired_claims_leave_nothing_behind_even_at_a_voter_that_never_opened_the_topic() {
    in_virtual_time(async {
        let mut crew = Crew::of(3, 1).await;
        let mut sizes = Vec::new();
        for shift in 0..4 {
            let (claimant, names) =
                (tasks(&crew, 1), Vec::from_iter((0..50).map(|name| format!("{shift}/{name}"))));
            soon(try_join_all(names.iter().map(|name| claimant.claim(shift, name, true)))).await.unwrap();
            sleep(SECOND).await;
            let full = crew.stores[2].size();
            if shift == 2 {
                crew.restart(2).await;
            }
            claimant.retire_below(shift + 1).await.unwrap();
            settle().await;
            sizes.push((full, crew.stores[2].size()));
        }
        assert!(sizes.iter().all(|&(full, left)| full > 5000 && left < 200), "{sizes:?}");
    });
}

#[test]
fn a_node_that_missed_the_retirement_cannot_win_a_retired_claim() {
    in_virtual_time(async {
        let mut crew = Crew::of(3, 1).await;
        crew.isolate(&[2]);
        assert!(soon(tasks(&crew, 0).claim(1, "pallet-17", true)).await.unwrap().is_mine());
        tasks(&crew, 0).retire_below(2).await.unwrap();
        sleep(SECOND).await;
        crew.nodes[0].shutdown().await;
        crew.restart(1).await;
        let late = tasks(&crew, 2);
        let (answer, ()) = tokio::join!(soon(late.claim(1, "pallet-17", true)), async { crew.heal() });
        assert!(matches!(answer, Err(Error::Retired { instance: 1, floor: 2, .. })), "{answer:?}");
    });
}
