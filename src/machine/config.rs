//! The checked settings of one process.

use std::time::Duration;

use xxhash_rust::xxh3::xxh3_64;

use super::data::era::{Chain, EraName};
use super::data::fingerprint::{Fingerprint, SharedSettings};
use super::data::lane::Lane;
use super::data::passage::Passage;
use super::data::space::Space;
use super::data::vote::PRIMES;
use crate::base::bounds::Bounds;
use crate::base::error::ConfigError;
use crate::base::id::NodeId;
use crate::base::options::{Alpha, Detector, QuorumOrder};
use crate::base::quorum::{Quorum, Rule, Rules};
use crate::base::time::{Jitter, mix};
use crate::base::timing::Timing;

/// The settings that every machine is made from. Only a new era changes them while the process runs.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Config {
    pub(crate) id: NodeId,
    /// The space that a machine made from these serves. See [`Config::in_space`].
    pub(crate) space: Space,
    /// The latest that the node knows.
    pub(crate) era: EraName,
    /// Those of that era.
    pub(crate) rules: Rules,
    /// Those that the node was started with. Nodes of any two eras share them.
    pub(crate) first_rules: Rules,
    pub(crate) timing: Timing,
    pub(crate) detector: Detector,
    pub(crate) alpha: Alpha,
    /// Whether the node is willing to vote. It does so in the lanes whose rule counts it.
    pub(crate) voter: bool,
    /// Whether it has entered the era. It does not vote before.
    pub(crate) has_entered: bool,
    /// The source of all that the node draws at random.
    pub(crate) seed: u64,
    /// Whether the detectors step also while no instance waits.
    pub(crate) keep_detectors_running: bool,
    /// The longest lease that the node asks for or supports.
    pub(crate) max_lease_time: Duration,
    pub(crate) bounds: Bounds,
}

impl Config {
    /// A voter with the default algorithms and timing.
    pub(crate) fn new(id: NodeId, quorum: &Quorum, seed: u64) -> Result<Self, ConfigError> {
        let (timing, detector, alpha, bounds) = Default::default();
        let rules = quorum.rules()?;
        Ok(Self {
            id,
            space: Space::Default,
            era: EraName::FIRST,
            first_rules: rules.clone(),
            rules,
            timing,
            detector,
            alpha,
            voter: true,
            has_entered: true,
            seed,
            keep_detectors_running: false,
            max_lease_time: Timing::default().default_max_lease_time(),
            bounds,
        })
    }

    pub(crate) fn validate(&self) -> Result<(), ConfigError> {
        self.timing.validate()?;
        if self.max_lease_time > Timing::LONGEST {
            let advice = format!("it is {:?}; choose at most a day", self.max_lease_time);
            return Err(ConfigError::new("max_lease_time", advice));
        }
        let smallest = self.rules.smallest();
        if matches!(self.detector, Detector::LeaderQueries(_)) && smallest < 3 {
            let advice = format!(
                "Algorithm 2 needs quorums of 3 or more, and α is {smallest}; raise it or use Detector::Steps"
            );
            return Err(ConfigError::new("detector", advice));
        }
        if self.alpha == Alpha::Printed && self.detector == Detector::QuorumQueries {
            let advice = "the printed Alpha could never finish without a leader; use another detector";
            return Err(ConfigError::new("alpha", advice));
        }
        if self.alpha == Alpha::Printed && self.is_voter() && self.prime().is_none() {
            let advice = format!(
                "voter {} could never finish the printed Alpha, whose round r takes 2^r writes; number the \
                 voters 1 to 8, or use Alpha::Ladder",
                self.id
            );
            return Err(ConfigError::new("alpha", advice));
        }
        Ok(())
    }

    /// The settings in the latest of `eras`.
    pub(crate) fn after(&self, eras: &Chain, passage: &Passage) -> Self {
        let (era, rules) = (eras.name(), eras.latest().map_or(&self.first_rules, |era| &era.rules).clone());
        Self { era, rules, has_entered: passage.entered == Some(era.number()), ..self.clone() }
    }

    /// The settings for the Alphas and the driver of `space`.
    pub(crate) fn in_space(&self, space: Space) -> Self {
        if !space.is_strict() {
            return Self { space, ..self.clone() };
        }
        // Each lane may decide a value of its own, so a strict topic has just one.
        let rules =
            Rules::single(if space == Space::Succession { self.rules.wide() } else { self.rules.strict() });
        Self { space, rules, voter: self.voter && self.has_wide_sets(), ..self.clone() }
    }

    /// Whether some sets of voters are known to meet every quorum. Strict topics and fresh reads need that.
    pub(crate) fn has_wide_sets(&self) -> bool {
        !self.rules.is_assumed() && self.alpha == Alpha::Ladder
    }

    /// Whether this node begins instances with the carried round. That runs in the first lane.
    pub(crate) fn carries(&self) -> bool {
        self.timing.carried && self.has_wide_sets() && self.votes_in(0)
    }

    pub(crate) fn lanes(&self) -> impl Iterator<Item = Lane> + use<> {
        0..self.rules.lanes().len() as Lane
    }

    pub(crate) fn rule(&self, lane: Lane) -> &Rule {
        &self.rules.lanes()[usize::from(lane)]
    }

    pub(crate) fn votes_in(&self, lane: Lane) -> bool {
        self.voter
            && self.has_entered
            && self.rules.lanes().get(usize::from(lane)).is_some_and(|rule| rule.counts(self.id))
    }

    pub(crate) fn is_voter(&self) -> bool {
        self.voter && self.has_entered && self.rules.counts(self.id)
    }

    /// The prime whose powers are this node's rounds in the printed Alpha.
    pub(crate) fn prime(&self) -> Option<u32> {
        PRIMES.get(usize::try_from(self.id.0.checked_sub(1)?).ok()?).copied()
    }

    /// It differs between nodes even if they were given one seed.
    pub(crate) fn jitter(&self) -> Jitter {
        Jitter(mix(self.seed, self.id.0))
    }

    pub(crate) fn fingerprint(&self) -> Fingerprint {
        let rules = postcard::to_stdvec(&self.first_rules).unwrap_or_default();
        Fingerprint::from(SharedSettings {
            k: self.first_rules.k() as u16,
            lanes: self.first_rules.lanes().len() as u8,
            rule_kind: self.first_rules.kind() as u8,
            rule: xxh3_64(&rules).to_le_bytes(),
            alpha: self.alpha as u8,
            detector: match self.detector {
                Detector::Steps => 0,
                Detector::QuorumQueries => 1,
                Detector::LeaderQueries(QuorumOrder::ById) => 2,
                Detector::LeaderQueries(QuorumOrder::ByArrival) => 3,
            },
        })
    }
}

/// Node `id` under `quorum`, for tests.
#[cfg(test)]
pub(crate) fn config(id: u64, quorum: &Quorum) -> Config {
    Config::new(NodeId(id), quorum, 0).unwrap()
}
