//! Draws the nodes of a trial and their settings.

use std::time::Duration;

use rand::Rng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand_chacha::ChaCha8Rng;

use super::twists::Twists;
use crate::base::options::{Detector, QuorumOrder};
use crate::base::quorum::{Quorum, Rules};
use crate::base::timing::Timing;

/// Enough for eight disjoint quorums of two.
const MAX_VOTERS: usize = 17;

pub(super) struct Cluster {
    /// In no order, so that the leader may be anywhere in a topology. The voters come first.
    pub(super) ids: Vec<u64>,
    pub(super) voters: usize,
    pub(super) quorum: Quorum,
    pub(super) rules: Rules,
    /// The size of the smallest quorum.
    pub(super) smallest: usize,
    pub(super) detector: Detector,
    pub(super) timing: Timing,
    /// Whether all is set for rival attempts: the most disjoint quorums, and nodes that never wait.
    pub(super) duel: bool,
}

pub(super) fn pick<T: Copy>(choices: &[T], random: &mut ChaCha8Rng) -> T {
    *choices.choose(random).expect("every list of choices has an entry")
}

impl Cluster {
    pub(super) fn draw(twists: Twists, random: &mut ChaCha8Rng) -> Self {
        let duel = !twists.floods && random.random_ratio(1, 3);
        let (x, voters) = if twists.floods {
            pick(&[(1, 2), (1, 3), (1, 3), (2, 4)], random)
        } else if duel {
            pick(&[(1, 3), (2, 4), (2, 5), (2, 5), (2, 5), (3, 7)], random)
        } else {
            let x = if random.random() {
                random.random_range(1..=3)
            } else {
                random.random_range(1..=Quorum::MAX_X)
            };
            // These are the sizes whose quorums have `size` members. From x·size on, x of them fit.
            let size = pick(&[1, 2, 2, 2, 3, 4], random).min(MAX_VOTERS / x);
            let least = if random.random() { x * size } else { (size - 1) * (x + 1) };
            let most = (size * (x + 1) - 1).min(MAX_VOTERS);
            (x, random.random_range(least.clamp(1, most)..=most))
        };
        let learners = if duel {
            0
        } else if twists.floods {
            pick(&[1, 2], random)
        } else {
            pick(&[0, 0, 0, 1, 2], random)
        };
        let mut ids: Vec<_> = (1..=(voters + learners + twists.joiners) as u64).collect();
        ids.shuffle(random);

        let quorum = if duel { Quorum::at_most(voters).k(x) } else { draw_rule(&ids[..voters], x, random) };
        let rules = quorum.rules().expect("only possible rules are drawn");
        let smallest = rules.lanes().iter().map(|rule| rule.smallest()).min().unwrap_or(1);
        let detector = match random.random_range(0..10) {
            0..2 if smallest >= 3 => {
                Detector::LeaderQueries(pick(&[QuorumOrder::ById, QuorumOrder::ByArrival], random))
            }
            2..4 => Detector::QuorumQueries,
            _ => Detector::Steps,
        };
        let millis = Duration::from_millis;
        let timing = if duel {
            Timing::lan()
                .retry(millis(pick(&[5, 20], random)))
                .step(millis(pick(&[3, 5, 10], random)))
                .patience(Duration::ZERO)
        } else {
            Timing::lan().patience(millis(pick(&[0, 5, 40], random)))
        };
        Self { ids, voters, quorum, rules, smallest, detector, timing, duel }
    }
}

fn draw_rule(voters: &[u64], x: usize, random: &mut ChaCha8Rng) -> Quorum {
    let count = voters.len();
    let least = count / (x + 1) + 1;
    let lanes = pick(&[1, 1, 1, 1, 2, 3], random);
    let anchors = |ids: &[u64]| Quorum::anchors(ids.iter().copied());
    // Two sets, which may overlap.
    let (left, right) = (&voters[..random.random_range(1..=count)], &voters[random.random_range(0..count)..]);
    let rule = match random.random_range(0..10) {
        0 => Quorum::any_of(random.random_range(least..=count), count),
        // Some voters never appear.
        1 => Quorum::at_most(count + random.random_range(0..count.min(3))),
        2 => anchors(left),
        3 if x > 1 => {
            let weight = random.random_range(1..x);
            Quorum::weighted_anchors([(left.to_vec(), weight), (right.to_vec(), x - weight)])
        }
        4 => anchors(left).or(anchors(right)),
        5 => Quorum::assumed(least),
        _ => Quorum::at_most(count),
    };
    rule.k(x * lanes).lanes(lanes)
}
