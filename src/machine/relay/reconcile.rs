//! Brings the decisions of two nodes level by range-based set reconciliation. A range that differs is split until
//! one side has little or nothing in it, and is then sent. No side keeps any state, so a lost
//! message only ends an exchange, and the next beacon starts another.

use super::decisions::Decisions;
use crate::base::id::Instance;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::mask::Mask;
use crate::machine::data::packet::{Item, RangeSum};

const BRANCHES: usize = 8;
/// A range with no more than this is sent rather than split.
const SMALL_COUNT: u64 = 64;
const SMALL_BYTES: usize = 1024;
/// One answer stops after about this many bytes of values, and offers the rest as a sum.
pub(super) const ANSWER_BYTES: usize = 16 * 1024;
/// About what it adds to an item to name a space other than the default one.
pub(super) const SPACE_BYTES: usize = 30;

/// Answers a neighbour's sum, and takes the bytes of values that it sends from `credit`.
pub(super) fn answer(
    decisions: &Decisions,
    theirs: &RangeSum,
    credit: &mut usize,
    mut send: impl FnMut(Item),
) {
    let (first, last) = (theirs.first, theirs.last.unwrap_or(Instance::MAX));
    // What is retired here cannot be compared. They can compare our own sums, which begin later.
    if first < decisions.ledger().floor() || first > last || *credit == 0 {
        return;
    }
    let ours = decisions.range_sum(first, last);
    if ours.sum == theirs.sum {
        return;
    }
    let decided = || decisions.ledger().decided(first, last).flat_map(InstanceSet::iter);
    let small = decided().nth(1).is_none()
        || (ours.sum.count <= SMALL_COUNT
            && decided().map(|i| decisions.weight(i)).sum::<usize>() <= SMALL_BYTES);
    if !small && theirs.sum.count > 0 {
        let starts = split(decisions, first, last);
        let ends = starts.iter().map(|start| start - 1).chain([last]);
        let ranges = [first].into_iter().chain(starts.iter().copied()).zip(ends);
        return ranges.for_each(|(first, last)| send(Item::RangeSum(decisions.range_sum(first, last))));
    }
    let mut sent = 0;
    for instances in decisions.ledger().decided(first, last) {
        let mut due = Mask::NONE;
        let mut unsent = None;
        for instance in instances.iter() {
            if sent >= ANSWER_BYTES {
                unsent = Some(instance);
                break;
            }
            sent += decisions.weight(instance);
            due |= InstanceSet::of(instance).mask;
        }
        decisions
            .ledger()
            .values_in(instances.select(due))
            .for_each(|batch| send(Item::Decided(decisions.space(), batch)));
        if let Some(unsent) = unsent {
            send(Item::RangeSum(decisions.range_sum(unsent, last)));
            break;
        }
    }
    *credit = credit.saturating_sub(sent);
    if theirs.sum.count > 0 && !theirs.last_word {
        send(Item::RangeSum(RangeSum { last_word: true, ..ours }));
    }
}

/// Where the second and later branches of a range begin, so that each holds a like share of ours.
fn split(decisions: &Decisions, first: Instance, last: Instance) -> Vec<Instance> {
    let pages: Vec<_> = decisions.ledger().decided(first, last).collect();
    let starts: Vec<_> = match pages[..] {
        [only] => only.iter().collect(),
        _ => pages.iter().filter_map(|instances| instances.lowest()).collect(),
    };
    let share = starts.len().div_ceil(BRANCHES).max(1);
    starts.into_iter().step_by(share).skip(1).collect()
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::machine::data::batch::batch;
    use crate::machine::data::ledger::Ledger;

    /// Runs one exchange to its end, and returns how many values travelled.
    fn exchange(nodes: &mut [Decisions; 2]) -> usize {
        let mut queue = VecDeque::from([(1, Item::RangeSum(nodes[0].range_sum(0, Instance::MAX)))]);
        let mut travelled = 0;
        while let Some((to, item)) = queue.pop_front() {
            match item {
                Item::RangeSum(span) => {
                    answer(&nodes[to], &span, &mut 1, |item| queue.push_back((1 - to, item)))
                }
                Item::Decided(_, batch) => {
                    travelled += batch.instances().len();
                    nodes[to].learn(&batch, &mut Default::default());
                }
                other => panic!("{other:?}"),
            }
        }
        travelled
    }

    #[test]
    fn one_exchange_levels_any_two_nodes() {
        for seed in 0..40 {
            let mut rng = ChaCha8Rng::seed_from_u64(seed);
            let mut nodes = [0, 1].map(|_| Decisions::new(Default::default(), Ledger::default(), 2));
            let (stride, len) = ([1, 1000, u64::MAX / 600][seed as usize % 3], [5, 9000][seed as usize % 2]);
            for (decisions, name) in nodes.iter_mut().zip(["a", "b"]) {
                let share = rng.random_range(0.0..1.0);
                for n in 0..=600 {
                    let text = if rng.random_bool(0.02) { name } else { "x" }.repeat(len);
                    if rng.random_bool(share) {
                        decisions.decide(&batch(n * stride, &text), &mut Default::default());
                    }
                }
            }
            exchange(&mut nodes);
            assert_eq!(nodes[0].total(), nodes[1].total(), "seed {seed}");
        }
    }

    #[test]
    fn one_missing_decision_does_not_cost_all_the_others() {
        let mut nodes = [0, 1].map(|_| Decisions::new(Default::default(), Ledger::default(), 1));
        for instance in 0..10_000 {
            for decisions in &mut nodes[..if instance == 4321 { 1 } else { 2 }] {
                decisions.decide(&batch(instance, "value"), &mut Default::default());
            }
        }
        assert!((1..=128).contains(&exchange(&mut nodes)));
        assert_eq!(nodes[1].total().count, 10_000);
    }
}
