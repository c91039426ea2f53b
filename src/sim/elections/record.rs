//! What came of a run's elections. Times are true ones, from the start of the run, and nodes are indices.

use std::fmt;
use std::ops::Range;
use std::time::Duration;

use crate::base::lease::Token;

/// One election over a whole run.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ElectionOutcome {
    /// Its name.
    pub name: String,
    /// Whether it is strict.
    pub strict: bool,
    /// The most leaders that it may have at one instant: k, or 1 if it is strict.
    pub bound: usize,
    /// Who led when, in the order in which they began.
    pub tenures: Vec<Tenure>,
    /// Why it had not settled when the run ended. It has settled once each connected quorum with a candidate
    /// has had the same one leader for a lease time.
    pub unsettled: Option<String>,
}

impl ElectionOutcome {
    /// The most leaders that it had at one instant.
    pub fn most_at_once(&self) -> usize {
        self.beginnings().map(|(_, others)| others.len() + 1).max().unwrap_or(0)
    }

    /// The tenures that lasted until the run ended.
    pub fn last_leaders(&self) -> impl Iterator<Item = &Tenure> {
        self.tenures.iter().filter(|tenure| tenure.ending == Ending::StillHeld)
    }

    /// Each tenure, with the others that were held as it began. Only at those instants do leaders become more.
    pub(super) fn beginnings(&self) -> impl Iterator<Item = (&Tenure, Vec<&Tenure>)> {
        let mut held = Vec::<&Tenure>::new();
        self.tenures.iter().map(move |tenure| {
            held.retain(|other| other.end > tenure.start);
            let others = held.clone();
            held.push(tenure);
            (tenure, others)
        })
    }
}

/// The election's name in quotes, after "strict" if it is that.
impl fmt::Display for ElectionOutcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}election {:?}", if self.strict { "strict " } else { "" }, self.name)
    }
}

/// An unbroken time in which a lease was held with one token.
///
/// [`Lease::is_held`](crate::Lease::is_held) would have said yes from `start` to just before `end`, also while
/// the node was paused.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tenure {
    /// The leader.
    pub node: usize,
    /// Its token.
    pub token: Token,
    /// The first instant.
    pub start: Duration,
    /// The first instant after it, or the end of the run.
    pub end: Duration,
    /// Why it ended.
    pub ending: Ending,
    /// When [`Lease::is_sole`](crate::Lease::is_sole) would have said yes, in order.
    pub sole: Vec<Range<Duration>>,
    /// The place of the first tenure of the same lease.
    pub(super) lease: usize,
}

impl Tenure {
    /// Lets it reach no further than `now`.
    pub(super) fn cut_at(&mut self, now: Duration) {
        self.end = self.end.min(now);
        if let Some(last) = self.sole.last_mut() {
            last.end = last.end.min(now);
        }
        self.sole.pop_if(|last| last.is_empty());
    }
}

/// Why a [`Tenure`] ended. Its `Display` follows the leader's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// It was not renewed in time.
    RanOut,
    /// The node gave it up for a leader with a higher token.
    Yielded,
    /// The script had the node resign.
    Resigned,
    /// The node crashed or stopped.
    Crashed,
    /// The lease went on with a higher token.
    NewToken,
    /// The run ended first.
    StillHeld,
}

impl fmt::Display for Ending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::RanOut => "runs out of lease",
            Self::Yielded => "yields to a higher token",
            Self::Resigned => "resigns",
            Self::Crashed => "goes down",
            Self::NewToken => "takes a higher token",
            Self::StillHeld => "still leads",
        })
    }
}

/// A time in which a node did nothing, while its clock ran on.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pause {
    /// Which node.
    pub node: usize,
    /// When it was stopped.
    pub start: Duration,
    /// When it woke or crashed, or the run ended.
    pub end: Duration,
}
