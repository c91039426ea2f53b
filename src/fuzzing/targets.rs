//! The list of targets.

use super::cluster::Recording;
use super::{replay, traces};
pub use crate::actor::process::fuzzing::{entries, frames};
pub use crate::storage::disk::fuzzing as log;
pub use crate::transport::udp::fuzzing::{datagrams, endpoints};

/// A fuzz target.
#[derive(Debug)]
pub struct Target {
    /// That of its program in `tests/fuzz`.
    pub name: &'static str,
    /// Panics if the input breaks a promise. Returns whether the parser accepted it.
    pub check: fn(&[u8]) -> bool,
    /// Inputs that the parser accepts.
    pub seeds: Vec<Vec<u8>>,
}

/// All targets that have seeds. It runs some simulated clusters, to record what they send and store.
pub fn targets() -> [Target; 6] {
    let recordings = Recording::all();
    let sent = recordings.iter().flat_map(|recording| &recording.frames).map(|(_, frame)| &frame[..]);
    let stores = recordings.iter().flat_map(|recording| &recording.stores).map(|(_, entries)| entries);
    [
        Target { name: "frames", check: frames::check, seeds: frames::seeds(sent) },
        Target { name: "datagrams", check: datagrams::check, seeds: datagrams::seeds() },
        Target { name: "log", check: log::check, seeds: log::seeds() },
        Target { name: "entries", check: entries::check, seeds: entries::seeds(stores) },
        Target { name: "traces", check: traces::check, seeds: traces::seeds() },
        Target { name: "replay", check: replay::check, seeds: replay::seeds(&recordings) },
    ]
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;
    use rand_chacha::ChaCha8Rng;

    use super::*;

    #[test]
    fn every_seed_is_accepted_and_altered_ones_break_no_promise() {
        for Target { name, check, seeds } in targets() {
            let refused = Vec::from_iter((0..seeds.len()).filter(|&index| !check(&seeds[index])));
            assert!(refused.is_empty(), "{name} refuses {refused:?} of its {} seeds", seeds.len());
            let tries = if name == "replay" { 60 } else { 600 };
            let accepted = (0..tries).filter(|&number| {
                println!("{name}, seed {number}");
                let rng = &mut ChaCha8Rng::seed_from_u64(number);
                let mut input = seeds.choose(rng).unwrap().clone();
                *input.choose_mut(rng).unwrap() ^= 1 << rng.random_range(0..8);
                check(&input)
            });
            let accepted = accepted.count() as u64;
            assert!((1..tries).contains(&accepted), "{name} accepted {accepted} of {tries}");
        }
    }
}
