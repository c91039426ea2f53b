//! Draws trials that have every feature at once.
//!
//! They are small and short, since most faults between features need only a few nodes, and a rare order of events.

use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::changes::Plot;
use super::cluster::{Cluster, pick};
use super::script::Script;
use super::twists::Twists;
use super::{Trial, calls, disks, heals, narrow};
use crate::base::bounds::Bounds;
use crate::base::lease::MAX_CLOCK_RATIO;
use crate::sim::scenario::Strain;

/// Of the seed's random streams, the one that nothing else draws from.
const STREAM: u64 = 21;
/// The padding of all instances together, in bytes. It is also at most half a second of a node's share of the links.
const MOST_PADDING: u64 = 6000;

impl Trial {
    /// Draws a trial with instances, calls, elections and changes of the voters, over narrow links. Most also have
    /// the carried round and small bounds. All that is demanded of the other trials is demanded of it.
    pub fn draw_with_everything(seed: u64) -> Self {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        random.set_stream(STREAM);
        let twists = Twists {
            floods: random.random_ratio(1, 8),
            shrinks_bounds: random.random_ratio(7, 8),
            joiners: pick(&[1, 1, 1, 2], random),
            ..Twists::draw(random)
        };
        let (cluster, mut trial) = Self::draw_small(seed, twists, random);
        trial.flags = "--everything ";
        trial.drop_assumed_rule();
        trial.scenario = narrow::narrow(trial.scenario, trial.calm_at, random);

        let lease_time = trial.scenario.pace().shortest_lease_time();
        trial.stretch_to(lease_time.mul_f64(pick(&[1.2, 1.2, 2.0, 3.0], random)));
        trial.first_horizon = None;
        // A run lasts for several of its longest lease time.
        let lease_factors: &[u64] = if random.random_ratio(1, 8) { &[1, 2] } else { &[1] };
        trial = calls::add_beside_instances(trial.add_elections(MAX_CLOCK_RATIO, lease_factors, random));
        let plot = match random.random_range(0..64) {
            0 if trial.heals => Plot::Ambush,
            1 if trial.heals => Plot::Recovery,
            _ => Plot::Changes { ends_in_calm: true },
        };
        trial = trial.add_changes(twists.joiners, plot, random);
        trial.scenario.strain = strain(&trial, &cluster, random);
        trial
    }

    /// The cluster, its instances and its faults.
    fn draw_small(seed: u64, twists: Twists, random: &mut ChaCha8Rng) -> (Cluster, Self) {
        let (most_nodes, most_instances) = match random.random_range(0..256) {
            0 => (8, 100),
            1..8 => (6, 24),
            8..88 => (5, 24),
            _ => (4, 12),
        };
        loop {
            let mut cluster = Cluster::draw(twists, random);
            if cluster.voters < 2 || cluster.ids.len() > most_nodes.max(3 + twists.joiners) {
                continue;
            }
            // A shorter lease time keeps the faults close together. A duel has its own times.
            if !cluster.duel {
                let retry = Duration::from_millis(pick(&[10, 10, 20], random));
                cluster.timing = cluster.timing.retry(retry).step(retry * 2);
            }
            cluster.timing.carried = random.random_ratio(7, 8);
            let (scenario, calm_at) = Script::draw(&cluster, twists, heals(seed), random);
            if scenario.instances > most_instances {
                continue;
            }
            let scenario = disks::slow_down(scenario, seed, &cluster, calm_at);
            let trial = Self::new(scenario, seed, &cluster, twists, calm_at);
            return (cluster, trial);
        }
    }
}

fn strain(trial: &Trial, cluster: &Cluster, random: &mut ChaCha8Rng) -> Strain {
    let instances = trial.scenario.instances;
    let most_padding =
        trial.scenario.given_timing().budget.map_or(MOST_PADDING, |share| MOST_PADDING.min(share / 2));
    // A value of 300 bytes is carried, and mostly in fragments. One of 1,500 is left to a leader.
    let padding = pick(&[0, 0, 0, 300, 300, 1500], random).min((most_padding / instances) as usize);
    let shape = Strain { gap: pick(&[0, 0, 15, 999], random), padding, ..Strain::default() };
    let mut strain = trial.twists.strain_on(shape, cluster, instances, trial.calm_at, random);
    if trial.twists.shrinks_bounds {
        let (usual, bounds) = (Bounds::default(), &mut strain.bounds);
        // As the usual bounds do, these hold the longest item more than once. That is a piece of a walk, with all values and rivals.
        let longest = 1000 + 2 * instances as usize * (padding + 20);
        bounds.repeatable_bytes = pick(&[usual.repeatable_bytes, 3 * longest], random);
        bounds.paced_bytes = pick(&[usual.paced_bytes, 2 * longest], random);
        // Half of the bounds shrink already, but so few nodes seldom reach those.
        bounds.queued_decisions = pick(&[bounds.queued_decisions, 0, 1], random);
        bounds.open_pages = pick(&[bounds.open_pages, 1], random);
        bounds.inbox_frames = pick(&[bounds.inbox_frames, 8, 16], random);
        bounds.neighbours = pick(&[bounds.neighbours, 2], random);
        // Each neighbour may be sending a long item and a short one.
        bounds.unfinished_items = bounds.unfinished_items.max(2 * (cluster.ids.len() - 1));
        // The calls and the elections need room too. A campaign that is not heard is owed nothing.
        bounds.carried_records = bounds.carried_records.max(8);
        bounds.carried_bytes = bounds.carried_bytes.max(1000);
        bounds.spare_origins = bounds.spare_origins.max(cluster.ids.len());
    }
    strain
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::swarm::Coverage;

    #[test]
    fn every_trial_keeps_its_promises_and_many_use_every_feature() {
        const SEEDS: u64 = 150;
        let mut coverage = Coverage::default();
        for trial in (0..SEEDS).map(Trial::draw_with_everything) {
            coverage.run(&trial).unwrap_or_else(|failure| panic!("{failure}"));
        }
        let counts = Vec::from_iter(coverage.iter().map(|(_, trials)| trials));
        let (features, together) = (&counts[..6], counts[6]);
        assert!(features.iter().all(|&trials| trials >= SEEDS / 2) && together >= SEEDS / 3, "{coverage}");
        assert!(!counts.contains(&0), "{coverage}");
    }

    #[test]
    fn a_plain_trial_counts_for_none_of_the_features() {
        let mut coverage = Coverage::default();
        let is_plain = |trial: &Trial| !trial.twists.shrinks_bounds && !trial.scenario.pace().carried;
        coverage.run(&(0..).map(Trial::draw).find(is_plain).unwrap()).unwrap();
        assert!(coverage.iter().take(7).all(|(_, trials)| trials == 0), "{coverage}");
    }

    #[test]
    fn a_seed_repeats_its_run() {
        assert_eq!(Trial::draw_with_everything(0).run(), Trial::draw_with_everything(0).run());
    }
}
