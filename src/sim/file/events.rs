//! Turns the `[[event]]` tables of a scenario file into a script.

use std::collections::BTreeSet;
use std::time::Duration;

use toml::Spanned;

use super::roster::Roster;
use super::schema::{EventTable, LinkTable};
use super::{Mistake, calls, elections, members};
use crate::sim::elections::Campaigns;
use crate::sim::names::Topics;
use crate::sim::network::{Link, NetworkChange};
use crate::sim::scenario::{Action, Scenario};

/// The most actions in a script. An event counts once for each node that it names.
const MAX_ACTIONS: usize = 1_000_000;

pub(super) fn add_script(
    mut scenario: Scenario,
    mut events: Vec<Spanned<EventTable>>,
    roster: &Roster,
) -> Result<Scenario, Mistake> {
    events.sort_by_key(|event| event.get_ref().at.0);
    let mut quality = scenario.network.link;
    let (mut has_moved, mut has_lived) = (BTreeSet::new(), BTreeSet::new());
    let mut late_joiners = Vec::new();
    let mut topics = Topics::among(scenario.members.len());
    let mut campaigns = Campaigns::default();
    for event in &events {
        let (place, table) = (event.span(), event.get_ref());
        for action in actions(event, roster, &mut quality)? {
            scenario
                .validate_action(&action)
                .and_then(|()| campaigns.admit(&action))
                .map_err(|cause| Mistake::at(place.clone(), cause.to_string()))?;
            if let Action::Call(_, call) = &action {
                topics.admit(call).map_err(|cause| Mistake::at(place.clone(), cause.to_string()))?;
            }
            // A node whose first move is to join, or to start, was not there before.
            match action {
                Action::Network(NetworkChange::Join(node)) if has_moved.insert(node) => {
                    late_joiners.push(node)
                }
                Action::Network(NetworkChange::Leave(node)) => drop(has_moved.insert(node)),
                Action::Start(node) | Action::Crash(node) if has_lived.insert(node) => {
                    scenario.members[node].down |= table.start.is_some();
                }
                _ => {}
            }
            scenario = scenario.at(table.at.0, action);
        }
        if scenario.script.len() > MAX_ACTIONS {
            return Err(Mistake::at(place, "there are over a million events; give the links as a trace"));
        }
    }
    let absences = late_joiners.into_iter().map(|node| (Duration::ZERO, NetworkChange::Leave(node).into()));
    scenario.script.splice(0..0, absences);
    Ok(scenario)
}

/// The actions of one event. `quality` follows that of the links as a whole.
fn actions(event: &Spanned<EventTable>, roster: &Roster, quality: &mut Link) -> Result<Vec<Action>, Mistake> {
    type OnPair = fn(usize, usize) -> NetworkChange;
    type OnNode = fn(usize) -> Action;

    let table = event.get_ref();
    let mut keys = calls::actions(event, roster)?;
    keys.extend(elections::actions(table, roster)?);
    let on_pairs: [(_, OnPair); 3] = [
        (&table.cut, NetworkChange::Cut),
        (&table.connect, NetworkChange::Connect),
        (&table.disconnect, NetworkChange::Disconnect),
    ];
    for (pair, change) in on_pairs {
        if let Some(pair) = pair {
            let (a, b) = roster.pair(pair)?;
            keys.push(vec![change(a, b).into()]);
        }
    }
    let on_nodes: [(_, OnNode); 6] = [
        (&table.join, |node| NetworkChange::Join(node).into()),
        (&table.leave, |node| NetworkChange::Leave(node).into()),
        (&table.crash, Action::Crash),
        (&table.start, Action::Start),
        (&table.restart, Action::Start),
        (&table.fail_write, Action::FailWrite),
    ];
    for (names, action) in on_nodes {
        if let Some(names) = names {
            keys.push(roster.one_or_more(names)?.into_iter().map(action).collect());
        }
    }
    if let Some(change) = &table.change {
        keys.push(vec![members::action(change, roster)?]);
    }
    if let Some(groups) = &table.split {
        let groups = groups.iter().map(|group| roster.list(group)).collect::<Result<_, _>>()?;
        keys.push(vec![NetworkChange::Split(groups).into()]);
    }
    if let Some(propose) = &table.propose {
        keys.push(vec![Action::Propose(
            roster.one(&propose.node)?,
            propose.instance,
            propose.value.0.clone(),
        )]);
    }
    if let Some(slow) = &table.slow_store {
        let nodes = roster.one_or_more(&slow.node)?.into_iter();
        keys.push(nodes.map(|node| Action::SlowStore(node, slow.delay.0)).collect());
    }
    if let Some(network) = &table.network {
        keys.push(quality_changes(network, roster, quality)?.into_iter().map(Action::from).collect());
    }
    keys.extend(table.heal.then(|| vec![NetworkChange::Heal.into()]));
    keys.extend(table.wait.then(|| vec![Action::Wait]));

    match <[_; 1]>::try_from(keys) {
        Ok([actions]) => Ok(actions),
        Err(keys) if keys.is_empty() => Err(Mistake::at(
            event.span(),
            "this event does nothing; give it an action, such as `heal = true`",
        )),
        Err(_) => Err(Mistake::at(event.span(), "keys have no order, so give each action its own [[event]]")),
    }
}

fn quality_changes(
    table: &Spanned<LinkTable>,
    roster: &Roster,
    quality: &mut Link,
) -> Result<Vec<NetworkChange>, Mistake> {
    let link = adjust_link(*quality, table.get_ref());
    link.validate().map_err(|cause| Mistake::at(table.span(), cause.to_string()))?;
    match (&table.get_ref().between, &table.get_ref().one_way) {
        (None, None) => {
            *quality = link;
            Ok(vec![NetworkChange::AllLinks(link)])
        }
        (Some(pair), None) => {
            let (a, b) = roster.pair(pair)?;
            Ok(vec![NetworkChange::OneLink(a, b, link), NetworkChange::OneLink(b, a, link)])
        }
        (None, Some(pair)) => {
            roster.pair(pair).map(|(from, to)| vec![NetworkChange::OneLink(from, to, link)])
        }
        (Some(_), Some(_)) => Err(Mistake::at(table.span(), "give `between` or `one_way`, not both")),
    }
}

pub(super) fn adjust_link(link: Link, table: &LinkTable) -> Link {
    Link {
        latency: table.latency.map_or(link.latency, |time| time.0),
        jitter: table.jitter.map_or(link.jitter, |time| time.0),
        loss: table.loss.unwrap_or(link.loss),
        duplication: table.duplication.unwrap_or(link.duplication),
        reordering: table.reordering.unwrap_or(link.reordering),
        rate: table.rate.as_ref().map(|rate| rate.0).or(link.rate),
        queue: table.queue.map(|time| time.0).or(link.queue),
    }
}
