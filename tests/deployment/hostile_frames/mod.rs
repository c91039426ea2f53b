//! A quick, seeded run of what the fuzzer does to nodes.

mod script;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

#[test]
fn altered_frames_crash_no_node() {
    let (mut refused, mut accepted, mut decisions) = (0, 0, 0);
    for seed in 0..300 {
        println!("seed {seed}");
        let mut input = [0; 400];
        ChaCha8Rng::seed_from_u64(seed).fill(&mut input[..]);
        let mut injected = 0;
        let counters = script::run(&input, |frame| {
            injected += 1;
            Some(frame.to_vec())
        });
        let malformed: u64 = counters.iter().map(|counters| counters.dropped_malformed).sum();
        refused += malformed;
        accepted += injected - malformed;
        decisions += counters.iter().map(|counters| counters.decisions).sum::<u64>();
    }
    assert!(refused > 300 && accepted > 300 && decisions > 100, "{refused}, {accepted}, {decisions}");
}
