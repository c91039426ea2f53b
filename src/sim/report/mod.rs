//! A run as one self-contained page.

mod data;
mod elections;
mod members;
mod names;
#[cfg(test)]
mod tests;
mod text;
mod thin;
mod verdict;

use super::outcome::Outcome;

const PAGE: &str = include_str!("page/page.html");
const STYLE: &str = include_str!("page/style.css");

/// The parts of the one script, each after those that it uses.
const SCRIPT: [&str; 7] = [
    include_str!("page/run.js"),
    include_str!("page/view.js"),
    include_str!("page/timeline.js"),
    include_str!("page/traffic.js"),
    include_str!("page/layout.js"),
    include_str!("page/graph.js"),
    include_str!("page/controls.js"),
];

/// The run as an HTML page that loads nothing else: the verdict, each node's timeline, the network at a
/// moment that the reader chooses, and traffic. The same outcome gives the same bytes.
///
/// The charts need [`Outcome::timeline`]; without it the page has the verdict alone. A run with too much
/// detail is drawn more coarsely, and the page says so.
///
/// ```
/// use kset::sim::{Scenario, report};
///
/// let outcome = Scenario::new(3).title("Three drones").record_timeline().run()?;
/// assert!(report::html(&outcome).contains("Three drones"));
/// # Ok::<(), kset::Error>(())
/// ```
pub fn html(outcome: &Outcome) -> String {
    let charts = outcome.timeline.as_ref().map(|timeline| data::Data::new(outcome, timeline));
    let fill = |slot: &str| match slot {
        "title" => text::escape(verdict::title(outcome)),
        "style" => STYLE.to_owned(),
        "verdict" => verdict::Verdict(outcome).to_string(),
        "names" => names::Names(outcome).to_string(),
        "elections" => elections::Elections(outcome).to_string(),
        "members" => members::Members(outcome).to_string(),
        "charts" if charts.is_some() => include_str!("page/charts.html").to_owned(),
        "charts" => "<p class=\"aside\">This run kept no timeline, so there are no charts.</p>".to_owned(),
        "data" => text::script_json(&charts),
        "script" if charts.is_some() => SCRIPT.concat(),
        _ => String::new(),
    };
    // Only the template is searched for slots, so a node may be called `@@data@@`.
    let pieces = PAGE.split("@@").enumerate();
    pieces.map(|(place, piece)| if place % 2 == 0 { piece.to_owned() } else { fill(piece) }).collect()
}
