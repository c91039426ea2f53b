//! Changing the voters and k: what works, and what is refused.

use futures::StreamExt;
use futures::future::join;
use kset::sim::{Network, NetworkChange, in_virtual_time};
use kset::{Alpha, Detector, Error, Quorum, QuorumOrder, Role};
use tokio::time::sleep;

use crate::fleet::{Fleet, SECOND, ids, never, refusal, soon};

#[test]
fn every_voter_is_replaced_and_no_decision_is_lost() {
    in_virtual_time(async {
        for quorum in [Quorum::at_most(3), Quorum::anchors([1, 2, 3]), Quorum::at_most(3).k(4).lanes(2)] {
            let fleet = Fleet::running(3, quorum).await;
            for old in 1..=3 {
                fleet.decide_all(old, old * 100..old * 100 + 70).await;
                fleet.join([old + 3]).await;
                let members = soon(fleet.members(old).replace(old, old + 3)).await.unwrap();
                assert_eq!((members.era, members.role), (old, Role::Removed));
                assert_eq!(ids(&members.voters), [old + 1, old + 2, old + 3]);
                fleet.crash([old]).await;
            }
            fleet.crash(4..=6).await;
            fleet.start(4..=6).await;
            for instance in [0, 100, 269, 369] {
                fleet.learn(instance, 4..=6).await;
            }
            fleet.crash([4]).await;
            fleet.agree(1, [5, 6]).await;
            assert_eq!(fleet.alarms(5).await, []);
        }
    });
}

#[test]
fn a_dead_voter_is_replaced_from_a_node_that_does_not_vote() {
    in_virtual_time(async {
        let fleet = Fleet::running(3, Quorum::at_most(3)).await;
        fleet.crash([1]).await;
        fleet.join([4]).await;
        assert_eq!(fleet.status(4).await.members.role, Role::Joiner);
        soon(fleet.members(4).replace(1, 4)).await.unwrap();
        fleet.reach(4, 1, Role::Voter).await;
        fleet.crash([2]).await;
        fleet.agree(1, [3, 4]).await;
    });
}

#[test]
fn a_higher_k_lets_a_minority_decide_and_a_lower_one_stops_it() {
    in_virtual_time(async {
        let fleet = Fleet::running(5, Quorum::at_most(5)).await;
        assert_eq!(soon(fleet.members(1).set_k(2)).await.unwrap().k, 2);
        fleet.k.set(2);
        sleep(SECOND).await;
        fleet.isolate(&[4, 5]);
        assert_ne!(soon(fleet.propose(1, 1)).await.unwrap(), soon(fleet.propose(5, 1)).await.unwrap());
        fleet.apply(NetworkChange::Heal);
        soon(fleet.members(5).set_k(1)).await.unwrap();
        sleep(SECOND).await;
        fleet.isolate(&[4, 5]);
        never(fleet.propose(5, 2)).await;
        assert_eq!((fleet.node(1).rivals(1).await.unwrap().len(), fleet.alarms(1).await), (1, vec![]));
    });
}

#[test]
fn a_node_that_was_away_for_many_eras_catches_up_and_a_removed_one_goes_on_without_a_vote() {
    in_virtual_time(async {
        let fleet = Fleet::running(5, Quorum::at_most(5)).await;
        fleet.crash([4, 5]).await;
        soon(fleet.members(1).remove(5)).await.unwrap();
        fleet.join([6]).await;
        for round in 1..=60 {
            soon(fleet.members(2).add(6)).await.unwrap();
            fleet.agree(round, [6]).await;
            soon(fleet.members(3).remove(6)).await.unwrap();
        }
        fleet.start([4, 5]).await;
        fleet.reach(4, 121, Role::Voter).await;
        fleet.reach(5, 121, Role::Removed).await;
        fleet.crash([1]).await;
        fleet.learn(60, [4, 5]).await;
        fleet.agree(101, [4, 5]).await;
        fleet.crash([2]).await;
        never(fleet.propose(5, 102)).await;
    });
}

#[test]
fn voters_are_changed_on_a_one_way_ring() {
    in_virtual_time(async {
        let fleet = Fleet::on(Network::builder(5), Quorum::at_most(3));
        for (from, to) in (0..5).flat_map(|from| (0..5).map(move |to| (from, to))) {
            if from != to && (from == 0 || to != from % 4 + 1) {
                fleet.apply(NetworkChange::DisconnectOneWay(from, to));
            }
        }
        fleet.start(1..=3).await;
        fleet.join([4]).await;
        fleet.agree(0, 1..=4).await;
        soon(fleet.members(2).replace(1, 4)).await.unwrap();
        fleet.reach(4, 1, Role::Voter).await;
        fleet.agree(1, 1..=4).await;
        let polled = soon(fleet.members(1).poll()).await.unwrap();
        assert_eq!((ids(&polled.in_reach), polled.may_fail), (vec![2, 3, 4], Some(1)));
    });
}

#[test]
fn a_joiner_takes_the_site_of_its_colleague() {
    in_virtual_time(async {
        let fleet = Fleet::running(4, Quorum::anchors([1, 2, 3]).or(Quorum::anchors([4]))).await;
        fleet.join([5, 6]).await;
        assert!(refusal(fleet.members(1).add(5)).await.contains("several sites"));
        soon(fleet.members(1).add_beside(5, 4)).await.unwrap();
        soon(fleet.members(1).add_beside(6, 5)).await.unwrap();
        sleep(SECOND).await;
        fleet.isolate(&[5, 6]);
        fleet.agree(1, [6]).await;
        fleet.agree(1, [1]).await;
    });
}

#[test]
fn each_bad_change_names_its_cause_and_the_cluster_goes_on() {
    in_virtual_time(async {
        let fleet = Fleet::running(3, Quorum::at_most(3)).await;
        fleet.launch(fleet.builder(5).voter(false)).await;
        let members = fleet.members(1);
        let cases = [
            (members.add(44), "node 44 does not answer"),
            (members.add(2), "id 2 has a seat already"),
            (members.add(5), "node 5 runs as a non-voter"),
            (members.remove(7), "node 7 is no voter"),
            (members.replace(7, 5), "node 7 is no voter"),
            (members.set_k(0), "cannot give k = 0; choose 1 to 3"),
            (members.set_k(usize::MAX), "choose 1 to 3"),
            (members.recover(), "must name the voters that are lost"),
        ];
        for (instance, (change, words)) in (1..).zip(cases) {
            let error = refusal(change).await;
            assert!(error.contains(words), "{error}");
            fleet.agree(instance, 1..=3).await;
        }
        fleet.crash([3]).await;
        assert!(
            refusal(members.remove(2)).await.contains("the new rule would need 2 of its voters, and 1 have")
        );
        fleet.agree(20, [1, 2]).await;
        assert_eq!(members.list().await.unwrap().era, 0);
    });
}

#[test]
fn a_quorum_that_is_not_wide_decides_but_changes_nothing() {
    in_virtual_time(async {
        let fleet = Fleet::running(5, Quorum::at_most(5).k(2)).await;
        assert_eq!(fleet.status(1).await.members.may_fail, Some(1));
        fleet.crash([4, 5]).await;
        assert!(
            refusal(fleet.members(1).remove(5)).await.contains("needs 4 of the voters, and 3 have answered")
        );
        fleet.agree(1, 1..=3).await;
        sleep(20 * SECOND).await;
        let members = fleet.status(1).await.members;
        assert_eq!((ids(&members.in_reach), members.may_fail), (vec![1, 2, 3], None));
    });
}

#[test]
fn of_two_changes_at_once_one_is_made() {
    in_virtual_time(async {
        for (asker, words) in [(1, "another change is under way"), (2, "another change came first")] {
            let fleet = Fleet::running(5, Quorum::at_most(5)).await;
            let (first, second) =
                join(soon(fleet.members(1).remove(4)), soon(fleet.members(asker).remove(5))).await;
            let (Ok(made), Err(error)) = (if first.is_ok() { (first, second) } else { (second, first) })
            else {
                panic!("both or neither were made");
            };
            assert!(error.to_string().contains(words), "{error}");
            assert_eq!((made.era, made.voters.len()), (1, 4));
            fleet.agree(1, 1..=5).await;
        }
    });
}

#[test]
fn a_rule_that_cannot_change_or_could_not_run_is_refused() {
    in_virtual_time(async {
        for (quorum, alpha) in [(Quorum::assumed(1), Alpha::Ladder), (Quorum::at_most(1), Alpha::Printed)] {
            let fleet = Fleet::new(quorum);
            let node = fleet.launch(fleet.builder(1).alpha(alpha)).await;
            assert!(matches!(node.members().set_k(1).await, Err(Error::NoWideSets { .. })));
        }
        let fleet = Fleet::new(Quorum::at_most(4));
        for id in 1..=4 {
            fleet.launch(fleet.builder(id).detector(Detector::LeaderQueries(QuorumOrder::ById))).await;
        }
        assert!(refusal(fleet.members(1).remove(4)).await.contains("Algorithm 2 needs quorums of 3"));

        let fleet = Fleet::running(1, Quorum::at_most(1)).await;
        assert!(refusal(fleet.members(1).remove(1)).await.contains("the last voter"));
    });
}

#[test]
fn a_watch_shows_each_era_and_ends_with_the_node() {
    in_virtual_time(async {
        let fleet = Fleet::running(3, Quorum::at_most(3)).await;
        let watch = actix::spawn(fleet.members(3).watch().map(Result::unwrap).collect::<Vec<_>>());
        sleep(SECOND).await;
        soon(fleet.members(1).remove(3)).await.unwrap();
        sleep(10 * SECOND).await;
        let line = fleet.status(3).await.to_string();
        fleet.crash([3]).await;
        let seen = soon(watch).await.unwrap();
        let (first, last) = (&seen[0], seen.last().unwrap());
        assert_eq!(
            (first.era, first.role, last.era, last.role, &last.hand_over),
            (0, Role::Voter, 1, Role::Removed, &None)
        );
        assert!(seen.iter().any(|members| members.hand_over.is_some()));
        let expected = "era 1 has k = 1 and voters [1, 2], of which 2 are heard; 0 more may fail before no change is \
                    possible; this node was removed";
        assert!(line.ends_with(expected), "{line}");
    });
}

#[test]
fn joiners_are_no_quorum_of_the_first_era_whatever_they_restart_with() {
    in_virtual_time(async {
        let fleet = Fleet::running(3, Quorum::at_most(3)).await;
        fleet.isolate(&[4, 5]);
        fleet.join([4, 5]).await;
        never(fleet.propose(4, 1)).await;
        fleet.crash([4, 5]).await;
        fleet.start([4, 5]).await;
        fleet.agree(1, [1]).await;
        never(fleet.propose(4, 1)).await;
        fleet.apply(NetworkChange::Heal);
        fleet.learn(1, [4, 5]).await;
        assert_eq!(fleet.alarms(1).await, []);
    });
}

#[test]
fn a_founders_store_cannot_become_a_joiners() {
    in_virtual_time(async {
        let fleet = Fleet::running(3, Quorum::at_most(3)).await;
        fleet.crash([3]).await;
        let error = fleet.builder(3).join(true).start().await.unwrap_err();
        assert!(matches!(error, Error::SettingChanged { setting: "join", .. }), "{error}");
    });
}

#[test]
fn a_late_founder_and_a_wiped_voter_stop_when_they_learn_of_the_eras() {
    in_virtual_time(async {
        let fleet = Fleet::running(3, Quorum::at_most(3)).await;
        fleet.join([4]).await;
        soon(fleet.members(1).add(4)).await.unwrap();
        fleet.crash([4]).await;
        let late = fleet.stranger(5, 5).start().await.unwrap();
        assert!(matches!(soon(late.stopped()).await, Error::TooManyVoters { limit: 3, .. }));
        fleet.crash([3]).await;
        let wiped = fleet.stranger(3, 3).start().await.unwrap();
        assert!(matches!(soon(wiped.stopped()).await, Error::IdInUse { .. }));
        never(fleet.propose(1, 1)).await;
        fleet.start([3]).await;
        fleet.learn(1, 1..=3).await;
    });
}

#[test]
fn the_id_of_a_removed_voter_can_be_given_to_a_new_store() {
    in_virtual_time(async {
        let fleet = Fleet::running(3, Quorum::at_most(3)).await;
        fleet.decide_all(3, 1..200).await;
        fleet.crash([3]).await;
        soon(fleet.members(1).remove(3)).await.unwrap();
        fleet.launch(fleet.stranger(3, 3).join(true)).await;
        soon(fleet.members(1).add(3)).await.unwrap();
        fleet.reach(3, 2, Role::Voter).await;
        fleet.crash([1]).await;
        fleet.agree(200, [2, 3]).await;
    });
}

#[test]
fn a_joiner_does_not_take_the_seat_of_an_anchor_that_was_never_heard() {
    in_virtual_time(async {
        let fleet = Fleet::running(2, Quorum::anchors([1, 2, 3])).await;
        soon(fleet.members(1).set_k(1)).await.unwrap();
        fleet.join([3]).await;
        sleep(SECOND).await;
        fleet.reach(3, 1, Role::Joiner).await;
        fleet.crash([2]).await;
        never(fleet.propose(1, 1)).await;
    });
}

#[test]
fn a_founder_that_answers_late_keeps_its_seat() {
    in_virtual_time(async {
        let fleet = Fleet::running(2, Quorum::at_most(3)).await;
        let late = async {
            sleep(SECOND).await;
            fleet.start([3]).await;
        };
        let (members, ()) = join(soon(fleet.members(1).set_k(1)), late).await;
        assert_eq!(ids(&members.unwrap().voters), [1, 2, 3]);
    });
}
