//! What carries over from one era to the next.

use futures::future::{join, try_join_all};
use kset::sim::{NetworkChange, in_virtual_time};
use kset::{Error, Progress, Quorum, Role};
use tokio::time::{Instant, sleep, timeout};

use crate::fleet::{Fleet, MILLISECOND, SECOND, never, soon};

/// Nodes 4 to 6 take the seats of 1 to 3, which are then gone for good.
async fn replace_all(fleet: &Fleet) {
    fleet.join(4..=6).await;
    for old in 1..=3 {
        soon(fleet.members(4).replace(old, old + 3)).await.unwrap();
        fleet.crash([old]).await;
    }
}

#[test]
fn claims_settings_and_topics_carry_over_with_their_floors() {
    in_virtual_time(async {
        let fleet = Fleet::running(3, Quorum::at_most(3)).await;
        let node = fleet.node(1);
        let tasks = node.claims::<u32>("tasks");
        soon(try_join_all((0..300).map(|n| {
            let tasks = &tasks;
            async move { tasks.claim(0, &format!("pallet {n}"), n).await }
        })))
        .await
        .unwrap();
        for channel in 0..5 {
            soon(node.strict().setting("channel").set(channel)).await.unwrap();
        }
        let plans = node.topic::<String>("plans");
        soon(plans.propose_all((0..500).map(|n| (n, "x".repeat(n as usize * 10))))).await.unwrap();
        plans.retire_below(100).await.unwrap();
        replace_all(&fleet).await;

        let node = fleet.node(6);
        assert!(!soon(node.claims::<u32>("tasks").claim(0, "pallet 299", 0)).await.unwrap().is_mine());
        assert_eq!(soon(node.strict().setting::<u32>("channel").get_fresh()).await.unwrap().value, Some(4));
        let plans = node.topic::<String>("plans");
        assert_eq!(soon(plans.propose(499, "new".into())).await.unwrap().value.len(), 4990);
        assert!(matches!(plans.propose(99, "new".into()).await, Err(Error::Retired { floor: 100, .. })));
    });
}

#[test]
fn proposals_that_are_open_across_changes_are_all_decided() {
    in_virtual_time(async {
        let fleet = Fleet::running(3, Quorum::at_most(3)).await;
        fleet.launch(fleet.builder(7).voter(false)).await;
        let load = async {
            for first in (1..3000).step_by(10) {
                fleet.decide_all(7, first..first + 10).await;
            }
        };
        join(load, replace_all(&fleet)).await;
        for instance in 1..3000 {
            fleet.learn(instance, 4..=6).await;
        }
    });
}

#[test]
fn a_voters_floor_binds_the_next_voters_and_a_visitors_does_not() {
    in_virtual_time(async {
        let fleet = Fleet::running(3, Quorum::at_most(3)).await;
        fleet.launch(fleet.builder(7).voter(false)).await.retire_below(1000).await.unwrap();
        fleet.agree(5, 1..=3).await;
        for id in 1..=3 {
            fleet.node(id).retire_below(10).await.unwrap();
        }
        replace_all(&fleet).await;
        fleet.crash(4..=6).await;
        fleet.start(4..=6).await;
        assert!(matches!(soon(fleet.propose(4, 5)).await, Err(Error::QuorumRetired { instance: 5, .. })));
        fleet.agree(10, 4..=6).await;
    });
}

#[test]
fn new_voters_wait_out_a_long_lease_that_they_have_never_seen() {
    in_virtual_time(async {
        let fleet = Fleet::running(3, Quorum::at_most(3)).await;
        let holder = fleet.launch(fleet.builder(7).voter(false)).await;
        let old = soon(holder.election("job").lease_time(60 * SECOND).campaign(7)).await.unwrap();
        fleet.isolate(&[7]);
        replace_all(&fleet).await;
        fleet.reach(6, 3, Role::Voter).await;
        let wait = fleet.status(6).await.supports_nobody_for;
        assert!(old.is_held() && wait > Some(50 * SECOND), "{wait:?}");
        let campaign = fleet.node(4).election("job").lease_time(2 * SECOND);
        let new = timeout(90 * SECOND, campaign.campaign(4)).await.unwrap().unwrap();
        assert!(!old.is_held() && new.token() > old.token());
        assert!(new.token().to_string().starts_with("0000000000000003-0000000000000002-"), "{}", new.token());
    });
}

#[test]
fn a_leader_keeps_the_time_that_it_was_given_and_no_more() {
    in_virtual_time(async {
        let fleet = Fleet::running(3, Quorum::at_most(3)).await;
        let election = |id| fleet.node(id).election("job").lease_time(10 * SECOND);
        let (lease, began) = (soon(election(1).campaign(1)).await.unwrap(), Instant::now());
        soon(fleet.members(1).set_k(1)).await.unwrap();
        soon(lease.lost()).await;
        assert!((7 * SECOND..=8 * SECOND).contains(&began.elapsed()), "{:?}", began.elapsed());
        drop(lease);
        let _next = soon(election(2).campaign(2)).await.unwrap();
        assert!((10 * SECOND..11 * SECOND).contains(&began.elapsed()), "{:?}", began.elapsed());
    });
}

/// A split at each moment of a change, in steps of a message delay. Some leave both sides sealed and short.
#[test]
fn a_split_at_any_moment_of_a_change_ends_with_the_heal() {
    in_virtual_time(async {
        let mut stuck = 0;
        for delay in (0..40).map(|step| step * MILLISECOND) {
            let fleet = Fleet::running(3, Quorum::at_most(3)).await;
            fleet.join([4]).await;
            sleep(SECOND).await;
            let change = actix::spawn(fleet.members(1).replace(3, 4).patience(600 * SECOND).into_future());
            sleep(delay).await;
            let _ = timeout(MILLISECOND, fleet.propose(3, 1)).await;
            fleet.apply(NetworkChange::Split(vec![vec![1, 4], vec![2, 3]]));
            let _ =
                timeout(SECOND, try_join_all((1..=4).flat_map(|id| [1, 2].map(|n| fleet.propose(id, n)))))
                    .await;
            stuck += usize::from(matches!(fleet.status(4).await.progress, Progress::HandingOver(_)));
            fleet.apply(NetworkChange::Heal);
            soon(change).await.unwrap().unwrap();
            fleet.agree(1, 1..=4).await;
            fleet.agree(2, 1..=4).await;
        }
        assert!(stuck > 0, "no split came in the hand-over");
    });
}

#[test]
fn a_voter_that_ran_without_its_vote_offers_no_state() {
    in_virtual_time(async {
        let fleet = Fleet::running(3, Quorum::at_most(3)).await;
        fleet.crash([3]).await;
        fleet.launch(fleet.builder(3).voter(false)).await;
        soon(fleet.members(1).set_k(1)).await.unwrap();
        fleet.reach(3, 1, Role::NonVoter).await;
        fleet.crash([2]).await;
        never(fleet.propose(1, 1)).await;
        fleet.crash([3]).await;
        fleet.start([3]).await;
        fleet.learn(1, [1, 3]).await;
    });
}

#[test]
fn the_floor_of_a_removed_voter_does_not_reach_a_later_joiner() {
    in_virtual_time(async {
        let fleet = Fleet::running(2, Quorum::at_most(2)).await;
        soon(fleet.members(1).remove(2)).await.unwrap();
        fleet.node(2).retire_below(1000).await.unwrap();
        // The joiner hears the removed voter first.
        fleet.isolate(&[1]);
        fleet.join([3]).await;
        let heal = async {
            sleep(SECOND).await;
            fleet.apply(NetworkChange::Heal);
        };
        join(soon(fleet.members(3).add(3)), heal).await.0.unwrap();
        fleet.agree(1, [1, 3]).await;
    });
}
