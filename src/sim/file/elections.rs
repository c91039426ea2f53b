//! The events of a scenario file that campaign, resign and pause. `docs/simulating-names.md` lists them.

use serde::Deserialize;
use toml::Spanned;

use super::Mistake;
use super::roster::Roster;
use super::schema::{EventTable, Names};
use super::values::{Text, Time};
use crate::node::access::check_name;
use crate::sim::elections::Campaign;
use crate::sim::scenario::Action;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct CampaignTable {
    node: Names,
    election: Spanned<Text>,
    #[serde(default)]
    strict: bool,
    lease_time: Option<Time>,
    #[serde(default)]
    priority: i32,
    #[serde(default)]
    again: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ResignTable {
    node: Names,
    election: Spanned<Text>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct PauseTable {
    node: Names,
    #[serde(rename = "for")]
    length: Time,
}

/// For each such key of `event`, the actions of the nodes that it names.
pub(super) fn actions(event: &EventTable, roster: &Roster) -> Result<Vec<Vec<Action>>, Mistake> {
    let each = |nodes, action: &dyn Fn(usize) -> Action| -> Result<Vec<_>, Mistake> {
        Ok(roster.one_or_more(nodes)?.into_iter().map(action).collect())
    };
    let mut keys = Vec::new();
    if let Some(CampaignTable { node, election, strict, lease_time, priority, again }) = &event.campaign {
        let campaign = Campaign {
            election: name(election)?.to_owned(),
            strict: *strict,
            lease_time: lease_time.map(|time| time.0),
            priority: *priority,
            again: *again,
        };
        keys.push(each(node, &|node| Action::Campaign(node, campaign.clone()))?);
    }
    if let Some(ResignTable { node, election }) = &event.resign {
        let election = name(election)?;
        keys.push(each(node, &|node| Action::Resign(node, election.to_owned()))?);
    }
    if let Some(PauseTable { node, length }) = &event.pause {
        keys.push(each(node, &|node| Action::Pause(node, length.0))?);
    }
    Ok(keys)
}

/// A name is checked before it is copied for each node.
fn name(election: &Spanned<Text>) -> Result<&str, Mistake> {
    let name = &election.get_ref().0;
    check_name("election's name", name).map_err(|cause| Mistake::at(election.span(), cause.to_string()))?;
    Ok(name)
}
