//! Which links are up when.

use std::time::Duration;

use kset::Timing;
use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

const NODES: usize = 9;
/// Until then the network is whole, so every protocol has a leader to lose.
const FAULT_AT: Duration = Duration::from_secs(5);
const LIMIT: Duration = Duration::from_secs(60);
const CONTACT: Duration = Duration::from_millis(100);

/// From this time on, `to` hears `from`, or no longer does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Change {
    pub at: Duration,
    pub up: bool,
    pub from: usize,
    pub to: usize,
}

pub struct Schedule {
    pub nodes: usize,
    /// The nodes that propose and should decide. The rest are cut off.
    pub live: Vec<usize>,
    /// In order of time. No link is up before the first.
    pub changes: Vec<Change>,
    pub propose_at: Duration,
    pub end: Duration,
    pub timing: Timing,
    /// The retry time of `timing`, and so the peers' tick.
    pub tick: Duration,
    /// The peers run with each of these election time-outs, and their best result counts.
    pub election_ticks: &'static [u32],
}

#[derive(Clone, Copy, Debug)]
pub enum Shape {
    Whole,
    LostMajority,
    Islands,
    Hub,
    Chain,
    OneLink,
}

impl Shape {
    pub const ALL: [(Self, &str); 6] = [
        (Self::Whole, "no fault"),
        (Self::LostMajority, "lost majority"),
        (Self::Islands, "three islands"),
        (Self::Hub, "hub"),
        (Self::Chain, "chain"),
        (Self::OneLink, "one link at a time"),
    ];

    /// Whether the nodes in places `a` < `b` stay linked.
    fn keeps(self, a: usize, b: usize) -> bool {
        match self {
            Self::Whole => true,
            Self::LostMajority => b < NODES / 2,
            Self::Islands => a / 3 == b / 3,
            Self::Hub => a == 0,
            Self::Chain => b == a + 1,
            Self::OneLink => false,
        }
    }

    /// The seed gives the nodes their places, so that the old leader may be in any.
    pub fn schedule(self, seed: u64) -> Schedule {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let mut places: Vec<_> = (0..NODES).collect();
        places.shuffle(random);
        let pairs: Vec<_> = (0..NODES).flat_map(|b| (0..b).map(move |a| (a, b))).collect();
        let mut changes = Vec::new();
        let mut change = |at, up, (a, b): (usize, usize)| {
            let ends = [(places[a], places[b]), (places[b], places[a])];
            changes.extend(ends.map(|(from, to)| Change { at, up, from, to }));
        };
        for &(a, b) in &pairs {
            change(Duration::ZERO, true, (a, b));
            if !self.keeps(a, b) {
                change(FAULT_AT, false, (a, b));
            }
        }
        if matches!(self, Self::OneLink) {
            for start in (0..).map(|n| FAULT_AT + CONTACT * n).take_while(|&at| at < FAULT_AT + LIMIT) {
                let pair = pairs[random.random_range(..pairs.len())];
                change(start, true, pair);
                change(start + CONTACT, false, pair);
            }
        }
        changes.sort();
        places.truncate(if matches!(self, Self::LostMajority) { NODES / 2 } else { NODES });
        Schedule {
            nodes: NODES,
            live: places,
            changes,
            propose_at: FAULT_AT,
            end: FAULT_AT + LIMIT,
            timing: Timing::lan(),
            tick: Duration::from_millis(20),
            election_ticks: &[2, 5, 10, 50],
        }
    }
}

/// The first `hours` of a contact trace, or all of it.
#[cfg(feature = "trace")]
pub fn of_trace(path: &str, hours: Option<u32>) -> Result<Schedule, String> {
    let trace = kset::sim::trace::Reader::new().read(path).map_err(|error| error.to_string())?;
    let (contacts, mut changes) = (trace.contacts(), Vec::new());
    for contact in contacts.contacts() {
        let back = (!contact.directed).then_some((contact.to, contact.from));
        for (from, to) in [(contact.from, contact.to)].into_iter().chain(back) {
            changes.push(Change { at: contact.start, up: true, from, to });
            changes.push(Change { at: contact.end, up: false, from, to });
        }
    }
    changes.sort();
    let nodes = contacts.names().len();
    if !(4..=256).contains(&nodes) {
        return Err(format!("{path} has {nodes} nodes; choose a trace with 4 to 256"));
    }
    let limit = hours.map_or(Duration::MAX, |hours| Duration::from_secs(3600) * hours);
    Ok(Schedule {
        nodes,
        live: (0..nodes).collect(),
        changes,
        propose_at: Duration::ZERO,
        end: contacts.span().min(limit),
        timing: Timing::opportunistic(),
        tick: Duration::from_secs(1),
        // Several elections fit in the shortest contact. Each further choice would take minutes.
        election_ticks: &[5],
    })
}

#[cfg(not(feature = "trace"))]
pub fn of_trace(path: &str, _: Option<u32>) -> Result<Schedule, String> {
    Err(format!("cannot read {path}: this build has no trace reader; build with `--features trace`"))
}
