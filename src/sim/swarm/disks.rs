//! Gives some trials disks that take as long as their links, so that crashes strike amid commits.
//!
//! Only then does a leader's write overtake its own vote, or a follower put a commit off.

use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::cluster::{Cluster, pick};
use super::script::RECOVERY;
use crate::sim::{Action, Scenario};

/// In one trial of five, slows every store until `calm_at`, and restarts the likely leader a few times.
pub(super) fn slow_down(mut scenario: Scenario, seed: u64, cluster: &Cluster, calm_at: Duration) -> Scenario {
    // A stream of its own, so that the other trials stay as they are.
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    random.set_stream(7);
    if !random.random_ratio(1, 5) {
        return scenario;
    }
    let likely_leader = (0..cluster.voters).min_by_key(|&node| cluster.ids[node]).unwrap_or_default();
    for node in 0..cluster.ids.len() {
        // The leader's is the slowest, so that its peers have answered before its own vote is stored.
        let millis = if node == likely_leader { pick(&[6, 20], random) } else { pick(&[2, 4], random) };
        scenario = scenario
            .at(Duration::ZERO, Action::SlowStore(node, Duration::from_millis(millis)))
            .at(calm_at, Action::SlowStore(node, Duration::ZERO));
    }
    let faults_end = calm_at.as_millis() as u64 - RECOVERY;
    for _ in 0..pick(&[1, 2, 4], random) {
        let at = Duration::from_millis(random.random_range(faults_end / 3..faults_end));
        scenario = scenario.at(at, Action::Start(likely_leader));
    }
    scenario
}
