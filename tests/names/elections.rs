//! Elections: somebody leads, and is replaced.

use std::time::Duration;

use futures::future::{join_all, select_all};
use futures::{FutureExt, StreamExt};
use kset::sim::{Link, NetworkChange, in_virtual_time};
use kset::{Election, Error, Lease, NodeId, Progress, Quorum, Reluctance};
use tokio::task::{JoinHandle, spawn_local};
use tokio::time::{Instant, sleep, timeout};

use crate::crew::{Crew, DELAY, SECOND, settle, soon, waits};

const LEASE: Duration = Duration::from_secs(2);

fn election(crew: &Crew, node: usize) -> Election<usize> {
    crew.nodes[node].election("dispatcher").lease_time(LEASE)
}

async fn lead(crew: &Crew, node: usize) -> Lease {
    soon(election(crew, node).campaign(node)).await.unwrap()
}

/// Campaigns in the background.
fn stand(election: Election<usize>) -> JoinHandle<Lease> {
    spawn_local(async move { election.campaign(0).await.unwrap() })
}

async fn observed(crew: &Crew, node: usize) -> Option<usize> {
    election(crew, node).observe().next().await.unwrap().unwrap().map(|leader| leader.payload)
}

#[test]
fn a_dead_leader_is_replaced_within_the_lease_time_and_300_ms() {
    // Node 0 also leads the detectors, and the death comes at each point between two renewals.
    for (dead, wait) in [0, 1].into_iter().flat_map(|dead| (0..500).step_by(45).map(move |wait| (dead, wait)))
    {
        in_virtual_time(async {
            let crew = Crew::of(5, 1).await;
            let old = lead(&crew, dead).await;
            let next = stand(election(&crew, 3));
            sleep(LEASE + Duration::from_millis(wait)).await;
            assert!(old.is_sole() && !next.is_finished());

            let death = Instant::now();
            crew.nodes[dead].shutdown().await;
            assert!(!old.is_held());
            let new = soon(next).await.unwrap();
            assert!(death.elapsed() <= LEASE + Duration::from_millis(300), "{:?}", death.elapsed());
            assert!(new.token() > old.token());
        });
    }
}

#[test]
fn a_leader_that_resigns_is_replaced_within_three_round_trips() {
    in_virtual_time(async {
        let crew = Crew::of(5, 1).await;
        let old = lead(&crew, 1).await;
        let next = stand(election(&crew, 3));
        settle().await;
        let start = Instant::now();
        old.resign().await;
        assert_eq!(start.elapsed(), 2 * DELAY);
        assert!(soon(next).await.unwrap().is_held());
        assert!(start.elapsed() <= 6 * DELAY, "{:?}", start.elapsed());
    });
}

#[test]
fn the_election_stays_taken_while_a_clone_of_a_resigned_lease_may_be_at_work() {
    for is_dropped in [true, false] {
        in_virtual_time(async {
            let crew = Crew::of(3, 1).await;
            let lease = lead(&crew, 1).await;
            let (at_work, next) = (lease.clone(), stand(election(&crew, 2)));
            settle().await;
            let resigning = spawn_local(lease.resign());
            timeout(DELAY, at_work.lost()).await.unwrap();
            sleep(LEASE / 2).await;
            assert!(!at_work.is_held() && !next.is_finished() && !resigning.is_finished());

            let _kept = (!is_dropped).then_some(at_work);
            timeout(if is_dropped { 10 * DELAY } else { LEASE }, next).await.unwrap().unwrap().resign().await;
            assert_eq!(resigning.is_finished(), is_dropped);
        });
    }
}

#[test]
fn each_part_with_a_quorum_gets_a_leader_and_one_stays_for_good_when_they_meet() {
    in_virtual_time(async {
        let crew = Crew::of(5, 2).await;
        let first = lead(&crew, 0).await;
        assert!(first.is_sole());
        crew.isolate(&[3, 4]);
        let second = lead(&crew, 4).await;
        assert!(first.is_held() && !first.is_sole() && !second.is_sole());
        assert_eq!((observed(&crew, 1).await, observed(&crew, 3).await), (Some(0), Some(4)));

        crew.heal();
        soon(first.lost()).await;
        drop(first);
        // The loser's former supporters are a quorum, and must not elect it again.
        waits(election(&crew, 0).campaign(0)).await;
        assert!(second.is_sole());
        assert_eq!(join_all((0..5).map(|node| observed(&crew, node))).await, [Some(4); 5]);
    });
}

#[test]
fn a_leader_that_learns_of_a_higher_token_whose_holder_is_gone_writes_a_higher_one() {
    in_virtual_time(async {
        let crew = Crew::of(5, 2).await;
        let lasting = lead(&crew, 0).await;
        crew.isolate(&[3, 4]);
        let mut highest = lasting.token();
        for _ in 0..3 {
            highest = lead(&crew, 4).await.token();
        }
        assert_eq!((lasting.token().version(), highest.version()), (1, 4));
        crew.nodes[4].shutdown().await;
        settle().await;
        crew.heal();
        settle().await;
        assert!(lasting.is_held() && lasting.token() > highest);
    });
}

#[test]
fn a_strict_election_has_no_leader_in_a_minority_and_says_why() {
    in_virtual_time(async {
        let crew = Crew::of(5, 2).await;
        let strict = |node: usize| crew.nodes[node].strict().election::<usize>("lifter").lease_time(LEASE);
        let old = soon(strict(4).campaign(4)).await.unwrap();
        let (in_minority, in_majority) = (stand(strict(3)), stand(strict(1)));
        settle().await;
        let progress = async || crew.nodes[3].status().await.unwrap().progress;
        assert!(matches!(progress().await, Progress::AwaitingVacancy { holder: NodeId(4), .. }));

        crew.isolate(&[3, 4]);
        let new = soon(in_majority).await.unwrap();
        assert!(new.is_sole() && !old.is_held());
        settle().await;
        assert!(!in_minority.is_finished());
        assert!(matches!(progress().await, Progress::NoSupport { needed: 3, .. }));
    });
}

#[test]
fn a_vacancy_goes_to_the_highest_priority_and_then_to_the_longest_wait_and_nobody_is_unseated() {
    in_virtual_time(async {
        let crew = Crew::of(5, 1).await;
        let mut lease = lead(&crew, 0).await;
        let mut waiting = vec![stand(election(&crew, 4)), stand(election(&crew, 3).priority(7))];
        for expected in [3, 4, 1] {
            settle().await;
            assert!(lease.is_held());
            drop(lease);
            let (next, _, rest) = soon(select_all(waiting)).await;
            lease = next.unwrap();
            assert_eq!(lease.token().node(), NodeId(expected));
            settle().await;
            waiting = rest;
            waiting.push(stand(election(&crew, 1)));
        }
    });
}

#[test]
fn of_many_that_campaign_at_once_one_leads() {
    for k in [1, 2, 4] {
        in_virtual_time(async {
            let crew = Crew::of(5, k).await;
            let candidates = Vec::from_iter((0..10).map(|node| stand(election(&crew, node % 5))));
            settle().await;
            let leases = candidates.into_iter().filter_map(FutureExt::now_or_never).map(Result::unwrap);
            assert_eq!(leases.filter(Lease::is_held).count(), 1, "k = {k}");
        });
    }
}

#[test]
fn a_candidate_that_cannot_hear_does_not_block_the_others() {
    in_virtual_time(async {
        let crew = Crew::new(Quorum::at_most(3), 3, 1).await;
        (0..3).for_each(|voter| crew.apply(NetworkChange::Cut(voter, 3)));
        let _deaf = stand(election(&crew, 3).priority(9));
        settle().await;
        for _ in 0..5 {
            timeout(LEASE, election(&crew, 1).campaign(1)).await.unwrap().unwrap().resign().await;
        }
    });
}

#[test]
fn a_non_voter_leads_and_does_so_again_after_losing_its_store() {
    in_virtual_time(async {
        let mut crew = Crew::new(Quorum::at_most(3), 3, 1).await;
        let mut changes = election(&crew, 0).observe();
        assert_eq!(changes.next().await.unwrap().unwrap(), None);
        let old = lead(&crew, 3).await;
        assert_eq!(soon(changes.next()).await.unwrap().unwrap().unwrap().token, old.token());
        crew.stores[3] = Default::default();
        crew.restart(3).await;
        assert_eq!(soon(changes.next()).await.unwrap().unwrap(), None);
        assert!(lead(&crew, 3).await.token() > old.token());
    });
}

#[test]
fn restarted_voters_support_nobody_until_the_old_lease_is_over_and_say_so() {
    in_virtual_time(async {
        let mut crew = Crew::of(3, 1).await;
        let old = soon(election(&crew, 0).lease_time(10 * LEASE).campaign(0)).await.unwrap();
        settle().await;
        crew.isolate(&[0]);
        crew.restart(1).await;
        crew.restart(2).await;
        let next = stand(election(&crew, 2));
        sleep(3 * LEASE).await;
        assert!(old.is_held() && !next.is_finished());
        let status = crew.nodes[2].status().await.unwrap();
        assert_eq!(status.supports_nobody_for, Some(7 * LEASE));
        assert!(matches!(
            status.progress,
            Progress::NoSupport { reluctance: Some(Reluctance::Restarted), .. }
        ));
        assert!(soon(next).await.unwrap().is_held() && !old.is_held());
    });
}

#[test]
fn a_campaign_that_is_polled_late_returns_no_lease_that_has_run_out() {
    in_virtual_time(async {
        let crew = Crew::of(3, 1).await;
        let election = election(&crew, 1);
        let mut campaign = Box::pin(election.campaign(1));
        for _ in 0..2 {
            assert!((&mut campaign).now_or_never().is_none());
            sleep(DELAY).await;
        }
        settle().await;
        crew.isolate(&[1]);
        settle().await;
        waits(&mut campaign).await;
        crew.heal();
        let lease = soon(campaign).await.unwrap();
        assert_eq!((lease.is_held(), lease.token().version()), (true, 2));
    });
}

#[test]
fn a_leader_keeps_its_lease_for_a_day_at_20_percent_loss_and_writes_nothing() {
    in_virtual_time(async {
        let crew = Crew::of(3, 1).await;
        let lease = soon(crew.nodes[1].election("dispatcher").campaign(())).await.unwrap();
        settle().await;
        let commits =
            || join_all(crew.nodes.iter().map(async |node| node.status().await.unwrap().counters.commits));
        let before = commits().await;
        crew.apply(NetworkChange::AllLinks(Link::default().latency(DELAY).loss(0.2)));
        assert!(timeout(24 * 3600 * SECOND, lease.lost()).await.is_err());
        assert_eq!((commits().await, lease.token().version()), (before, 1));
    });
}

#[test]
fn lease_times_that_cannot_work_are_refused_with_the_range_that_does() {
    in_virtual_time(async {
        let crew = Crew::of(3, 1).await;
        for asked in [Duration::ZERO, Duration::from_millis(799), 61 * SECOND, Duration::MAX] {
            let error = election(&crew, 0).lease_time(asked).campaign(0).await.unwrap_err();
            let range = "between 800ms, which follows from the `Timing`, and 60s, the `max_lease_time`";
            assert!(error.to_string().ends_with(range) && !error.is_fatal(), "{error}");
        }
        for asked in [Duration::from_millis(800), 60 * SECOND] {
            soon(election(&crew, 0).lease_time(asked).campaign(0)).await.unwrap().resign().await;
        }
        assert!(crew.nodes[0].settings().await.unwrap().is_empty());
        let as_setting = crew.nodes[0].setting("dispatcher").set(1).await;
        assert!(matches!(as_setting, Err(Error::TopicDiffers { .. })));

        let assumed = Crew::new(Quorum::assumed(2), 3, 0).await;
        assert!(matches!(election(&assumed, 0).campaign(0).await, Err(Error::NoWideSets { .. })));
    });
}

#[test]
fn a_node_with_too_many_campaigns_refuses_more_until_one_ends() {
    in_virtual_time(async {
        let crew = Crew::of(1, 1).await;
        let waiting = Vec::from_iter((0..4096).map(|_| stand(election(&crew, 0))));
        sleep(DELAY).await;
        let other = crew.nodes[0].election("other");
        assert!(matches!(other.campaign(()).await, Err(Error::TooManyCampaigns { limit: 4096, .. })));
        waiting[4095].abort();
        sleep(DELAY).await;
        assert!(soon(other.campaign(())).await.unwrap().is_held());
    });
}

#[test]
fn the_time_that_remains_of_a_lease_is_nobody_elses_even_if_its_node_restarts() {
    for wait in (0..500).step_by(100) {
        in_virtual_time(async {
            let mut crew = Crew::of(5, 1).await;
            let old = lead(&crew, 1).await;
            let elsewhere = stand(election(&crew, 3));
            sleep(LEASE + Duration::from_millis(wait)).await;
            let remaining = old.remaining().unwrap();
            assert!(LEASE / 2 < remaining && remaining <= LEASE * 4 / 5, "{remaining:?}");

            let lent_until = Instant::now() + remaining;
            crew.restart(1).await;
            assert_eq!(old.remaining(), None);
            drop(old);
            let (_new, ..) = soon(select_all([elsewhere, stand(election(&crew, 1))])).await;
            assert!(Instant::now() >= lent_until);
        });
    }
}

#[test]
fn every_node_lists_the_leaders_that_it_hears() {
    in_virtual_time(async {
        let crew = Crew::of(3, 1).await;
        let second = lead(&crew, 1).await;
        let first = soon(crew.nodes[0].strict().election("crane").campaign(())).await.unwrap();
        let listed = async || {
            settle().await;
            let leaders = crew.nodes[2].leaders().await.unwrap();
            Vec::from_iter(leaders.into_iter().map(|leader| (leader.name, leader.strict, leader.token)))
        };
        let crane = ("crane".to_owned(), true, first.token());
        assert_eq!(listed().await, [crane.clone(), ("dispatcher".to_owned(), false, second.token())]);
        second.resign().await;
        assert_eq!(listed().await, [crane]);
    });
}
