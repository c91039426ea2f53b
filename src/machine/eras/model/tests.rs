//! The sizes that are checked. `-- --nocapture` prints the number of states of each.

use stateright::{Checker, HasDiscoveries, Model};

use super::system::{BOUND, Budget, CARRIED, Case, System, TIGHT};
use crate::machine::eras::mutant::Mutant::{self, *};

/// Each mutant must pass the bound. The real code must reach it and never pass it, and must carry a value over.
fn check(case: Case, mutants: &[Mutant]) {
    let search = |mutant| {
        System::new(&case, mutant).checker().finish_when(HasDiscoveries::AnyFailures).spawn_dfs().join()
    };
    let checker = search(None);
    println!(
        "{}: {} states",
        std::thread::current().name().unwrap_or_default(),
        checker.unique_state_count()
    );
    checker.assert_no_discovery(BOUND);
    [TIGHT, CARRIED].into_iter().for_each(|property| drop(checker.assert_any_discovery(property)));
    for &mutant in mutants {
        assert!(search(Some(mutant)).discovery(BOUND).is_some(), "{mutant:?} passes");
    }
}

fn case(eras: &'static [(&'static [u64], usize)], attempts: u8, more: Budget) -> Case {
    Case { eras, lanes: 1, rounds: 2, budget: Budget { attempts, ..more } }
}

const NO_MORE: Budget = Budget { attempts: 0, restarts: 0, closings: 0, block_reads: 0 };
const RESTART_AND_CLOSING: Budget = Budget { restarts: 1, closings: 1, ..NO_MORE };

#[test]
fn x1_from_one_voter_to_two_with_a_restart_and_a_closing() {
    let mutants =
        [IgnoresLegacy, VotesOn, JoinerFounds, DecisionsFirst, LateStatement, DropsFloor, ForgetsVotes];
    check(case(&[(&[0], 1), (&[1, 2], 1)], 2, RESTART_AND_CLOSING), &mutants);
}

#[test]
fn x1_from_three_voters_to_a_joiner() {
    check(case(&[(&[0, 1, 2], 1), (&[3], 1)], 3, NO_MORE), &[Demotes]);
}

#[test]
fn x1_through_two_changes_with_a_restart_and_a_closing() {
    check(case(&[(&[0], 1), (&[1], 1), (&[2], 1)], 3, RESTART_AND_CLOSING), &[CountsAbsentee]);
}

#[test]
fn x1_with_values_of_two_eras() {
    check(Case { rounds: 1, ..case(&[(&[0, 1, 2], 1), (&[1, 2], 1), (&[2], 1)], 3, NO_MORE) }, &[IgnoresEra]);
}

#[test]
fn x1_with_a_block_read() {
    check(case(&[(&[0, 1], 1), (&[0, 1, 2], 1)], 2, Budget { block_reads: 1, ..NO_MORE }), &[KeepsBlockRead]);
}

#[test]
fn x1_in_two_lanes() {
    check(Case { lanes: 2, ..case(&[(&[0], 1), (&[0, 1], 1)], 3, NO_MORE) }, &[OtherLane]);
}

#[test]
fn x2_with_a_restart_and_a_closing() {
    let case = Case { rounds: 1, ..case(&[(&[0, 1], 2), (&[1, 2], 2)], 3, RESTART_AND_CLOSING) };
    check(case, &[NarrowCover, IgnoresLegacy, ForgetsVotes, DropsFloor]);
}

#[test]
#[ignore = "large"]
fn x2_in_two_rounds_with_a_restart_and_a_closing() {
    check(case(&[(&[0, 1], 2), (&[1, 2], 2)], 3, RESTART_AND_CLOSING), &[NarrowCover]);
}

#[test]
fn x2_with_a_block_read() {
    check(case(&[(&[0], 1), (&[0, 1], 2)], 3, Budget { block_reads: 1, ..NO_MORE }), &[IgnoresLegacy]);
}

#[test]
fn x2_to_x1() {
    check(case(&[(&[0, 1], 2), (&[1, 2], 1)], 3, NO_MORE), &[IgnoresLegacy]);
}
