//! The sizes that are checked. `-- --nocapture` prints the number of states of each.

use std::collections::BTreeSet;

use stateright::{Checker, HasDiscoveries, Model};

use super::case::{Budget, Case};
use super::system::{BOUND, RISING, SUCCESSION, System, TIGHT, UNIQUE};
use crate::base::quorum::Quorum;
use crate::machine::leases::mutant::Mutant::{self, *};

/// Each mutant must break the property that stands beside it. The real code must break none.
fn check(case: Case, mutants: &[(Mutant, &'static str)]) {
    let search = |mutant, until| System::new(&case, mutant).checker().finish_when(until).spawn_dfs().join();
    let checker = search(None, HasDiscoveries::AnyFailures);
    let name = std::thread::current().name().map(str::to_owned).unwrap_or_default();
    println!("{name}: {} states", checker.unique_state_count());
    [BOUND, UNIQUE, RISING].into_iter().for_each(|property| checker.assert_no_discovery(property));
    [TIGHT, SUCCESSION].into_iter().for_each(|property| drop(checker.assert_any_discovery(property)));
    for &(mutant, property) in mutants {
        let checker = search(Some(mutant), HasDiscoveries::AnyOf(BTreeSet::from([property])));
        assert!(checker.discovery(property).is_some(), "{mutant:?} keeps \"{property}\"");
    }
}

fn at_most(voters: usize, bidders: &[(usize, u64)], budget: Budget) -> Case {
    let (quorum, bidders) = (Quorum::at_most(voters), bidders.to_vec());
    Case { quorum, voters, bidders, mixes_clocks: false, writes_at_once: false, budget }
}

/// `k` voters, each of which is a quorum.
fn lone_voters(k: usize, bidders: &[(usize, u64)], budget: Budget) -> Case {
    let quorum = Quorum::weighted_anchors((0..k as u64).map(|id| (vec![id], 1)));
    Case { quorum, ..at_most(k, bidders, budget) }
}

/// Long enough for one lease to run out.
const A_LEASE_TIME: Budget = Budget { steps: 2, ..Budget::NONE };
const A_DROP: Budget = Budget { drops: 1, ..Budget::NONE };

#[test]
fn k1_with_every_mix_of_clocks() {
    let case = Case { mixes_clocks: true, ..lone_voters(1, &[(1, 3), (2, 2)], A_LEASE_TIME) };
    check(case, &[(NoMargin, BOUND), (CountsFromLatest, BOUND)]);
}

#[test]
fn k1_with_a_late_message() {
    check(lone_voters(1, &[(1, 2), (2, 2)], Budget { copies: 1, ..A_LEASE_TIME }), &[(NoMargin, BOUND)]);
}

#[test]
fn k1_with_a_late_release() {
    check(lone_voters(1, &[(1, 4), (2, 2)], Budget { copies: 1, ..A_DROP }), &[(LateRelease, BOUND)]);
}

#[test]
fn k1_with_a_resignation() {
    check(lone_voters(1, &[(1, 4), (2, 2)], Budget { resignations: 1, ..A_DROP }), &[(EarlyRelease, BOUND)]);
}

#[test]
fn k1_with_a_lapse_and_a_release() {
    let case = lone_voters(1, &[(1, 3), (2, 3)], Budget { drops: 1, ..A_LEASE_TIME });
    check(case, &[(SurvivesLapse, RISING)]);
}

#[test]
fn k1_with_restarts_of_the_voter() {
    let case = lone_voters(1, &[(1, 2), (2, 2)], Budget { voter_restarts: 2, ..A_LEASE_TIME });
    check(case, &[(NoRestartWait, BOUND), (LowersEarly, BOUND)]);
}

#[test]
fn k1_with_a_restart_of_a_bidder() {
    let case = lone_voters(1, &[(1, 2), (2, 2)], Budget { bidder_restarts: 1, ..A_LEASE_TIME });
    check(case, &[(SameIncarnation, BOUND), (SameIncarnation, UNIQUE)]);
}

#[test]
fn k1_among_three_voters() {
    check(at_most(3, &[(0, 3), (2, 2)], A_DROP), &[(Fickle, BOUND)]);
}

#[test]
fn k2_with_a_release() {
    let case = lone_voters(2, &[(0, 3), (1, 2), (2, 2)], A_DROP);
    check(Case { writes_at_once: true, ..case }, &[(Fickle, BOUND)]);
}

#[test]
#[ignore = "large"]
fn k2_with_a_restart() {
    let case = lone_voters(2, &[(0, 2), (1, 2), (2, 3)], Budget { bidder_restarts: 1, ..A_DROP });
    check(Case { writes_at_once: true, ..case }, &[(NoRestartWait, BOUND)]);
}

#[test]
#[ignore = "large"]
fn k2_with_a_late_release() {
    let case = lone_voters(2, &[(0, 2), (1, 2), (2, 4)], Budget { copies: 1, ..A_DROP });
    check(Case { writes_at_once: true, ..case }, &[(LateRelease, BOUND)]);
}

#[test]
#[ignore = "large"]
fn k1_among_three_voters_with_a_restart() {
    let case = at_most(3, &[(0, 2), (2, 2)], Budget { voter_restarts: 1, ..A_LEASE_TIME });
    check(case, &[(NoRestartWait, BOUND)]);
}
