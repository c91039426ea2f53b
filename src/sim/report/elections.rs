//! The page's card on elections, which draws who led when. It is plain HTML, like the verdict.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};
use std::ops::Range;
use std::time::Duration;

use super::names::{MOST_ROWS, table};
use super::text::{self, counted, escape, grouped};
use super::verdict::code;
use crate::sim::elections::{ElectionOutcome, Tenure};
use crate::sim::outcome::Outcome;

/// The most elections that are drawn. The rest are counted.
const MOST_ELECTIONS: usize = 20;
/// The time axis has this many steps.
const STEPS: u32 = 4;

const LEGEND: &str = "<ul class=\"legend\"><li><i class=\"swatch held\"></i>leads</li>\
    <li><i class=\"swatch sole\"></i>leads, and knows that no other does</li>\
    <li><i class=\"swatch paused\"></i>paused</li><li>A bar's number is the version of its token.</li></ul>";

pub(super) struct Elections<'a>(pub(super) &'a Outcome);

impl Display for Elections<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let all = &self.0.elections;
        if all.is_empty() {
            return Ok(());
        }
        write!(f, "<section id=\"elections\" class=\"card\"><h2>Elections</h2>{LEGEND}")?;
        for election in all.iter().take(MOST_ELECTIONS) {
            self.summary(f, election)?;
            self.chart(f, election)?;
        }
        if let rest @ 1.. = all.len().saturating_sub(MOST_ELECTIONS) {
            write!(f, "<p class=\"aside\">and {} more</p>", grouped(rest as u64))?;
        }
        let rows = all.iter().flat_map(|election| election.tenures.iter().map(|it| self.row(election, it)));
        let columns = ["From", "To", "Election", "Leader", "Version", "In the end it"];
        table(f, "tenures", "Tenures", &columns, rows.collect())?;
        f.write_str("</section>\n")
    }
}

impl Elections<'_> {
    fn summary(&self, f: &mut Formatter<'_>, election: &ElectionOutcome) -> fmt::Result {
        let (tenures, most) = (counted(election.tenures.len(), "tenure"), election.most_at_once());
        write!(f, "<h3>The {}</h3>", escape(&election.to_string()))?;
        write!(f, "<p class=\"aside\">{tenures}, at most {most} at once, of {} allowed.", election.bound)?;
        if election.tenures.len() > MOST_ROWS {
            write!(f, " The first {MOST_ROWS} are drawn.")?;
        }
        if let Some(why) = &election.unsettled {
            write!(f, " It has not settled: {}.", escape(why))?;
        }
        f.write_str("</p>")
    }

    /// A track for each node that has led.
    fn chart(&self, f: &mut Formatter<'_>, election: &ElectionOutcome) -> fmt::Result {
        let mut tracks = BTreeMap::<_, String>::new();
        let drawn = || election.tenures.iter().take(MOST_ROWS);
        for Tenure { node, start, end, .. } in drawn() {
            tracks.entry(*node).or_default().push_str(&self.bar("held", &(*start..*end), ""));
        }
        let sole = drawn().flat_map(|tenure| tenure.sole.iter().map(|span| (tenure.node, span)));
        for (node, span) in sole.take(4 * MOST_ROWS) {
            tracks.entry(node).or_default().push_str(&self.bar("sole", span, ""));
        }
        for pause in self.0.pauses.iter().take(MOST_ROWS) {
            let bar = self.bar("paused", &(pause.start..pause.end), "");
            tracks.entry(pause.node).and_modify(|track| track.push_str(&bar));
        }
        for Tenure { node, start, end, token, .. } in drawn() {
            let label = self.bar("version", &(*start..*end), &token.version().to_string());
            tracks.entry(*node).or_default().push_str(&label);
        }
        if tracks.is_empty() {
            return Ok(());
        }
        f.write_str("<div class=\"tracks\">")?;
        for (node, bars) in tracks {
            writeln!(f, "<div>{}</div><div class=\"track\">{bars}</div>", self.node(node))?;
        }
        f.write_str("<div></div><div class=\"axis aside\">")?;
        for step in 0..=STEPS {
            write!(f, "<span>{}</span>", text::duration(self.0.simulated / STEPS * step))?;
        }
        f.write_str("</div></div>")
    }

    /// A bar on the scale of the whole run.
    fn bar(&self, class: &str, span: &Range<Duration>, label: &str) -> String {
        let whole = self.0.simulated.max(Duration::from_millis(1));
        let percent = |time: Duration| 100.0 * time.div_duration_f64(whole);
        let (left, width) = (percent(span.start), percent(span.end.saturating_sub(span.start)));
        format!("<i class=\"{class}\" style=\"left:{left:.2}%;width:{width:.2}%\">{label}</i>")
    }

    fn row(
        &self,
        election: &ElectionOutcome,
        Tenure { node, token, start, end, ending, .. }: &Tenure,
    ) -> String {
        let (start, end) = (text::duration(*start), text::duration(*end));
        let (election, node, version) = (code(&election.name), self.node(*node), token.version());
        format!(
            "<tr><td>{start}</td><td>{end}</td><td>{election}</td><td>{node}</td><td>{version}</td><td>{ending}</td></tr>"
        )
    }

    fn node(&self, node: usize) -> String {
        code(self.0.nodes.get(node).map_or("?", |node| &node.name))
    }
}
