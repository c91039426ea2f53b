//! Reading time against the number of lines, for each format: `cargo bench --bench traces`.

use std::time::{Duration, Instant};

use kset::sim::trace::Reader;
use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

/// Writes a line from its two nodes and its time.
type Line = fn(u32, u32, u32) -> String;

const FORMATS: [(&str, Line); 6] = [
    ("SocioPatterns", |a, b, t| format!("{}\t{a}\t{b}\tMED\tADM\n", t / 20 * 20)),
    ("intervals", |a, b, t| format!("{a} {b} {t} {} 1 0\n", t + t % 2 * 90)),
    ("ONE", |a, b, t| format!("{t}.5 CONN {a} {b} {}\n", if t % 2 == 0 { "up" } else { "down" })),
    ("KONECT", |a, b, t| format!("{a} {b} 1 {}\n", 1_300_000_000 + t)),
    ("SNAP", |a, b, t| format!("{a} {b} {}\n", 1_300_000_000 + t)),
    ("ION", |a, b, t| format!("a contact +{t} +{} {a} {b} 12500\n", t + 90)),
];

/// Unsorted contacts among 200 nodes.
fn file(line: Line, lines: u32) -> String {
    let rng = &mut ChaCha8Rng::seed_from_u64(1);
    let mut next = |range| rng.random_range(range);
    (0..lines).map(|_| line(next(1..201), next(1..201), next(0..lines * 10))).collect()
}

fn time_to_read(file: &str) -> Duration {
    let start = Instant::now();
    let trace = Reader::new().read_from("bench", file.as_bytes()).expect("the file is sound");
    let taken = start.elapsed();
    assert_eq!(trace.summary().nodes, 200);
    taken
}

fn main() {
    println!("{:<14} {:>13} {:>14} {:>6}", "format", "50,000 lines", "500,000 lines", "ratio");
    for (name, line) in FORMATS {
        let files = [file(line, 50_000), file(line, 500_000)];
        // The sizes take turns, so that other load on the machine falls on both.
        let [small, large] = (0..5).fold([Duration::MAX; 2], |best, _| {
            [best[0].min(time_to_read(&files[0])), best[1].min(time_to_read(&files[1]))]
        });
        let ratio = large.div_duration_f64(small);
        println!("{name:<14} {:>10} ms {:>11} ms {ratio:>6.1}", small.as_millis(), large.as_millis());
    }
}
