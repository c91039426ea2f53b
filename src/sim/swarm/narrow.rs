//! Gives a trial's links a rate, a queue and short frames.

use std::time::Duration;

use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::cluster::pick;
use crate::base::lease::MAX_CLOCK_RATIO;
use crate::sim::network::{Link, NetworkChange, Rate};
use crate::sim::scenario::{Action, Scenario};

/// Under a budget, a retry time is at least the time of so many bytes for each node. Each node may forward the
/// steps and renewals of all, and with less those would leave nothing for the work.
const BYTES_FOR_EACH_NODE: u64 = 128;
/// Without one, it is the time of a whole beacon. A queue holds two, or it would cut the end off every one.
const BEACON_BYTES: usize = 2000;
/// After the faults, links lose no more. With more, long values would outlast the time limit.
const MOST_LOSS_IN_CALM: f64 = 0.05;

/// Narrows every link, during the faults and from `calm_at` on. It lengthens the nodes' times to suit.
pub(super) fn narrow(mut scenario: Scenario, calm_at: Duration, random: &mut ChaCha8Rng) -> Scenario {
    let (is_shared, has_budget) = (random.random_ratio(1, 4), random.random_ratio(2, 3));
    let factor = |is_so| if is_so { 4 } else { 1 };
    let rate = Rate::bits_a_second(
        pick(&[64_000, 128_000, 256_000], random) * factor(is_shared) * factor(!has_budget),
    );
    let short_queue = if has_budget { Duration::from_millis(20) } else { rate.time_for(2 * BEACON_BYTES) };
    let (rate, queue) = (Some(rate), pick(&[None, Some(short_queue)], random));
    for (at, action) in &mut scenario.script {
        if let Action::Network(NetworkChange::AllLinks(link)) = action {
            let loss = if *at < calm_at { link.loss } else { link.loss.min(MOST_LOSS_IN_CALM) };
            *link = Link { rate, queue, loss, ..*link };
        }
    }
    scenario = scenario.link(Link { rate, queue, ..Link::default() });
    scenario = scenario.max_frame_len(pick(&[160, 250, 500, 1200, 1200], random));
    if is_shared {
        scenario = scenario.shared_channel();
    }

    // A node with a fast clock sends that much more.
    let share = scenario.share().expect("the links have a rate") as f64 / MAX_CLOCK_RATIO;
    let timing = scenario.given_timing().budget(share as u64);
    let bytes =
        if has_budget { BYTES_FOR_EACH_NODE * scenario.members.len() as u64 } else { BEACON_BYTES as u64 };
    let retry = timing.retry.max(Duration::from_millis(timing.time_for(bytes).as_millis() as u64));
    let scenario = scenario.timing(timing.retry(retry).step(timing.step.max(retry * 2)));
    if has_budget { scenario } else { scenario.budget(None) }
}
