//! Runs whose outcome is known, most of them runs that the printed algorithm gets wrong.

use super::*;

const RING: &str = "1+: 1>2 2>3 3>1";

/// Returns the run and its k.
fn play(d: u32, inputs: &[u8], text: &str) -> (System, usize) {
    let graphs = script(inputs.len(), text);
    (System::new(d, inputs).run(&graphs), Analysis::new(&graphs, d).unwrap().k())
}

#[test]
fn a_stale_lock_that_is_learned_late_does_not_displace_a_decided_one() {
    let text = "1-2: 4>3 | 3: 1>4 2>1 4>2 | 4-6: 2>4 4>1 4>2 4>3 | 7: 1>4 4>1 | 8+: 4>3";
    let (run, k) = play(1, &[30, 20, 10, 40], text);
    assert_eq!((run.values(), run.rounds(), k), (vec![40; 4], vec![11, 10, 12, 11], 1));
}

#[test]
fn an_input_heard_after_the_root_began_is_not_chosen() {
    let text = "1-7: 1>2 2>3 3>4 4>1 | 8: 3>5 4>2 5>2 | 9: 1>3 1>5 2>3 | 10: 5>2";
    let (run, k) = play(3, &[10, 20, 30, 40, 50], text);
    assert_eq!((run.decisions[2], run.decisions[4]), (Some((40, 10)), Some((50, 8))));
    assert_eq!((run.values()[1], k), (50, 2));
}

#[test]
fn the_members_of_a_root_meet_no_tie() {
    let (run, _) = play(2, &[20, 30, 10], "1-4: 1>3 3>1 | 5+: 1>3 2>1 3>2");
    assert_eq!(run.decisions, [Some((20, 11)); 3]);
}

#[test]
fn edges_downstream_do_not_erase_a_past_root() {
    assert_eq!(play(1, &[10, 20], "1-3: 1>2 | 4+: 1>2 2>1").0.rounds(), [4, 5]);
}

#[test]
fn a_process_that_is_known_but_not_upstream_does_not_hide_a_root() {
    assert_eq!(play(1, &[10, 20], "1: 2>1 | 2+: 1>2").0.rounds(), [5, 6]);
}

#[test]
fn rounds_before_the_first_are_not_silent_rounds() {
    assert_eq!(play(2, &[10], "1+: none").0.decisions, [Some((10, 6))]);
}

#[test]
fn a_ring_locks_in_round_5_keeps_the_lock_and_decides_3d_after_its_start() {
    let mut system = System::new(2, &[10, 20, 30]);
    let mut locked = Vec::new();
    for graph in &script(3, RING)[..7] {
        system.step(graph);
        locked.push(system.processes.iter().filter(|process| process.lock().is_some()).count());
    }
    assert_eq!(locked, [0, 0, 0, 0, 3, 3, 0]);
    assert_eq!(system.decisions, [Some((30, 7)); 3]);
}

#[test]
fn a_complete_graph_decides_a_round_sooner() {
    assert_eq!(play(2, &[10, 20, 30], "1+: 1>2 2>3 3>1 2>1 3>2 1>3").0.decisions, [Some((30, 6)); 3]);
}

#[test]
fn a_ring_wider_than_d_never_decides() {
    assert_eq!(System::new(1, &[10, 20, 30]).run(&script(3, RING)).decisions, [None; 3]);
}

#[test]
fn a_successor_need_not_keep_the_value_but_the_bound_holds() {
    let text = "1-3: 1>2 2>1 | 4: 3>2 | 5+: none";
    let (run, k) = play(1, &[10, 30, 20], text);
    assert_eq!((run.values(), k), (vec![30, 20, 20], 2));
    let analysis = Analysis::new(&script(3, text), 1).unwrap();
    let successor = analysis.roots().iter().find(|root| root.members == [NodeId(2)]).unwrap();
    assert_eq!(analysis.roots()[successor.influenced_by[0]].members, [NodeId(1), NodeId(2)]);
}

#[test]
fn an_old_lock_is_still_chosen() {
    assert_eq!(play(1, &[20, 10], "1-2: none | 3: 1>2 | 4+: none").0.decisions[1], Some((10, 7)));
}

#[test]
fn a_decision_moves_down_a_chain() {
    let (run, k) = play(1, &[10, 20, 30, 40], "1+: 1>2 2>3 3>4");
    assert_eq!((run.values(), run.rounds(), k), (vec![10; 4], vec![4, 5, 6, 7], 1));
}

#[test]
fn two_roots_decide_two_values() {
    let (run, k) = play(1, &[10, 20, 30, 40, 50], "1+: 1>2 2>1 3>4 4>3 2>5");
    assert_eq!((run.values(), run.rounds(), k), (vec![20, 20, 40, 40, 20], vec![4, 4, 4, 4, 5], 2));
}

#[test]
fn silence_of_2d_plus_1_rounds_and_no_less_makes_a_process_decide_alone() {
    assert_eq!(play(1, &[10, 20], "1-2: none | 3+: 1>2 2>1").0.decisions, [Some((20, 6)); 2]);
    assert_eq!(play(1, &[10, 20], "1-3: none | 4+: 1>2 2>1").0.decisions, [Some((10, 4)), Some((20, 4))]);
}

/// The two runs that the Lean formalisation `vasnesterov/formal_podc` gives against a later version.
#[test]
fn the_counter_examples_to_the_later_version_decide_one_value() {
    let text = "1-3: 1>2 1>3 1>4 1>5 | 4: 1>2 1>3 1>4 1>5 4>1 | 5-7: 2>4 2>5 3>4 3>5 4>1 | \
                8: 2>4 3>4 4>1 4>5 5>2 | 9: 1>3 4>1 4>2 4>5 5>4 | 10+: 5>1 5>2 5>3 5>4";
    let (run, k) = play(1, &[1, 2, 3, 4, 5], text);
    assert_eq!((run.values(), run.rounds(), k), (vec![1; 5], vec![4, 8, 8, 14, 13], 1));

    let text = "1-2: 2>3 2>4 2>5 2>6 2>7 2>8 | 3-4: 6>2 6>3 7>4 8>5 | 5: 1>2 3>6 4>7 5>8 6>3 7>4 8>5 | \
                6: 1>2 1>3 2>1 3>6 4>7 5>8 7>4 8>5 | 7+: 3>1 3>2 3>4 3>6 4>5 4>7 5>3 5>8";
    let (run, k) = play(2, &[1, 2, 3, 4, 5, 6, 7, 8], text);
    assert_eq!((run.values(), run.rounds(), k), (vec![1; 8], vec![6, 14, 13, 13, 13, 14, 14, 14], 1));
}

#[test]
fn history_stays_within_4d_rounds_and_forgets_those_that_left() {
    let mut system = System::new(2, &[10, 20, 30]);
    system.step(&script(3, "1: 3>1")[0]);
    // No root lasts, so nobody decides.
    for graph in script(2, "1: 1>2 | 2: 2>1").iter().cycle().take(200) {
        system.step(graph);
    }
    let Message::Undecided(records) = system.processes[0].message() else { panic!("it decided") };
    assert_eq!(Vec::from_iter(records.keys().copied()), [NodeId(1), NodeId(2)]);
    assert!(records.values().all(|record| record.heard.0.len() == 4 * 2 + 1));
}
