//! Times contenders against each other.

use std::time::{Duration, Instant};

/// Decides one window of values on all nodes, and says how many those were.
pub type Contender<'a> = &'a mut dyn FnMut() -> u64;

/// Decisions a second: for each contender, the median of `slices` slices of 10 ms. They take turns,
/// so that other load on the machine falls on all of them.
pub fn measure<const N: usize>(mut contenders: [Contender<'_>; N], slices: usize) -> [f64; N] {
    let mut samples = [(); N].map(|()| Vec::new());
    for _ in 0..slices {
        for (decide, samples) in contenders.iter_mut().zip(&mut samples) {
            let (start, mut decided) = (Instant::now(), 0);
            while start.elapsed() < Duration::from_millis(10) {
                // The clock is read seldom, so that it costs nothing.
                let enough = decided + 256;
                while decided < enough {
                    decided += decide();
                }
            }
            samples.push(decided as f64 / start.elapsed().as_secs_f64());
        }
    }
    samples.map(|mut samples| {
        samples.sort_by(f64::total_cmp);
        samples[samples.len() / 2]
    })
}
