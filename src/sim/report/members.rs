//! The page's card on the voters: each era, and each call for a change.

use std::fmt::{self, Display, Formatter};

use super::names::table;
use super::text::{self, escape};
use super::verdict::code;
use crate::sim::members::{ChangeRecord, EraRecord};
use crate::sim::outcome::Outcome;

pub(super) struct Members<'a>(pub(super) &'a Outcome);

impl Display for Members<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let members = &self.0.members;
        if members.changes.is_empty() {
            return Ok(());
        }
        f.write_str("<section id=\"members\" class=\"card\"><h2>Voters</h2>")?;
        if let Some(why) = &members.unsettled {
            write!(f, "<p class=\"aside\">They have not settled: {}.</p>", escape(why))?;
        }
        let columns = ["Era", "From", "Hand-over took", "k", "Voters", "Assumed lost"];
        table(f, "eras", "Eras", &columns, members.eras.iter().map(|era| self.era(era)).collect())?;
        let columns = ["At", "Node", "Asked to", "After", "Result"];
        table(
            f,
            "changes",
            "Changes",
            &columns,
            members.changes.iter().map(|change| self.change(change)).collect(),
        )?;
        f.write_str("</section>\n")
    }
}

impl Members<'_> {
    fn era(
        &self,
        EraRecord { number, k, voters, assumed_lost, start, handed_over, .. }: &EraRecord,
    ) -> String {
        let took = match handed_over {
            _ if *number == 0 => String::new(),
            Some(end) => text::duration(end.saturating_sub(*start)),
            None => "it has not ended".to_owned(),
        };
        row([
            number.to_string(),
            text::duration(*start),
            took,
            k.to_string(),
            self.nodes(voters),
            self.nodes(assumed_lost),
        ])
    }

    fn change(&self, ChangeRecord { node, request, start, end, result, .. }: &ChangeRecord) -> String {
        let took = end.map_or_else(String::new, |end| text::duration(end.saturating_sub(*start)));
        row([
            text::duration(*start),
            self.nodes(&[*node]),
            escape(request),
            took,
            escape(&result.to_string()),
        ])
    }

    fn nodes(&self, nodes: &[usize]) -> String {
        Vec::from_iter(nodes.iter().filter_map(|&node| Some(code(&self.0.nodes.get(node)?.name)))).join(" ")
    }
}

fn row<const N: usize>(cells: [String; N]) -> String {
    format!("<tr><td>{}</td></tr>", cells.join("</td><td>"))
}
