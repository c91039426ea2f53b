//! `quorum-only`. By default z is the largest that k allows, or else the smallest that the crashes do.

use super::crash_stop::{self, ids, parameter, require_bound, require_tolerance};
use super::participant::Plan;
use crate::base::error::ConfigError;
use crate::protocols::quorum_only::QuorumOnly;
use crate::sim::run::Abilities;
use crate::sim::scenario::Scenario;

pub(super) const ABILITIES: Abilities = Abilities { parameters: &["z", "t"], ..crash_stop::ABILITIES };

pub(super) fn set_up(scenario: &Scenario) -> Result<Plan, ConfigError> {
    let crashes = crash_stop::admit(scenario)?;
    let (members, n) = (QuorumOnly::new(ids(scenario)), scenario.members.len());
    let (with_z, t) = (|z| members.clone().z(z), parameter(scenario, "t"));
    let suited = match scenario.k {
        Some(k) => (1..n).rfind(|&z| with_z(z).max_values().is_ok_and(|bound| bound <= k)),
        None => (1..n).find(|&z| with_z(z).max_crashes().is_ok_and(|most| most >= t.unwrap_or(crashes))),
    };
    let z = parameter(scenario, "z").or(suited).unwrap_or(1);
    let protocol = t.into_iter().fold(with_z(z), QuorumOnly::crashes);
    let (k, t) = (protocol.max_values()?, protocol.max_crashes()?);
    require_bound(scenario, k)?;
    require_tolerance(scenario, crashes, t, "raise k, z or t")?;
    let settings = format!("z = {z}, and quorums are any {} of {n}", n - t);
    Ok(Plan::new(scenario, k, settings, move |_| protocol.clone().into()))
}
