//! Whether memory, disk and descriptors stay flat.

use std::fmt::Write;
use std::fs;
use std::path::Path;

use super::{Verdict, assert_refused};

/// Each resource, and by how much its mean may rise from the second quarter of a run to the last. The first quarter
/// is for warming up.
const RESOURCES: [(&str, u64); 3] = [
    ("memory in KiB", 2048),
    // The log gathers so much garbage before a checkpoint.
    ("disk in KiB", 1024),
    // Each of a host's clients may or may not have a connection open.
    ("descriptors", 6),
];

/// The amount of each of the [`RESOURCES`].
#[derive(Clone, Copy, Debug)]
pub struct Usage([u64; 3]);

impl Usage {
    /// `None` if the process has ended. The memory leaves out the pages of the program's own file.
    pub fn of(pid: u32, state: &Path) -> Option<Self> {
        let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
        let memory = status.split_once("RssAnon:")?.1.split_whitespace().next()?.parse().ok()?;
        // A checkpoint may rename a file meanwhile.
        let files = fs::read_dir(state).ok()?.filter_map(|file| file.ok()?.metadata().ok());
        let descriptors = fs::read_dir(format!("/proc/{pid}/fd")).ok()?.count();
        Some(Self([memory, files.map(|file| file.len()).sum::<u64>() / 1024, descriptors as u64]))
    }

    pub fn most(self, other: Self) -> Self {
        Self(std::array::from_fn(|resource| self.0[resource].max(other.0[resource])))
    }
}

/// Each sample has the usage of the node that never restarts, and the most of any node.
pub fn check(samples: &[[Usage; 2]]) -> Verdict {
    let (mut table, mut grown) = ("the mean in each quarter of the run, and the peak".to_owned(), Vec::new());
    for (series, whose) in ["the elder", "the most"].into_iter().enumerate() {
        for (resource, (name, allowance)) in RESOURCES.into_iter().enumerate() {
            let amounts = Vec::from_iter(samples.iter().map(|sample| sample[series].0[resource]));
            let quarters = amounts.rchunks_exact(amounts.len() / 4).take(4).rev();
            let means = Vec::from_iter(quarters.map(|part| part.iter().sum::<u64>() / part.len() as u64));
            write!(table, "\n  {whose:<9} {name:<13} {means:6?} {:6}", amounts.iter().max().unwrap())
                .unwrap();
            grown.extend((means[3] > means[1] + allowance).then_some(name));
        }
    }
    if grown.is_empty() { Ok(table) } else { Err(format!("growth of {grown:?}; {table}")) }
}

#[test]
fn a_steady_rise_is_refused_and_a_sawtooth_is_not() {
    let judge = |usage: &dyn Fn(u64) -> [u64; 3]| {
        check(&Vec::from_iter((0..1800).map(|second| [Usage(usage(second)); 2])))
    };
    judge(&|second| [second.min(400) * 20, second % 500 * 2, 20 + second % 6]).unwrap();
    assert_refused(judge(&|second| [second * 3, 0, 0]), "growth of [\"memory");
    assert_refused(judge(&|second| [0, second * 2, 0]), "growth of [\"disk");
    assert_refused(judge(&|second| [0, 0, second / 100]), "growth of [\"descriptors");
}
