//! Recovery by the operator's word, when too many voters are gone for good.

use kset::sim::{NetworkChange, in_virtual_time};
use kset::{Alarm, Quorum, Role};
use tokio::time::sleep;

use crate::fleet::{Fleet, MILLISECOND, SECOND, ids, never, refusal, soon};

#[test]
fn the_rest_go_on_once_the_others_are_assumed_lost_and_that_is_stored() {
    in_virtual_time(async {
        let fleet = Fleet::running(5, Quorum::at_most(5)).await;
        fleet.crash(3..=5).await;
        never(fleet.propose(1, 1)).await;
        let members = fleet.members(1);
        assert!(refusal(members.recover().assume_lost([2, 3, 4, 5])).await.contains("node 2 is in reach"));
        assert!(refusal(members.recover().assume_lost([3, 4])).await.contains("voter 5 does not answer"));
        assert!(refusal(members.recover().assume_lost([3, 4, 55])).await.contains("node 55 is no voter"));
        fleet.join([6]).await;
        soon(members.replace(3, 6).assume_lost([3, 4, 5])).await.unwrap();
        fleet.learn(1, [1, 2, 6]).await;

        fleet.crash([1, 2, 6]).await;
        fleet.start([2, 6]).await;
        let members = fleet.status(6).await.members;
        assert_eq!((ids(&members.voters), ids(&members.assumed_lost)), (vec![1, 2, 6], vec![3, 4, 5]));
        fleet.learn(0, [6]).await;
        fleet.agree(2, [2, 6]).await;
        fleet.start([5]).await;
        fleet.reach(5, 1, Role::Removed).await;
    });
}

#[test]
fn no_promise_is_given_up_while_a_wide_set_is_in_reach() {
    in_virtual_time(async {
        let fleet = Fleet::running(5, Quorum::at_most(5)).await;
        fleet.crash([4, 5]).await;
        let members = soon(fleet.members(1).recover().assume_lost([4, 5])).await.unwrap();
        assert_eq!((ids(&members.voters), ids(&members.assumed_lost)), (vec![1, 2, 3], vec![]));
    });
}

#[test]
fn with_seats_never_filled_the_operator_names_all_that_remain() {
    in_virtual_time(async {
        let fleet = Fleet::running(3, Quorum::at_most(7).k(2)).await;
        let members = fleet.members(1);
        assert!(refusal(members.remove(3)).await.contains("needs 5 of the voters, and 3 have answered"));
        fleet.crash([3]).await;
        assert!(
            refusal(members.recover().assume_lost([3])).await.contains("only 3 of up to 7 voters are known")
        );
        assert_eq!(ids(&soon(members.recover().assume_only([1, 2])).await.unwrap().voters), [1, 2]);
        fleet.agree(1, [1, 2]).await;
    });
}

#[test]
fn a_hand_over_that_is_stuck_is_ended() {
    in_virtual_time(async {
        let fleet = Fleet::running(3, Quorum::at_most(3)).await;
        fleet.join([4]).await;
        let stuck = actix::spawn(fleet.members(1).replace(3, 4).into_future());
        while fleet.status(1).await.members.era == 0 {
            sleep(MILLISECOND / 10).await;
        }
        fleet.crash([2, 3]).await;
        never(fleet.propose(4, 1)).await;
        let line = fleet.status(4).await.to_string();
        assert!(
            line.contains("the voters are changing, and 1 of the 2 former voters needed offer their state"),
            "{line}"
        );
        assert!(refusal(fleet.members(1).recover().assume_lost([9])).await.contains("node 9 is no voter"));
        assert!(!stuck.is_finished());
        assert!(refusal(fleet.members(4).remove(2)).await.contains("another change is under way"));
        let members = soon(fleet.members(1).recover().assume_lost([2, 3])).await.unwrap();
        assert_eq!((members.era, ids(&members.voters)), (2, vec![1, 4]));
        assert_eq!(soon(stuck).await.unwrap().unwrap().recovered_in, Some(2));
        fleet.learn(1, [1, 4]).await;
    });
}

#[test]
fn sides_that_have_assumed_each_other_lost_exchange_nothing() {
    in_virtual_time(async {
        for further_changes in [0, 1] {
            let fleet = Fleet::running(4, Quorum::at_most(4)).await;
            fleet.isolate(&[3, 4]);
            soon(fleet.members(1).recover().assume_lost([3, 4])).await.unwrap();
            soon(fleet.members(3).recover().assume_lost([1, 2])).await.unwrap();
            for _ in 0..further_changes {
                soon(fleet.members(3).set_k(1)).await.unwrap();
            }
            fleet.agree(1, [3]).await;
            fleet.apply(NetworkChange::Heal);
            never(fleet.decision(1, 1)).await;
            fleet.crash([2]).await;
            never(fleet.propose(1, 2)).await;
            sleep(SECOND).await;
            for id in [1, 3] {
                let alarms = fleet.alarms(id).await;
                assert!(
                    alarms.iter().any(|alarm| matches!(alarm, Alarm::OtherBranch { .. })),
                    "{id}: {alarms:?}"
                );
            }
        }
    });
}
