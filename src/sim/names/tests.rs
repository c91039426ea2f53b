//! Made-up records that break one promise each, and so show that every check can fail.

use std::collections::BTreeSet;
use std::time::Duration;

use super::{Call, Log, Part, Reply, Sighting, State, Subject, Winner};
use crate::sim::Property::{self, *};

/// A record of three nodes, in which one thing happens after another.
#[derive(Clone)]
struct Story {
    log: Log,
    now: Duration,
}

fn story() -> Story {
    Story { log: Log::new(vec!["0".into(), "1".into(), "2".into()]), now: Duration::ZERO }
}

fn winners(nodes: &[usize]) -> BTreeSet<Winner> {
    nodes.iter().map(|node| Winner { node: node.to_string(), value: "v".into() }).collect()
}

fn claim() -> Call {
    Call::claim("tasks", 1, "pallet", "v")
}

fn won(node: usize) -> Reply {
    Reply::Claimed { mine: true, winners: winners(&[node]) }
}

impl Story {
    fn tick(&mut self) -> Duration {
        self.now += Duration::from_millis(1);
        self.now
    }

    fn call(mut self, node: usize, call: Call, reply: Reply) -> Self {
        let (start, end) = (self.tick(), self.tick());
        let place = self.log.begin(start, node, call, true);
        self.log.end(end, place, reply);
        self
    }

    fn set(self, node: usize, value: &str, version: u64) -> Self {
        self.call(node, Call::set("s", value), Reply::Wrote(version))
    }

    fn shows(mut self, nodes: &[usize], version: u64, value: Option<&str>) -> Self {
        for &node in nodes {
            let (subject, state) =
                (Subject::Setting("s".into()), State::Setting(version, value.map(Into::into)));
            let at = self.tick();
            self.log.sighted(Sighting { at, node, subject, state, mine: false });
        }
        self
    }

    /// Only the nodes in `told` say "mine".
    fn shows_winners(mut self, nodes: &[usize], won_by: &[usize], told: &[usize]) -> Self {
        for &node in nodes {
            let (subject, state) = (claim().subject().unwrap(), State::Claim(winners(won_by)));
            let at = self.tick();
            self.log.sighted(Sighting { at, node, subject, state, mine: told.contains(&node) });
        }
        self
    }

    fn restart(mut self, node: usize) -> Self {
        self.log.stopped(self.now, node);
        self
    }

    fn broken(&self, k: usize) -> Vec<Property> {
        self.log.violations(k).iter().map(|violation| violation.property).collect()
    }

    /// What `nodes` lack, if they are a quorum and no majority.
    fn owed(&self, nodes: &[usize]) -> Vec<Property> {
        let part = Part { nodes: nodes.to_vec(), has_quorum: true, has_strict_quorum: false };
        self.log.debts(&part).into_iter().filter_map(|(property, debt)| debt.map(|_| property)).collect()
    }
}

const ALL: &[usize] = &[0, 1, 2];

#[test]
fn a_version_has_at_most_k_successes_and_one_if_strict() {
    // The values are the same, so only the count of successes can tell.
    let twice = |call: Call| story().call(0, call.clone(), Reply::Wrote(1)).call(1, call, Reply::Wrote(1));
    assert_eq!(twice(Call::set("s", "a")).broken(2), []);
    assert_eq!(twice(Call::set("s", "a")).set(2, "a", 1).broken(2), [Bound]);
    assert_eq!(twice(Call::set("s", "a").strict()).broken(2), [Bound]);
}

#[test]
fn a_version_has_at_most_k_values_though_their_writers_never_heard() {
    let run = story().set(0, "a", 1).call(1, Call::set("s", "b"), Reply::TimedOut).shows(&[2], 1, Some("b"));
    assert_eq!((run.broken(2), run.broken(1)), (vec![], vec![Bound]));
}

#[test]
fn a_claim_has_at_most_k_winners_and_one_if_strict() {
    let two = |call: Call| story().call(0, call.clone(), won(0)).call(1, call, won(1));
    assert_eq!(two(claim()).broken(2), []);
    assert_eq!(two(claim().strict()).broken(2), [Bound]);
    let third = two(claim()).call(2, claim(), Reply::TimedOut).shows_winners(&[0], &[0, 2], &[0]);
    assert_eq!(third.broken(2), [Bound]);
}

#[test]
fn only_what_was_written_before_may_be_shown() {
    let written = || story().set(0, "a", 1);
    assert_eq!(written().shows(ALL, 1, Some("a")).broken(2), []);
    assert_eq!(written().shows(&[1], 1, Some("b")).broken(2), [Validity]);
    assert_eq!(written().shows(&[1], 2, None).broken(2), [Validity]);
    assert_eq!(written().call(1, Call::get("s"), Reply::Read(2, Some("b".into()))).broken(2), [Validity]);
    assert_eq!(story().shows(&[1], 1, Some("a")).set(0, "a", 1).broken(2), [Validity]);
}

#[test]
fn a_compare_and_set_must_keep_to_its_version() {
    let broken = |reply| story().call(0, Call::compare_and_set("s", 4, "a"), reply).broken(1);
    assert_eq!((broken(Reply::Wrote(5)), broken(Reply::VersionDiffers(3))), (vec![], vec![]));
    assert_eq!((broken(Reply::Wrote(6)), broken(Reply::VersionDiffers(4))), (vec![Validity], vec![Validity]));
}

#[test]
fn only_claimants_win_and_just_the_winners_are_told() {
    let claimed = || story().call(0, claim(), Reply::TimedOut);
    assert_eq!(claimed().shows_winners(ALL, &[0], &[0]).broken(1), []);
    assert_eq!(claimed().shows_winners(ALL, &[1], &[1]).broken(1), [Validity]);
    assert_eq!(claimed().shows_winners(ALL, &[0], &[0, 1]).broken(1), [Validity]);
    assert_eq!(claimed().shows_winners(ALL, &[0], &[]).broken(1), [Validity]);
}

#[test]
fn a_node_never_goes_back_to_an_earlier_version() {
    let run = story().set(0, "a", 1).set(0, "b", 2).shows(&[1], 2, Some("b")).restart(1);
    assert_eq!(run.clone().shows(&[1], 2, Some("b")).broken(1), []);
    assert_eq!(run.shows(&[1], 1, Some("a")).broken(1), [Finality]);
}

#[test]
fn only_a_fresh_read_must_see_an_earlier_write() {
    let broken = |read| story().set(0, "a", 1).call(1, read, Reply::Read(0, None)).broken(1);
    assert_eq!((broken(Call::get("s")), broken(Call::get_fresh("s"))), (vec![], vec![Freshness]));
}

#[test]
fn connected_nodes_owe_one_value_and_it_is_the_latest() {
    let rivals = story().set(0, "a", 1).set(2, "b", 1).shows(&[0, 1], 1, Some("a")).shows(&[2], 1, Some("b"));
    assert_eq!((rivals.owed(&[0, 1]), rivals.owed(ALL)), (vec![], vec![Convergence]));
    let level = rivals.shows(&[2], 1, Some("a"));
    assert_eq!(level.owed(ALL), []);
    assert_eq!(level.clone().set(1, "c", 2).owed(ALL), [Convergence]);
    assert_eq!(level.restart(0).restart(1).restart(2).owed(ALL), [Convergence]);
}

#[test]
fn some_claimant_must_be_told_mine() {
    // Each claimant hears of the other first.
    let lost_to = |node| Reply::Claimed { mine: false, winners: winners(&[node]) };
    let crossed = story().call(0, claim(), lost_to(1)).call(1, claim(), lost_to(0));
    assert_eq!(crossed.clone().shows_winners(ALL, &[0, 1], &[]).owed(ALL), [Award]);
    assert_eq!(crossed.shows_winners(ALL, &[0, 1], &[0, 1]).owed(ALL), []);
}

#[test]
fn a_claim_that_timed_out_is_owed_a_winner_unless_it_has_lapsed() {
    let open = story().call(0, claim(), Reply::TimedOut);
    assert_eq!(open.owed(ALL), [Award]);
    assert_eq!(open.clone().restart(0).owed(ALL), []);
    assert_eq!(open.call(1, Call::retire_below("tasks", 2), Reply::Retired).owed(ALL), []);
    assert_eq!(story().call(0, claim().strict(), Reply::TimedOut).owed(ALL), []);
}
