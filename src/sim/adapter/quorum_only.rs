//! `quorum-only`. By default z is the largest that k allows, or else the smallest that the crashes do.

use super::crash_stop::{self, Allowance, ids, parameter};
use super::participant::Plan;
use crate::base::error::ConfigError;
use crate::protocols::quorum_only::QuorumOnly;
use crate::sim::run::{Abilities, Remarks};
use crate::sim::scenario::Scenario;

pub(super) const ABILITIES: Abilities = Abilities { parameters: &["z", "t"], ..crash_stop::ABILITIES };

pub(super) fn set_up(scenario: &Scenario, remarks: &mut Remarks) -> Result<Plan, ConfigError> {
    let crashes = crash_stop::admit(scenario, remarks)?;
    let (members, n) = (QuorumOnly::new(ids(scenario)), scenario.members.len());
    let allowance = |z| {
        let protocol = members.clone().z(z);
        Ok(Allowance { k: protocol.max_values()?, t: protocol.max_crashes()? })
    };
    let wanted = parameter(scenario, "t").unwrap_or(crashes);
    let suited = match scenario.k {
        Some(k) => (1..n).rfind(|&z| allowance(z).is_ok_and(|allowed| allowed.k <= k)).unwrap_or(1),
        None => (1..n).find(|&z| allowance(z).is_ok_and(|allowed| allowed.t >= wanted)).unwrap_or(n - 1),
    };
    let z = parameter(scenario, "z").unwrap_or(suited);
    let Allowance { k, t } = crash_stop::fit(scenario, remarks, crashes, z, allowance)?;
    let settings = format!("z = {z}, and quorums are any {} of {n}", n - t);
    let protocol = members.z(z).crashes(t);
    Ok(Plan::new(scenario, k, settings, move |_| protocol.clone().into()))
}
