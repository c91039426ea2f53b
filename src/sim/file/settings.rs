//! Turns a parsed scenario file into a scenario.

use std::path::Path;
use std::sync::Arc;

use toml::Spanned;

use super::Mistake;
use super::events::{add_script, adjust_link};
use super::roster::Roster;
use super::schema::{DetectorName, Document, Preset, QuorumTable, TimingTable, TraceTable};
use super::values::{Either, Text};
use crate::base::options::{Alpha, Detector, QuorumOrder};
use crate::base::quorum::Quorum;
use crate::base::timing::Timing;
use crate::sim::contacts::Contacts;
use crate::sim::network::{Link, Rate};
use crate::sim::scenario::{Movement, Scenario, Topology};
use crate::sim::trace::{Reader, Summary, Trace, Voters};

/// The scenario, and what was read of its trace, which lies relative to `folder`.
pub(super) fn build(mut document: Document, folder: &Path) -> Result<(Scenario, Option<Summary>), Mistake> {
    check_one_source_of_links(&document)?;
    let voters = document.trace.as_mut().and_then(|table| table.get_mut().voters.take());
    let trace = document.trace.take().map(|table| read_trace(table, folder)).transpose()?;
    let summary = trace.as_ref().map(|trace| trace.summary().clone());
    let contacts = trace.map(Trace::into_contacts);

    let mut roster = roster(&document, contacts.as_ref())?;
    if let Some((voters, contacts)) = voters.zip(contacts.as_ref()) {
        choose_voters(&mut roster, voters, contacts)?;
    }
    let mut movement = (document.movement.as_ref().map(Spanned::get_ref))
        .map(|field| Movement::new(field.width, field.height, field.range, field.speed));
    for (name, table) in &document.node {
        let node = roster.adjust(name, table)?;
        if let Some(route) = &table.route {
            movement = Some(add_route(movement, node, route)?);
        }
    }
    // Only now are all the ids known.
    for (name, table) in &document.node {
        if let Some(known) = &table.knows {
            roster.introduce(name, known)?;
        }
    }
    let topology = match (contacts, movement) {
        (Some(contacts), _) => Topology::Contacts(Arc::new(contacts)),
        (_, Some(movement)) => Topology::Moving(movement),
        _ => fixed_topology(&document, &roster)?,
    };
    let scenario = Scenario::with_members(roster.members.iter().cloned()).topology(topology);
    let scenario = set_network(set_protocol(scenario, &document, &roster)?, &document)?;
    Ok((add_script(scenario, document.event, &roster)?, summary))
}

fn check_one_source_of_links(document: &Document) -> Result<(), Mistake> {
    let sources = [
        document.topology.as_ref().map(Spanned::span),
        document.links.as_ref().or(document.one_way_links.as_ref()).map(Spanned::span),
        document.movement.as_ref().map(Spanned::span),
        document.trace.as_ref().map(Spanned::span),
    ];
    match sources.into_iter().flatten().nth(1) {
        Some(second) => {
            Err(Mistake::at(second, "give only one of `topology`, `links`, `movement` and `trace`"))
        }
        None => Ok(()),
    }
}

fn read_trace(table: Spanned<TraceTable>, folder: &Path) -> Result<Trace, Mistake> {
    let (place, table) = (table.span(), table.into_inner());
    let reader = Reader::new()
        .format(table.format.map(|format| format.0))
        .columns(table.columns.map(|columns| columns.0))
        .time_unit(table.time_unit.map(|unit| unit.0))
        .date_order(table.date_order.map(|order| order.0))
        .skip_bad_lines(table.skip_bad_lines)
        .rates(table.rates)
        .min_contact(table.min_contact.map(|time| time.0))
        .encoding(table.encoding.map(|encoding| encoding.0));
    reader.read(folder.join(table.file)).map_err(|cause| {
        let hint =
            if cause.to_string().contains("--") { " (here, each flag is a key of [trace])" } else { "" };
        Mistake::at(place, format!("{cause}{hint}"))
    })
}

fn choose_voters(
    roster: &mut Roster,
    given: Spanned<Either<usize, Vec<Text>>>,
    contacts: &Contacts,
) -> Result<(), Mistake> {
    let place = given.span();
    let voters = match given.into_inner() {
        Either::Plain(count) => Voters::BestConnected(count),
        Either::Compound(names) => Voters::Named(names.into_iter().map(|name| name.0).collect()),
    };
    let votes = voters.among(contacts).map_err(|cause| Mistake::at(place, cause.to_string()))?;
    roster.members.iter_mut().zip(votes).for_each(|(member, votes)| member.voter = votes);
    Ok(())
}

fn roster(document: &Document, contacts: Option<&Contacts>) -> Result<Roster, Mistake> {
    match (&document.nodes, contacts) {
        (None, None) => {
            Err(Mistake::at(0..0, "there are no nodes; add `nodes = 5`, a list of names, or a [trace]"))
        }
        (None, Some(contacts)) => Roster::new(contacts.names().iter().map(|name| (name.clone(), 0..0))),
        (Some(nodes), Some(_)) => Err(Mistake::at(nodes.span(), "the trace names the nodes; remove `nodes`")),
        (Some(nodes), None) => match nodes.get_ref() {
            Either::Plain(count) => Roster::new((1..=*count).map(|id| (id.to_string(), nodes.span()))),
            Either::Compound(names) => {
                Roster::new(names.iter().map(|name| (name.get_ref().0.clone(), name.span())))
            }
        },
    }
}

fn add_route(
    movement: Option<Movement>,
    node: usize,
    route: &Spanned<Vec<Vec<f64>>>,
) -> Result<Movement, Mistake> {
    let mistake = |advice: &str| Mistake::at(route.span(), advice);
    let movement = movement.ok_or_else(|| mistake("a route needs a field; add a [movement] table"))?;
    let points: Result<Vec<_>, _> =
        route.get_ref().iter().map(|point| <[f64; 2]>::try_from(&point[..])).collect();
    let points =
        points.map_err(|_| mistake("each point has two numbers; write a route like [[0, 0], [50, 20]]"))?;
    movement.check_route(&points).map_err(|cause| mistake(&cause.to_string()))?;
    Ok(movement.route(node, points))
}

fn fixed_topology(document: &Document, roster: &Roster) -> Result<Topology, Mistake> {
    if document.links.is_none() && document.one_way_links.is_none() {
        return Ok(document.topology.as_ref().map(|shape| shape.get_ref().0.clone()).unwrap_or_default());
    }
    let mut links = Vec::new();
    for (pairs, both_ways) in [(&document.links, true), (&document.one_way_links, false)] {
        for pair in pairs.iter().flat_map(Spanned::get_ref) {
            let (from, to) = roster.pair(pair)?;
            links.push((from, to));
            links.extend(both_ways.then_some((to, from)));
        }
    }
    Ok(Topology::Links(links))
}

fn set_protocol(mut scenario: Scenario, document: &Document, roster: &Roster) -> Result<Scenario, Mistake> {
    scenario.title = document.title.clone().unwrap_or_default();
    scenario.protocol = document.protocol.as_ref().map(|protocol| protocol.0).unwrap_or_default();
    scenario.k = k(document)?;
    scenario.k_is_x = document.x.is_some() && document.y.is_none();
    scenario.lanes = document.y;
    scenario.quorum_size = document.quorum_size;
    scenario.quorum = document.quorum.as_ref().map(|table| quorum(table, roster)).transpose()?;
    scenario.detector = document.detector.map(|name| match name {
        DetectorName::Steps => Detector::Steps,
        DetectorName::QuorumQueries => Detector::QuorumQueries,
        DetectorName::LeaderById => Detector::LeaderQueries(QuorumOrder::ById),
        DetectorName::LeaderByArrival => Detector::LeaderQueries(QuorumOrder::ByArrival),
    });
    scenario.alpha = document.alpha.as_ref().map(alpha).transpose()?;
    scenario.timing = document.timing.as_ref().map(|given| timing(given, scenario.given_timing()));
    scenario.parameters = document.parameters.clone();
    scenario.instances = document.instances.unwrap_or(scenario.instances);
    scenario.seed = document.seed.unwrap_or(scenario.seed);
    scenario.until = document.until.map(|time| time.0);
    scenario.detectors_settled = document.check_detectors.map(|time| time.0);
    scenario.outside_assumptions = document.outside_assumptions;
    Ok(scenario)
}

/// The paper calls two things alpha: the object, and the size of a quorum.
fn alpha(name: &Spanned<Text>) -> Result<Alpha, Mistake> {
    let size = match name.get_ref().0.as_str() {
        "ladder" => return Ok(Alpha::Ladder),
        "printed" => return Ok(Alpha::Printed),
        other => other.parse::<usize>().unwrap_or(3),
    };
    let advice = format!(
        "`alpha` chooses the Alpha object, \"ladder\" or \"printed\"; for the paper's α, write `quorum_size = {size}`"
    );
    Err(Mistake::at(name.span(), advice))
}

fn k(document: &Document) -> Result<Option<usize>, Mistake> {
    let from_x = document.x.as_ref().map(|x| x.get_ref().saturating_mul(document.y.unwrap_or(1)));
    match (&document.k, from_x) {
        (Some(k), Some(product)) if *k.get_ref() != product => Err(Mistake::at(
            k.span(),
            format!("k must be x times y, which is {product}; give k or x, not both"),
        )),
        (k, _) => Ok(from_x.or(k.as_ref().map(|k| *k.get_ref()))),
    }
}

fn quorum(table: &Spanned<QuorumTable>, roster: &Roster) -> Result<Quorum, Mistake> {
    let QuorumTable { at_most, size, anchors, weighted_anchors, assumed, or } = table.get_ref();
    let rule = match (*at_most, *size, anchors, weighted_anchors, *assumed) {
        (Some(voters), None, None, None, None) => Quorum::at_most(voters),
        (Some(voters), Some(size), None, None, None) => Quorum::any_of(size, voters),
        (None, None, Some(anchors), None, None) => Quorum::anchors(roster.ids(anchors)?),
        (None, None, None, Some(sets), None) => {
            let sets = sets.iter().map(|set| Ok((roster.ids(&set.nodes)?, set.weight)));
            Quorum::weighted_anchors(sets.collect::<Result<Vec<_>, Mistake>>()?)
        }
        (None, None, None, None, Some(size)) => Quorum::assumed(size),
        _ => {
            let advice =
                "give one of `at_most` (with `size` or without), `anchors`, `weighted_anchors` and `assumed`";
            return Err(Mistake::at(table.span(), advice));
        }
    };
    or.iter().try_fold(rule, |rule, other| Ok(rule.or(quorum(other, roster)?)))
}

fn timing(given: &Either<Preset, TimingTable>, default: Timing) -> Timing {
    let preset = |name| match name {
        Preset::Lan => Timing::lan(),
        Preset::Wan => Timing::wan(),
        Preset::Opportunistic => Timing::opportunistic(),
    };
    let table = match given {
        Either::Plain(name) => return preset(*name),
        Either::Compound(table) => table,
    };
    let base = table.preset.map_or(default, preset);
    base.retry(table.retry.map_or(base.retry, |time| time.0))
        .heartbeat(table.heartbeat.map_or(base.heartbeat, |time| time.0))
        .step(table.step.map_or(base.step, |time| time.0))
        .patience(table.patience.map_or(base.patience, |time| time.0))
        .carried(table.carried.unwrap_or(base.carried))
}

fn set_network(mut scenario: Scenario, document: &Document) -> Result<Scenario, Mistake> {
    if let Some(table) = document.network.as_ref().map(Spanned::get_ref) {
        if let Some(pair) = table.between.as_ref().or(table.one_way.as_ref()) {
            return Err(Mistake::at(
                pair.span(),
                "[network] is for all links; set one link in an [[event]] at \"0s\"",
            ));
        }
        scenario = scenario.link(adjust_link(Link::default(), table));
    }
    scenario = document.max_frame_len.into_iter().fold(scenario, Scenario::max_frame_len);
    scenario = document.islands.into_iter().fold(scenario, Scenario::islands);
    if let Some(budget) = &document.budget {
        let rate = Some(&budget.get_ref().0).filter(|text| *text != "none").map(|text| text.parse::<Rate>());
        let rate = rate.transpose().map_err(|cause| Mistake::at(budget.span(), cause.to_string()))?;
        scenario = scenario.budget(rate);
    }
    scenario = if document.shared_channel { scenario.shared_channel() } else { scenario };
    Ok(if document.broadcast_only { scenario.broadcast_only() } else { scenario })
}
