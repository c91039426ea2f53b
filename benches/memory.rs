//! Peak memory of five nodes over two million instances, with retiring: `cargo bench --bench memory`.

#[path = "support/nodes.rs"]
mod nodes;
#[path = "support/work.rs"]
mod work;

use std::process::ExitCode;

use self::nodes::{Calls, Nodes};

/// The most that this process has had resident, in KiB. Only Linux tells it so.
fn peak_resident() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.split_whitespace().next()?.parse().ok()
}

fn main() -> ExitCode {
    let (mut nodes, mut decided, mut peaks) = (Nodes::start(), 0, Vec::new());
    println!("{:>10} {:>18}", "instances", "peak resident KiB");
    for instances in [100_000, 250_000, 500_000, 1_000_000, 2_000_000] {
        while decided < instances {
            decided += nodes.decide(125, Calls::Each) + nodes.decide(125, Calls::One);
        }
        let Some(peak) = peak_resident() else {
            eprintln!("cannot read the peak resident size; run this on Linux");
            return ExitCode::FAILURE;
        };
        println!("{decided:>10} {peak:>18}");
        peaks.push(peak);
    }
    // One byte left behind by each instance would be 1,855 KiB.
    if peaks[peaks.len() - 1] > peaks[0] + 1024 {
        eprintln!("memory is not flat");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
