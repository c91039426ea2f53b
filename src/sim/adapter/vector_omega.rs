//! `vector-omega`. By default x is 1, and z is k/x.

use super::crash_stop::{self, ids, parameter, require_bound, require_tolerance};
use super::participant::Plan;
use crate::base::error::ConfigError;
use crate::base::quorum::Quorum;
use crate::protocols::vector_omega::VectorOmega;
use crate::sim::run::Abilities;
use crate::sim::scenario::Scenario;

pub(super) const ABILITIES: Abilities =
    Abilities { alpha: true, parameters: &["x", "z", "t"], ..crash_stop::ABILITIES };

pub(super) fn set_up(scenario: &Scenario) -> Result<Plan, ConfigError> {
    let crashes = crash_stop::admit(scenario)?;
    let n = scenario.members.len();
    let x = parameter(scenario, "x").unwrap_or(1);
    let allowed = scenario.k.and_then(|k| k.checked_div(x)).unwrap_or(1).clamp(1, Quorum::MAX_X.min(n));
    let z = parameter(scenario, "z").unwrap_or(allowed);
    let protocol = VectorOmega::new(ids(scenario)).x(x).z(z).alpha(scenario.alpha.unwrap_or_default());
    let protocol = parameter(scenario, "t").into_iter().fold(protocol, VectorOmega::crashes);
    let (k, t) = (protocol.max_values()?, protocol.max_crashes()?);
    require_bound(scenario, k)?;
    require_tolerance(scenario, crashes, t, "raise k, z or t")?;
    let settings = format!("x = {x}, z = {z}, and quorums are any {} of {n}", n - t);
    Ok(Plan::new(scenario, k, settings, move |_| protocol.clone().into()))
}
