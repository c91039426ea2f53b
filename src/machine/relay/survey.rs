//! Finds the named spaces in which two nodes differ, at a cost that follows how many those are.
//!
//! It is range-based set reconciliation, as in [`reconcile`](super::reconcile), one level up: the set is
//! that of the spaces' hashes. A range that differs is split until one side can list its spaces there.
//! No side keeps any state, so a lost message only ends an exchange, and a later beacon starts another.

use std::ops::Bound;

use super::ledgers::Ledgers;
use super::reconcile::ANSWER_BYTES;
use crate::machine::data::packet::{Item, Survey};
use crate::machine::data::space::Space;

const BRANCHES: usize = 8;
/// A range with no more spaces than this is listed rather than split.
const MOST_LEAVES: usize = 12;

/// The opening of an exchange: a survey of all spaces.
pub(super) fn of_all(ledgers: &Ledgers) -> Survey {
    of_range(ledgers, Space::Default, None)
}

/// Answers a neighbour's survey, and takes the bytes of values that it sends from `credit`.
pub(super) fn answer(ledgers: &Ledgers, theirs: &Survey, credit: &mut usize, mut send: impl FnMut(Item)) {
    if *credit == 0 || theirs.hashes.len() > MOST_LEAVES {
        return;
    }
    if theirs.is_list {
        return answer_list(ledgers, theirs, credit, send);
    }
    let ends = theirs.hashes.iter().skip(1).map(|&(start, _)| Some(start)).chain([theirs.until]);
    for (&(from, hash), until) in theirs.hashes.iter().zip(ends) {
        if xor(hashes_in(ledgers, from, until)) != hash {
            send(Item::Survey(Box::new(of_range(ledgers, from, until))));
        }
    }
}

fn answer_list(ledgers: &Ledgers, theirs: &Survey, credit: &mut usize, mut send: impl FnMut(Item)) {
    let mut sent = 0;
    let mut until = theirs.until;
    for (space, hash) in hashes_in(ledgers, theirs.from, theirs.until) {
        if sent >= ANSWER_BYTES {
            // The rest is offered as one branch, which they ask for by finding that it differs.
            let hashes = vec![(space, xor(hashes_in(ledgers, space, until)))];
            send(Item::Survey(Box::new(Survey {
                from: space,
                until,
                is_list: false,
                hashes,
                last_word: false,
            })));
            until = Some(space);
            break;
        }
        if !theirs.hashes.contains(&(space, hash)) {
            sent += ledgers.describe(space, &mut send);
        }
    }
    *credit = credit.saturating_sub(sent);
    let may_have_more =
        theirs.hashes.iter().any(|(space, hash)| ledgers.hashes().get(space).map(bytes) != Some(*hash));
    if may_have_more && !theirs.last_word {
        send(Item::Survey(Box::new(Survey { last_word: true, ..of_range(ledgers, theirs.from, until) })));
    }
}

/// This node's spaces in a range: each of them if they are few, and else branches of like size.
fn of_range(ledgers: &Ledgers, from: Space, until: Option<Space>) -> Survey {
    let mut hashes: Vec<_> = hashes_in(ledgers, from, until).collect();
    let is_list = hashes.len() <= MOST_LEAVES;
    if !is_list {
        let branch = |spaces: &[(Space, [u8; 8])]| (spaces[0].0, xor(spaces.iter().copied()));
        hashes = hashes.chunks(hashes.len().div_ceil(BRANCHES)).map(branch).collect();
        hashes[0].0 = from;
    }
    Survey { from, until, is_list, hashes, last_word: false }
}

fn hashes_in(ledgers: &Ledgers, from: Space, until: Option<Space>) -> impl Iterator<Item = (Space, [u8; 8])> {
    // A range from the network may end before it begins.
    let end = until.map_or(Bound::Unbounded, |until| Bound::Excluded(until.max(from)));
    ledgers.hashes().range((Bound::Included(from), end)).map(|(&space, hash)| (space, bytes(hash)))
}

fn xor(hashes: impl Iterator<Item = (Space, [u8; 8])>) -> [u8; 8] {
    bytes(&hashes.fold(0, |all, (_, hash)| all ^ u64::from_le_bytes(hash)))
}

fn bytes(hash: &u64) -> [u8; 8] {
    hash.to_le_bytes()
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::base::topic::TopicKind;
    use crate::machine::data::batch::batch;
    use crate::machine::data::space::{NameHash, topic};
    use crate::machine::data::stored::Stored;

    /// Runs one exchange to its end, and returns how many values travelled.
    fn exchange(nodes: &mut [Ledgers; 2]) -> usize {
        let mut queue = VecDeque::from([(1, Item::Survey(Box::new(of_all(&nodes[0]))))]);
        let mut travelled = 0;
        while let Some((to, item)) = queue.pop_front() {
            let (node, out) = (&mut nodes[to], &mut Default::default());
            match item {
                Item::Survey(survey) => answer(node, &survey, &mut 1, |item| queue.push_back((1 - to, item))),
                Item::RangeSum(sum) => node.answer(&sum, &mut 1, |item| queue.push_back((1 - to, item))),
                Item::Floor(topic, floor) => drop(node.retire_below(Space::Topic(topic), floor, out)),
                Item::Decided(space, batch) => {
                    travelled += 1;
                    node.learn(space, &batch, out);
                }
                other => panic!("{other:?}"),
            }
        }
        travelled
    }

    fn setting(number: u32) -> Space {
        Space::Topic(topic(&number.to_string(), TopicKind::Setting, false))
    }

    #[test]
    fn two_exchanges_level_any_two_nodes() {
        for seed in 0..30 {
            let mut random = ChaCha8Rng::seed_from_u64(seed);
            let mut nodes = [0, 1].map(|_| Ledgers::new(&Stored::default(), 9));
            for node in &mut nodes {
                for _ in 0..random.random_range(0..400) {
                    let (number, out) = (random.random_range(0..150_u32), &mut Default::default());
                    let named = |kind| topic(&(number % 3).to_string(), kind, false);
                    let space = match random.random_range(0..3) {
                        0 => setting(number),
                        1 => Space::Topic(named(TopicKind::Instances)),
                        _ => Space::Claim(named(TopicKind::Claims), NameHash::of(&number.to_le_bytes())),
                    };
                    let value = ["a", "b"][random.random_range(0..2)].repeat([1, 900][seed as usize % 2]);
                    node.learn(space, &batch(random.random_range(1..100), &value), out);
                    if let Some(topic) =
                        space.topic().filter(|_| space.setting().is_none() && random.random_bool(0.01))
                    {
                        node.retire_below(Space::Topic(topic), random.random_range(0..50), out);
                    }
                }
            }
            // The first may only level the floors of a space, whose values are then compared.
            exchange(&mut nodes);
            exchange(&mut nodes);
            assert_eq!(nodes[0].hashes(), nodes[1].hashes(), "seed {seed}");
        }
    }

    #[test]
    fn ten_changed_settings_among_ten_thousand_cost_at_most_twenty_values() {
        let mut nodes = [0, 1].map(|_| Ledgers::new(&Stored::default(), 1));
        for (node, number) in (0..2).flat_map(|node| (0..10_000).map(move |number| (node, number))) {
            let version = if node == 0 && number % 1000 == 0 { 2 } else { 1 };
            nodes[node].learn(setting(number), &batch(version, "value"), &mut Default::default());
        }
        assert!((10..=20).contains(&exchange(&mut nodes)));
        assert_eq!(nodes[0].hashes(), nodes[1].hashes());
    }
}
