//! `vector-omega`. By default x is 1, and z is k/x.

use super::crash_stop::{self, Allowance, ids, parameter};
use super::participant::Plan;
use crate::base::error::ConfigError;
use crate::base::quorum::Quorum;
use crate::protocols::vector_omega::VectorOmega;
use crate::sim::run::{Abilities, Remarks};
use crate::sim::scenario::Scenario;

pub(super) const ABILITIES: Abilities =
    Abilities { alpha: true, parameters: &["x", "z", "t"], ..crash_stop::ABILITIES };

pub(super) fn set_up(scenario: &Scenario, remarks: &mut Remarks) -> Result<Plan, ConfigError> {
    let crashes = crash_stop::admit(scenario, remarks)?;
    let n = scenario.members.len();
    let x = parameter(scenario, "x").unwrap_or(1);
    let allowed = scenario.k.and_then(|k| k.checked_div(x)).unwrap_or(1).clamp(1, Quorum::MAX_X.min(n));
    let z = parameter(scenario, "z").unwrap_or(allowed);
    if let Some(k) = scenario.k.filter(|_| scenario.k_is_x) {
        remarks.note(format!(
            "A top-level `x` only sets k = {k}, so vector-omega ran with x = {x} and z = {z}. Its own x, the \
             number of leaders, goes under [parameters]."
        ));
    }
    let lanes = VectorOmega::new(ids(scenario)).x(x).alpha(scenario.alpha.unwrap_or_default());
    let allowance = |z| {
        let protocol = lanes.clone().z(z);
        Ok(Allowance { k: protocol.max_values()?, t: protocol.max_crashes()? })
    };
    let Allowance { k, t } = crash_stop::fit(scenario, remarks, crashes, z, allowance)?;
    let settings = format!("x = {x}, z = {z}, and quorums are any {} of {n}", n - t);
    let protocol = lanes.z(z).crashes(t);
    Ok(Plan::new(scenario, k, settings, move |_| protocol.clone().into()))
}
