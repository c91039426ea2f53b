//! The head of the page. It is plain HTML, so it shows where scripts do not run.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};

use indexmap::IndexMap;

use super::text::{self, counted, escape, grouped};
use crate::base::id::Instance;
use crate::sim::outcome::Outcome;

/// The most entries in a list. The rest are counted.
const LONGEST_LIST: usize = 20;

/// How many names show before the reader asks for more, and how many then.
const FEW_NAMES: usize = 16;
const MOST_NAMES: usize = 200;

/// How many value colours the style sheet has.
const COLOURS: usize = 7;

/// The figures that say nothing about a run without instances.
const OF_INSTANCES: [&str; 4] = ["Decided", "Values", "First decision", "Last decision"];

pub(super) fn title(outcome: &Outcome) -> &str {
    if outcome.title.is_empty() { "A simulated run" } else { &outcome.title }
}

/// For each instance, its values in the order in which they were first decided, and how many nodes chose
/// each. That order gives a value its colour.
pub(super) fn tallies(outcome: &Outcome) -> BTreeMap<Instance, IndexMap<&str, usize>> {
    let mut tallies = BTreeMap::<_, IndexMap<_, _>>::new();
    for decision in &outcome.decisions {
        *tallies.entry(decision.instance).or_default().entry(decision.value.as_str()).or_default() += 1;
    }
    tallies
}

pub(super) struct Verdict<'a>(pub(super) &'a Outcome);

impl Display for Verdict<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let run = self.0;
        let tallies = tallies(run);
        write!(f, "<header><h1>{}</h1><p class=\"aside\">{}", escape(title(run)), run.protocol)?;
        if !run.settings.is_empty() {
            write!(f, " · {}", escape(&run.settings))?;
        }
        writeln!(f, " · seed {}</p></header>", run.seed)?;

        let (class, headline) = self.headline();
        writeln!(
            f,
            "<section id=\"verdict\" class=\"card {class}\"><div class=\"lead\"><h2>{headline}</h2>"
        )?;
        if let Some((instance, values)) = tallies.first_key_value() {
            f.write_str("<ul id=\"values\">")?;
            if tallies.len() > 1 {
                write!(f, "<li class=\"aside\">Instance {instance}, the first of {}:</li>", tallies.len())?;
            }
            list(f, values.iter().enumerate(), |f, (place, (value, &nodes))| {
                let (colour, nodes) = (place % COLOURS, counted(nodes, "node"));
                write!(
                    f,
                    "<i class=\"swatch c{colour}\"></i>{} <span class=\"aside\">{nodes}</span>",
                    code(value)
                )
            })?;
        }
        f.write_str("</div>")?;
        self.figures(f, tallies.values().map(IndexMap::len).max().unwrap_or(0))?;
        sentences(f, "violations", "What was broken", &run.violations)?;
        self.undecided(f, tallies.len() > 1)?;
        sentences(f, "notes", "Notes", &run.notes)?;
        f.write_str("</section>")
    }
}

impl Verdict<'_> {
    fn headline(&self) -> (&'static str, String) {
        let run = self.0;
        if !run.violations.is_empty() {
            ("broken", format!("Unsafe: {}", counted(run.violations.len(), "violation")))
        } else if let waiting @ 1.. = run.names.calls.iter().filter(|call| call.end.is_none()).count() {
            ("open", format!("Safe, with {} still waiting", counted(waiting, "call")))
        } else if let open @ 1.. = run.elections.iter().filter(|it| it.unsettled.is_some()).count() {
            ("open", format!("Safe, with {} unsettled", counted(open, "election")))
        } else if run.members.unsettled.is_some() {
            ("open", "Safe, with a change of the voters unsettled".to_owned())
        } else if run.has_only_calls() && run.names.calls.is_empty() {
            ("sound", "Safe, and every election has settled".to_owned())
        } else if run.has_only_calls() {
            ("sound", "Safe, and every call has ended".to_owned())
        } else if run.decisions.is_empty() {
            ("open", "Safe, but no node decided".to_owned())
        } else if !run.undecided.is_empty() {
            ("open", format!("Safe, with {} undecided", counted(run.undecided.len(), "live node")))
        } else if run.decided() == run.nodes.len() {
            ("sound", "Safe, and every node decided".to_owned())
        } else {
            ("sound", "Safe, and every live node decided".to_owned())
        }
    }

    fn figures(&self, f: &mut Formatter<'_>, most_values: usize) -> fmt::Result {
        let run = self.0;
        let time = |at: Option<_>| at.map_or("none".to_owned(), text::duration);
        let down = run.nodes.iter().filter(|node| !node.live).count();
        let figures = [
            ("Decided", format!("{} of {}", grouped(run.decided() as u64), grouped(run.nodes.len() as u64))),
            ("Down at the end", grouped(down as u64)),
            ("Values", format!("{most_values} <small>k = {}</small>", run.k)),
            ("First decision", time(run.first_decision())),
            ("Last decision", time(run.last_decision())),
            ("Simulated", text::duration(run.simulated)),
            ("Highest round", run.highest_round.to_string()),
            (
                "Messages",
                format!(
                    "{} <small>{}</small>",
                    grouped(run.traffic.messages),
                    text::bytes(run.traffic.bytes)
                ),
            ),
            ("Lost", grouped(run.traffic.lost)),
        ];
        let is_shown = |name| !(run.has_only_calls() && OF_INSTANCES.contains(name));
        f.write_str("<dl>")?;
        for (name, figure) in figures.iter().filter(|(name, figure)| figure != "0" && is_shown(name)) {
            write!(f, "<div><dt>{name}</dt><dd>{figure}</dd></div>")?;
        }
        f.write_str("</dl>\n")
    }

    fn undecided(&self, f: &mut Formatter<'_>, has_instances: bool) -> fmt::Result {
        let mut groups = BTreeMap::<_, Vec<&str>>::new();
        for undecided in &self.0.undecided {
            let name = self.0.nodes.get(undecided.node).map_or("?", |node| &node.name);
            groups.entry((undecided.instance, &undecided.reason)).or_default().push(name);
        }
        if groups.is_empty() {
            return Ok(());
        }
        let mut groups: Vec<_> = groups.into_iter().collect();
        groups.sort_by_key(|(_, names)| std::cmp::Reverse(names.len()));
        f.write_str("<h3>Why nodes are undecided</h3><ul id=\"undecided\">")?;
        list(f, groups.iter(), |f, ((instance, reason), names)| {
            write!(f, "<b>{}</b>", counted(names.len(), "node"))?;
            if has_instances {
                write!(f, " in instance {instance}")?;
            }
            write!(f, ": {}. ", escape(&reason.to_string()))?;
            let codes = names.iter().take(MOST_NAMES).map(|name| code(name)).collect::<Vec<_>>().join(" ");
            match names.len() {
                0..=FEW_NAMES => f.write_str(&codes),
                count if count <= MOST_NAMES => {
                    write!(f, "<details><summary>Which</summary>{codes}</details>")
                }
                _ => write!(f, "<details><summary>The first {MOST_NAMES}</summary>{codes}</details>"),
            }
        })
    }
}

pub(super) fn code(label: &str) -> String {
    format!("<code>{}</code>", escape(&text::label(label)))
}

fn sentences(f: &mut Formatter<'_>, id: &str, heading: &str, all: &[impl Display]) -> fmt::Result {
    if all.is_empty() {
        return Ok(());
    }
    write!(f, "<h3>{heading}</h3><ul id=\"{id}\">")?;
    list(f, all.iter(), |f, sentence| f.write_str(&escape(&sentence.to_string())))
}

/// Writes the items of a list that is open, and closes it.
fn list<T>(
    f: &mut Formatter<'_>,
    items: impl ExactSizeIterator<Item = T>,
    write: impl Fn(&mut Formatter<'_>, T) -> fmt::Result,
) -> fmt::Result {
    let rest = items.len().saturating_sub(LONGEST_LIST);
    for item in items.take(LONGEST_LIST) {
        f.write_str("<li>")?;
        write(f, item)?;
        f.write_str("</li>")?;
    }
    if rest > 0 {
        write!(f, "<li class=\"aside\">and {} more</li>", grouped(rest as u64))?;
    }
    f.write_str("</ul>\n")
}
