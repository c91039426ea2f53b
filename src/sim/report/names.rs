//! The page's card on settings and claims. It is plain HTML, like the verdict.

use std::fmt::{self, Display, Formatter};
use std::time::Duration;

use super::text::{self, counted, escape, grouped};
use super::verdict::code;
use crate::sim::check::Verdict;
use crate::sim::names::{CallRecord, Holding, Reply};
use crate::sim::outcome::Outcome;

/// The most rows in a table. The rest are counted.
pub(super) const MOST_ROWS: usize = 500;
/// Up to this many nodes are named, and more are counted.
const FEW_NODES: usize = 8;

pub(super) struct Names<'a>(pub(super) &'a Outcome);

impl Display for Names<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let names = &self.0.names;
        if names.calls.is_empty() {
            return Ok(());
        }
        f.write_str("<section id=\"names\" class=\"card\"><h2>Settings and claims</h2><ul>")?;
        for (property, verdict) in &names.after_healing {
            match verdict {
                Verdict::Holds => write!(f, "<li>Held: {property}.</li>")?,
                Verdict::Broken(_) => write!(f, "<li><b>Broken: {property}.</b></li>")?,
                Verdict::Unknown(why) => write!(f, "<li>Not known: {property}, as {}.</li>", escape(why))?,
            }
        }
        f.write_str("</ul>")?;
        let whole_run = format!("0 to {}", text::duration(self.0.simulated));
        table(f, "calls", "Calls", &["Start", "Node", "Call", "Result", "Took", &whole_run], self.story())?;
        let holdings = names.holdings.iter().map(|held| self.holding(held)).collect();
        table(f, "holdings", "At the end", &["What", "State", "Nodes"], holdings)?;
        f.write_str("</section>\n")
    }
}

impl Names<'_> {
    /// The calls, among the scripted events and the wins that came late.
    fn story(&self) -> Vec<String> {
        let Outcome { names, timeline, .. } = self.0;
        let events = timeline.iter().flat_map(|timeline| &timeline.events).take(MOST_ROWS / 5);
        let events = events.map(|(at, words)| {
            (*at, self.row("event", *at, *at, &format!("<td></td><td colspan=\"3\">{}</td>", escape(words))))
        });
        let calls = names.calls.iter().map(|record| (record.start, self.call(record)));
        let late_wins = names.late_wins().map(|seen| {
            let (node, subject) = (self.node(seen.node), escape(&seen.subject.to_string()));
            let cells = format!("<td>{node}</td><td>watches the {subject}</td><td>mine</td><td></td>");
            (seen.at, self.row("won", seen.at, seen.at, &cells))
        });
        let mut rows: Vec<_> = events.chain(calls).chain(late_wins).collect();
        rows.sort_by_key(|(at, _)| *at);
        rows.into_iter().map(|(_, row)| row).collect()
    }

    fn call(&self, CallRecord { node, call, start, end, reply }: &CallRecord) -> String {
        let class = match reply {
            Reply::Wrote(_) | Reply::Claimed { mine: true, .. } => "won",
            _ if reply.is_open() => "open",
            _ => "answered",
        };
        let took = end.map(|end| text::duration(end.saturating_sub(*start))).unwrap_or_default();
        let (node, call, reply) = (self.node(*node), escape(&call.to_string()), escape(&reply.to_string()));
        let cells = format!("<td>{node}</td><td>{call}</td><td>{reply}</td><td>{took}</td>");
        self.row(class, *start, end.unwrap_or(self.0.simulated), &cells)
    }

    /// A row that ends with a bar from `start` to `end`, on the scale of the whole run.
    fn row(&self, class: &str, start: Duration, end: Duration, cells: &str) -> String {
        let whole = self.0.simulated.max(Duration::from_millis(1));
        let percent = |time: Duration| 100.0 * time.div_duration_f64(whole);
        format!(
            "<tr class=\"{class}\"><td>{}</td>{cells}<td class=\"span\">\
             <i style=\"margin-left:{:.1}%;width:{:.1}%\"></i></td></tr>",
            text::duration(start),
            percent(start),
            percent(end.saturating_sub(start)),
        )
    }

    fn holding(&self, Holding { subject, state, nodes }: &Holding) -> String {
        let who = match nodes.len() {
            all if all == self.0.nodes.len() => format!("all {}", grouped(all as u64)),
            ..=FEW_NODES => nodes.iter().map(|&node| self.node(node)).collect::<Vec<_>>().join(" "),
            many => counted(many, "node"),
        };
        let (subject, state) = (escape(&subject.to_string()), escape(&state.to_string()));
        format!("<tr><td>{subject}</td><td>{state}</td><td>{who}</td></tr>")
    }

    fn node(&self, node: usize) -> String {
        code(self.0.nodes.get(node).map_or("?", |node| &node.name))
    }
}

pub(super) fn table(
    f: &mut Formatter<'_>,
    id: &str,
    heading: &str,
    columns: &[&str],
    rows: Vec<String>,
) -> fmt::Result {
    if rows.is_empty() {
        return Ok(());
    }
    write!(f, "<h3>{heading}</h3><div class=\"scroll\" tabindex=\"0\"><table id=\"{id}\"><tr>")?;
    columns.iter().try_for_each(|column| write!(f, "<th>{column}</th>"))?;
    f.write_str("</tr>\n")?;
    rows.iter().take(MOST_ROWS).try_for_each(|row| writeln!(f, "{row}"))?;
    f.write_str("</table></div>")?;
    match rows.len().saturating_sub(MOST_ROWS) {
        0 => Ok(()),
        rest => write!(f, "<p class=\"aside\">and {} more</p>", grouped(rest as u64)),
    }
}
