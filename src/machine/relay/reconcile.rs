//! Brings two logs level by range-based set reconciliation. A range that differs is split until
//! one side has little or nothing in it, and is then sent. No side keeps any state, so a lost
//! message only ends an exchange, and the next beacon starts another.

use super::log::Log;
use crate::base::id::Instance;
use crate::machine::data::packet::{Item, Span};
use crate::machine::data::slots::Slots;

const BRANCHES: usize = 8;
/// A range with no more than this is sent rather than split.
const SMALL_COUNT: u64 = 64;
const SMALL_BYTES: usize = 1024;
/// One answer stops after about this many bytes of values, and offers the rest as a span.
const ANSWER_BYTES: usize = 16 * 1024;

/// Answers a neighbour's span, and takes the bytes of values that it sends from `credit`.
pub(super) fn answer(log: &Log, theirs: &Span, credit: &mut usize, mut send: impl FnMut(Item)) {
    let (first, last) = (theirs.first, theirs.last.unwrap_or(Instance::MAX));
    // What is retired here cannot be compared. They can compare our own spans, which begin later.
    if first < log.ledger().floor() || first > last || *credit == 0 {
        return;
    }
    let ours = log.span(first, last);
    if ours.sum == theirs.sum {
        return;
    }
    let instances = || log.ledger().pages(first, last).flat_map(Slots::iter);
    let small = instances().nth(1).is_none()
        || (ours.sum.count <= SMALL_COUNT
            && instances().map(|i| log.weight(i)).sum::<usize>() <= SMALL_BYTES);
    if !small && theirs.sum.count > 0 {
        let starts = split(log, first, last);
        let ends = starts.iter().map(|start| start - 1).chain([last]);
        let ranges = [first].into_iter().chain(starts.iter().copied()).zip(ends);
        return ranges.for_each(|(first, last)| send(Item::Span(log.span(first, last))));
    }
    let mut sent = 0;
    for slots in log.ledger().pages(first, last) {
        let (mut due, mut unsent) = (0, None);
        for instance in slots.iter() {
            if sent >= ANSWER_BYTES {
                unsent = Some(instance);
                break;
            }
            sent += log.weight(instance);
            due |= Slots::of(instance).mask;
        }
        log.ledger().values_in(slots.select(due)).for_each(|batch| send(Item::Decided(batch)));
        if let Some(unsent) = unsent {
            send(Item::Span(log.span(unsent, last)));
            break;
        }
    }
    *credit = credit.saturating_sub(sent);
    if theirs.sum.count > 0 && !theirs.last_word {
        send(Item::Span(Span { last_word: true, ..ours }));
    }
}

/// Where the second and later parts of a range begin, so that each holds a like share of ours.
fn split(log: &Log, first: Instance, last: Instance) -> Vec<Instance> {
    let pages: Vec<_> = log.ledger().pages(first, last).collect();
    let starts: Vec<_> = match pages[..] {
        [only] => only.iter().collect(),
        _ => pages.iter().filter_map(|slots| slots.iter().next()).collect(),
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
    fn exchange(logs: &mut [Log; 2]) -> usize {
        let mut queue = VecDeque::from([(1, Item::Span(logs[0].span(0, Instance::MAX)))]);
        let mut travelled = 0;
        while let Some((to, item)) = queue.pop_front() {
            match item {
                Item::Span(span) => answer(&logs[to], &span, &mut 1, |item| queue.push_back((1 - to, item))),
                Item::Decided(batch) => {
                    travelled += batch.slots().len();
                    logs[to].learn(&batch, &mut Default::default());
                }
                other => panic!("{other:?}"),
            }
        }
        travelled
    }

    #[test]
    fn one_exchange_levels_any_two_logs() {
        for seed in 0..40 {
            let mut rng = ChaCha8Rng::seed_from_u64(seed);
            let mut logs = [0, 1].map(|_| Log::new(Ledger::default(), 2));
            let (stride, len) = ([1, 1000, u64::MAX / 600][seed as usize % 3], [5, 9000][seed as usize % 2]);
            for (log, name) in logs.iter_mut().zip(["a", "b"]) {
                let share = rng.random_range(0.0..1.0);
                for n in 0..=600 {
                    let text = if rng.random_bool(0.02) { name } else { "x" }.repeat(len);
                    if rng.random_bool(share) {
                        log.decide(&batch(n * stride, &text), &mut Default::default());
                    }
                }
            }
            exchange(&mut logs);
            assert_eq!(logs[0].total(), logs[1].total(), "seed {seed}");
        }
    }

    #[test]
    fn one_missing_decision_does_not_cost_the_whole_log() {
        let mut logs = [0, 1].map(|_| Log::new(Ledger::default(), 1));
        for instance in 0..10_000 {
            for log in &mut logs[..if instance == 4321 { 1 } else { 2 }] {
                log.decide(&batch(instance, "value"), &mut Default::default());
            }
        }
        assert!((1..=128).contains(&exchange(&mut logs)));
        assert_eq!(logs[1].total().count, 10_000);
    }
}
