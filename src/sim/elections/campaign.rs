//! The campaigns, pauses and clocks that a scenario can have, and whether they can work together.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::time::Duration;

use humantime::format_duration;

use crate::base::error::ConfigError;
use crate::base::lease::MAX_CLOCK_RATIO;
use crate::base::timing::Timing;
use crate::node::access::check_name;
use crate::sim::scenario::{Action, Member};

/// The most campaigns in a script.
const MAX_CAMPAIGNS: usize = 10_000;
const CLOCK_RATES: std::ops::RangeInclusive<f64> = 0.1..=10.0;
const LONGEST_PAUSE: Duration = Duration::from_secs(365 * 86_400);

/// A node's wish to lead in an [`Election`](crate::Election).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[must_use]
pub struct Campaign {
    /// The name of the election.
    pub election: String,
    /// Whether that is [strict](crate::Strict). All campaigns in one election must agree.
    pub strict: bool,
    /// By the node's own clock. `None` means the default of the scenario's timing.
    pub lease_time: Option<Duration>,
    /// See [`Election::priority`](crate::Election::priority).
    pub priority: i32,
    /// Whether the node campaigns anew after each loss and each start, until it resigns.
    pub again: bool,
}

impl Campaign {
    /// Waits to lead, and leads once, for as long as it can. A crash ends it.
    pub fn new(election: &str) -> Self {
        Self { election: election.into(), strict: false, lease_time: None, priority: 0, again: false }
    }

    /// Opens the election as a strict one.
    pub fn strict(self) -> Self {
        Self { strict: true, ..self }
    }

    /// Sets the lease time.
    pub fn lease_time(self, lease_time: Duration) -> Self {
        Self { lease_time: Some(lease_time), ..self }
    }

    /// Sets the priority.
    pub fn priority(self, priority: i32) -> Self {
        Self { priority, ..self }
    }

    /// Campaigns anew after each loss and each start, until the node resigns.
    pub fn again(self) -> Self {
        Self { again: true, ..self }
    }

    pub(crate) fn lease_time_under(&self, timing: Timing) -> Duration {
        self.lease_time.unwrap_or(timing.default_lease_time())
    }

    pub(crate) fn validate(&self, timing: Timing) -> Result<(), ConfigError> {
        check_name("election's name", &self.election).map_err(|cause| refuse(cause.to_string()))?;
        let (shortest, longest) = (timing.shortest_lease_time(), timing.default_max_lease_time());
        let asked = self.lease_time_under(timing);
        if (shortest..=longest).contains(&asked) {
            return Ok(());
        }
        let [asked, shortest, longest] = [asked, shortest, longest].map(format_duration);
        Err(refuse(format!("its lease time is {asked}; with this `timing` choose {shortest} to {longest}")))
    }
}

/// The campaign as a clause that follows the node's name, such as `campaigns in "dispatcher"`.
impl fmt::Display for Campaign {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "campaigns in {}{:?}", if self.strict { "strict " } else { "" }, self.election)?;
        match self.priority {
            0 => Ok(()),
            priority => write!(f, " with priority {priority}"),
        }
    }
}

/// A script so far. It keeps the campaigns within bounds, and each name to one use.
#[derive(Debug, Default)]
pub(crate) struct Campaigns {
    /// Whether each election is strict, and who has campaigned in it.
    elections: BTreeMap<String, (bool, BTreeSet<usize>)>,
    /// The names of settings and claims.
    topics: BTreeSet<String>,
    count: usize,
}

impl Campaigns {
    /// Takes the next action of the script, of any kind.
    pub(crate) fn admit(&mut self, action: &Action) -> Result<(), ConfigError> {
        let name = match action {
            Action::Campaign(node, campaign) => {
                self.admit_campaign(*node, campaign)?;
                &campaign.election
            }
            Action::Call(_, call) => {
                self.topics.insert(call.topic.clone());
                &call.topic
            }
            Action::Resign(node, election) => return self.check_resignation(*node, election),
            _ => return Ok(()),
        };
        if self.topics.contains(name) && self.elections.contains_key(name) {
            return Err(refuse(format!(
                "{name:?} names an election, and a setting or claims; use two names"
            )));
        }
        Ok(())
    }

    fn admit_campaign(&mut self, node: usize, campaign: &Campaign) -> Result<(), ConfigError> {
        let Campaign { election, strict, .. } = campaign;
        self.count += 1;
        if self.count > MAX_CAMPAIGNS {
            return Err(refuse(format!("there are too many; keep to {MAX_CAMPAIGNS}, and use `again`")));
        }
        let (was_strict, nodes) =
            self.elections.entry(election.clone()).or_insert((*strict, BTreeSet::new()));
        if was_strict != strict {
            let advice = "make its campaigns agree, or use two names";
            return Err(refuse(format!(
                "{election:?} is used as a strict and an ordinary election; {advice}"
            )));
        }
        nodes.insert(node);
        Ok(())
    }

    fn check_resignation(&self, node: usize, election: &str) -> Result<(), ConfigError> {
        if self.elections.get(election).is_some_and(|(_, nodes)| nodes.contains(&node)) {
            return Ok(());
        }
        let advice =
            format!("the node has not campaigned in {election:?} by then; check the name and the time");
        Err(ConfigError::new("resign", advice))
    }
}

pub(crate) fn check_pause(length: Duration) -> Result<(), ConfigError> {
    if (Duration::from_millis(1)..=LONGEST_PAUSE).contains(&length) {
        return Ok(());
    }
    Err(ConfigError::new("pause", format!("it lasts {}; choose 1ms to 365 days", format_duration(length))))
}

pub(crate) fn check_clock_rate(member: &Member) -> Result<(), ConfigError> {
    let (name, rate) = (&member.name, member.rate());
    if CLOCK_RATES.contains(&rate) {
        return Ok(());
    }
    let (least, most) = CLOCK_RATES.into_inner();
    let advice = format!("that of node {name:?} is {rate}; choose {least} to {most}, where 1 is true time");
    Err(ConfigError::new("clock_rate", advice))
}

/// Says so if the clocks of `members` differ by more than leases allow.
pub(crate) fn check_clocks(members: &[Member]) -> Result<(), String> {
    let by_rate = |a: &&Member, b: &&Member| a.rate().total_cmp(&b.rate());
    let (Some(slow), Some(fast)) = (members.iter().min_by(by_rate), members.iter().max_by(by_rate)) else {
        return Ok(());
    };
    // Rates that are written with just the ratio between them may be rounded apart.
    if fast.rate() / slow.rate() <= MAX_CLOCK_RATIO + 4.0 * f64::EPSILON {
        return Ok(());
    }
    Err(format!(
        "leases need clock rates within a ratio of {MAX_CLOCK_RATIO}, and node {} has {} while node {} has {}",
        fast.name,
        fast.rate(),
        slow.name,
        slow.rate()
    ))
}

fn refuse(advice: String) -> ConfigError {
    ConfigError::new("campaign", advice)
}
