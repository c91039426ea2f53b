//! Linearizability of one strict setting.
//!
//! A general checker searches for an order of the writes, which takes too long for a history of this length. Here the
//! versions give that order. What is left to find is an instant for each write: after it began and after every read
//! of the version before it began, and before any call ended that shows this version or a later one.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{Verdict, assert_refused};

/// No two writes have the same value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request {
    Read,
    Set(u64),
    /// The version is one that the caller has been told of, and the value follows.
    CompareAndSet(u64, u64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// The version and the value that were read or written.
    At(u64, Option<u64>),
    VersionDiffers,
    /// A write may take effect at any later time, or never.
    Unknown,
}

#[derive(Clone, Copy, Debug)]
pub struct Call {
    #[expect(dead_code, reason = "a violation prints it")]
    pub host: u16,
    pub request: Request,
    pub outcome: Outcome,
    pub start: Duration,
    pub end: Duration,
}

impl Call {
    fn written(&self) -> Option<u64> {
        match self.request {
            Request::Set(value) | Request::CompareAndSet(_, value)
                if self.outcome != Outcome::VersionDiffers =>
            {
                Some(value)
            }
            _ => None,
        }
    }

    fn can_write(&self, version: u64) -> bool {
        !matches!(self.request, Request::CompareAndSet(expected, _) if expected + 1 != version)
    }

    /// A version that must have been written by the end of this call.
    fn proves(&self) -> Option<u64> {
        match (self.request, self.outcome) {
            (_, Outcome::At(version, _)) => Some(version),
            (Request::CompareAndSet(expected, _), Outcome::VersionDiffers) => Some(expected + 1),
            _ => None,
        }
    }
}

pub fn check(calls: &[Call]) -> Verdict {
    let (writers, mut unseen) = find_writers(calls)?;
    let deadlines = find_deadlines(calls);
    for call in calls {
        if let (Request::Read, Outcome::At(version, _)) = (call.request, call.outcome)
            && let Some(later) = deadlines.get(&(version + 1)).filter(|later| later.end < call.start)
        {
            return Err(format!("a stale read: {call:?} began after {later:?}"));
        }
    }
    // A compare-and-set can fill only one gap, so it is used first. The deadlines rise, so any set will do.
    unseen.sort_by_key(|call| matches!(call.request, Request::Set(_)));
    for (&version, deadline) in &deadlines {
        let fits = |call: &&Call| call.can_write(version) && call.start <= deadline.end;
        match writers.get(&version) {
            Some(writer) if fits(writer) => {}
            Some(writer) => {
                return Err(format!("{writer:?} cannot have written version {version} before {deadline:?}"));
            }
            None => {
                let filler = unseen.iter().position(fits);
                unseen.remove(
                    filler.ok_or_else(|| format!("nobody wrote version {version} before {deadline:?}"))?,
                );
            }
        }
    }
    let unknown =
        calls.iter().filter(|call| call.written().is_some() && call.outcome == Outcome::Unknown).count();
    Ok(format!("{} calls, {} versions, {unknown} writes of unknown outcome", calls.len(), deadlines.len()))
}

/// The writer of each version whose value was seen, and the writes whose values never were.
fn find_writers(calls: &[Call]) -> Result<(BTreeMap<u64, &Call>, Vec<&Call>), String> {
    let mut unseen = BTreeMap::from_iter(calls.iter().filter_map(|call| Some((call.written()?, call))));
    let mut writers = BTreeMap::<u64, &Call>::new();
    for call in calls {
        let Outcome::At(version, value) = call.outcome else { continue };
        if (version, value, call.request) == (0, None, Request::Read) {
            continue;
        }
        if call.request != Request::Read && value != call.written() {
            return Err(format!("{call:?} was answered with another value"));
        }
        match writers.get(&version) {
            Some(writer) if writer.written() == value => {}
            Some(writer) => return Err(format!("version {version} has two values: {writer:?} and {call:?}")),
            None => {
                let writer = value.and_then(|value| unseen.remove(&value)).filter(|_| version > 0);
                let unwritten =
                    || format!("{call:?} shows a value that was not written, or has another version");
                writers.insert(version, writer.ok_or_else(unwritten)?);
            }
        }
    }
    Ok((writers, unseen.into_values().collect()))
}

/// For each version from 1, the call that ended first among those that prove it or a later one.
fn find_deadlines(calls: &[Call]) -> BTreeMap<u64, &Call> {
    let mut by_end = Vec::from_iter(calls);
    by_end.sort_by_key(|call| call.end);
    let mut deadlines = BTreeMap::new();
    for call in by_end {
        let next = deadlines.len() as u64 + 1;
        deadlines.extend((next..=call.proves().unwrap_or(0)).map(|version| (version, call)));
    }
    deadlines
}

mod tests {
    use super::Outcome::{At, Unknown, VersionDiffers};
    use super::Request::{CompareAndSet, Read, Set};
    use super::*;

    /// Version 1 gets the value 10 from second 0 to 1, and then come `calls`.
    fn judge(calls: &[(Request, Outcome, u64, u64)]) -> Verdict {
        let call = |&(request, outcome, start, end): &(Request, Outcome, u64, u64)| Call {
            host: 1,
            request,
            outcome,
            start: Duration::from_secs(start),
            end: Duration::from_secs(end),
        };
        check(&Vec::from_iter([(Set(10), At(1, Some(10)), 0, 1)].iter().chain(calls).map(call)))
    }

    #[test]
    fn calls_that_overlap_and_writes_of_unknown_outcome_pass() {
        judge(&[
            (Read, At(0, None), 0, 9),
            (Set(20), At(3, Some(20)), 2, 5),
            (Set(30), At(2, Some(30)), 4, 7),
        ])
        .unwrap();
        judge(&[(Set(20), Unknown, 2, 3), (Read, At(1, Some(10)), 4, 5), (Read, At(2, Some(20)), 6, 7)])
            .unwrap();
        judge(&[
            (Set(20), Unknown, 2, 3),
            (CompareAndSet(1, 30), Unknown, 2, 3),
            (Set(40), At(4, Some(40)), 4, 5),
        ])
        .unwrap();
        judge(&[(Set(20), Unknown, 2, 3), (CompareAndSet(1, 30), VersionDiffers, 4, 5)]).unwrap();
    }

    #[test]
    fn each_kind_of_anomaly_is_refused() {
        let refuses = |words, calls: &[_]| assert_refused(judge(calls), words);
        refuses("stale read", &[(Read, At(0, None), 2, 3)]);
        refuses(
            "stale read",
            &[(Set(20), Unknown, 2, 3), (Read, At(2, Some(20)), 4, 5), (Read, At(1, Some(10)), 6, 7)],
        );
        refuses("two values", &[(Set(20), At(1, Some(20)), 0, 1)]);
        refuses("another value", &[(Set(20), At(1, Some(10)), 0, 1)]);
        refuses("not written", &[(Read, At(2, Some(20)), 2, 3)]);
        refuses(
            "not written",
            &[(CompareAndSet(0, 20), VersionDiffers, 2, 3), (Read, At(2, Some(20)), 4, 5)],
        );
        refuses("another version", &[(Read, At(2, Some(10)), 2, 3)]);
        refuses("cannot have written", &[(Read, At(2, Some(20)), 2, 3), (Set(20), Unknown, 4, 5)]);
        refuses("cannot have written", &[(Set(20), At(3, Some(20)), 2, 3), (Set(30), At(2, Some(30)), 4, 5)]);
        refuses("cannot have written", &[(CompareAndSet(0, 20), At(2, Some(20)), 2, 3)]);
        refuses("nobody wrote", &[(CompareAndSet(1, 20), VersionDiffers, 2, 3)]);
        refuses("nobody wrote", &[(Set(20), Unknown, 2, 3), (Set(30), At(4, Some(30)), 4, 5)]);
    }
}
