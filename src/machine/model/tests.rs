//! The sizes that are checked. `-- --nocapture` prints the number of states of each.

use stateright::{Checker, HasDiscoveries, Model};

use super::case::Schedule::{Calls, Messages, Serial};
use super::case::{Budget, Case};
use super::system::{BOUND, System, TIGHT, VALIDITY};
use crate::base::quorum::Quorum;
use crate::machine::alpha::ladder::mutant::Mutant::{self, *};

const RESTART: Budget = Budget { restarts: 1, closings: 0, block_reads: 0 };
const CLOSING: Budget = Budget { restarts: 0, closings: 1, block_reads: 0 };
const BLOCK_READ: Budget = Budget { restarts: 0, closings: 0, block_reads: 1 };
const RESTART_AND_CLOSING: Budget = Budget { restarts: 1, ..CLOSING };

fn at_most(nodes: usize, x: usize) -> (Quorum, usize) {
    (Quorum::at_most(nodes).k(x), nodes)
}

/// Sets of weight 1, so x is their number.
fn anchors(sets: &[&[u64]]) -> (Quorum, usize) {
    let nodes = sets.concat().into_iter().max().unwrap() as usize + 1;
    (Quorum::weighted_anchors(sets.iter().map(|set| (set.to_vec(), 1))), nodes)
}

fn explore(case: &Case, mutant: Option<Mutant>) -> impl Checker<System> {
    System::new(case, mutant).checker().finish_when(HasDiscoveries::AnyFailures).spawn_dfs().join()
}

/// Each mutant must decide x + 1 values. The real code must reach x, and never more.
fn check(case: Case) {
    assert!(!case.mutants.is_empty(), "a size counts only if some mutant fails at it");
    for &mutant in case.mutants {
        assert!(explore(&case, Some(mutant)).discovery(BOUND).is_some(), "{mutant:?} passes");
    }
    let checker = explore(&case, None);
    for property in [BOUND, VALIDITY] {
        if let Some(path) = checker.discovery(property) {
            let steps: Vec<_> =
                path.into_actions().into_iter().map(|a| checker.model().describe(a)).collect();
            panic!("\"{property}\" is broken by:\n{}", steps.join("\n"));
        }
    }
    assert!(checker.discovery(TIGHT).is_some(), "x values are out of reach");
    println!(
        "{}: {} states",
        std::thread::current().name().unwrap_or_default(),
        checker.unique_state_count()
    );
}

macro_rules! cases {
    ($($(#[$attribute:meta])* $name:ident: $case:expr;)*) => {$(
        #[test]
        $(#[$attribute])*
        fn $name() {
            check($case);
        }
    )*};
}

cases! {
    x1_messages_with_patience_and_a_restart:
        Case { attempts: 2, patient: true, budget: RESTART, ..Case::new(Messages, at_most(3, 1), 2, &[NoOwner]) };
    x1_messages_with_a_closing:
        Case { attempts: 2, budget: CLOSING, ..Case::new(Messages, at_most(3, 1), 2, &[EmptyWhenClosed]) };
    x1_anchors_with_a_restart_and_a_closing: Case {
        attempts: 2,
        loses_replies: true,
        budget: RESTART_AND_CLOSING,
        ..Case::new(Calls, anchors(&[&[0, 1, 2]]), 2, &[NoOwner, EmptyWhenClosed])
    };
    x1_two_instances: Case { attempts: 2, instances: 2, ..Case::new(Calls, at_most(3, 1), 2, &[NoOwner]) };
    x1_block_read_with_a_restart: Case {
        attempts: 2,
        budget: Budget { restarts: 1, ..BLOCK_READ },
        ..Case::new(Calls, at_most(3, 1), 2, &[BlindBlock, ForgetsPromises])
    };
    x2_anchors_with_a_restart_and_a_closing: Case {
        attempts: 3,
        budget: RESTART_AND_CLOSING,
        ..Case::new(Calls, anchors(&[&[0], &[1, 2, 3]]), 1, &[NoOwner, EmptyWhenClosed])
    };
    x2_anchors_with_four_attempts:
        Case { attempts: 4, ..Case::new(Calls, anchors(&[&[0], &[1, 2, 3]]), 2, &[Paxos, NoOwner]) };
    x2_anchors_in_turns: Case {
        loses_replies: true,
        ..Case::new(Serial, anchors(&[&[0], &[1, 2, 3]]), 3, &[Paxos, Shallow, NoOwner])
    };
    x2_in_turns: Case::new(Serial, at_most(5, 2), 3, &[Paxos, Shallow, NoRepeat, NoOwner]);
    x1_carried_with_a_restart:
        Case { carried: 2, attempts: 2, budget: RESTART, ..Case::new(Calls, at_most(3, 1), 2, &[GrantsAgain, HoldsRegardless]) };
    x1_carried_beside_a_block_read:
        Case { carried: 1, attempts: 2, budget: BLOCK_READ, ..Case::new(Calls, at_most(3, 1), 2, &[GrantsPastPromise]) };
    x2_carried_in_turns: Case { carried: 3, ..Case::new(Serial, at_most(5, 2), 2, &[ClimbsFromHeld]) };
    x3_anchors_in_turns: Case::new(Serial, anchors(&[&[0], &[1], &[2, 3, 4]]), 2, &[Paxos]);
}

/// `cargo test --lib model::tests::large -- --ignored --nocapture`
mod large {
    use super::*;

    cases! {
        #[ignore = "large"]
        x1_messages_of_three_attempts:
            Case { attempts: 3, spare: 2, ..Case::new(Messages, at_most(3, 1), 3, &[NoOwner]) };
        #[ignore = "large"]
        x1_block_read_over_two_instances: Case {
            attempts: 2,
            instances: 2,
            budget: BLOCK_READ,
            ..Case::new(Calls, at_most(3, 1), 2, &[BlindBlock])
        };
        #[ignore = "large"]
        x2_in_turns_with_lost_replies:
            Case { loses_replies: true, ..Case::new(Serial, at_most(5, 2), 3, &[Paxos, NoRepeat]) };
        #[ignore = "large"]
        x3_anchors_with_a_restart_and_a_closing: Case {
            attempts: 4,
            budget: RESTART_AND_CLOSING,
            ..Case::new(Calls, anchors(&[&[0], &[1], &[2, 3, 4]]), 1, &[EmptyWhenClosed])
        };
        #[ignore = "large"]
        x3_anchors_in_three_rounds:
            Case::new(Serial, anchors(&[&[0], &[1], &[2, 3, 4]]), 3, &[Paxos, Shallow, NoRepeat]);
        #[ignore = "large"]
        x3_in_turns: Case::new(Serial, at_most(7, 3), 2, &[Paxos]);
    }
}
