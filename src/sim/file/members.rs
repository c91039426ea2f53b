//! The events of a scenario file that change the voters. `docs/members.md` lists their keys.

use serde::Deserialize;
use toml::Spanned;

use super::Mistake;
use super::roster::Roster;
use super::schema::{Name, Names};
use super::values::Time;
use crate::sim::members::Change;
use crate::sim::scenario::Action;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ChangeTable {
    /// Who asks.
    node: Name,
    add: Option<Name>,
    beside: Option<Name>,
    remove: Option<Name>,
    k: Option<usize>,
    assume_lost: Option<Names>,
    assume_only: Option<Names>,
    patience: Option<Time>,
}

pub(super) fn action(spanned: &Spanned<ChangeTable>, roster: &Roster) -> Result<Action, Mistake> {
    let table = spanned.get_ref();
    let refuse = |advice: &str| Err(Mistake::at(spanned.span(), advice));
    let find = |name: &Option<Name>| name.as_ref().map(|name| roster.one(name)).transpose();
    let change = match (find(&table.add)?, find(&table.beside)?, find(&table.remove)?, table.k) {
        (Some(new), None, None, None) => Change::add(new),
        (Some(new), Some(colleague), None, None) => Change::add_beside(new, colleague),
        (Some(new), None, Some(old), None) => Change::replace(old, new),
        (None, None, Some(old), None) => Change::remove(old),
        (None, None, None, Some(k)) => Change::set_k(k),
        (None, None, None, None) if table.assume_lost.is_some() || table.assume_only.is_some() => {
            Change::recover()
        }
        _ => {
            return refuse(
                "give one change: `add`, `add` and `beside`, `remove`, `add` and `remove`, `k`, or just who is lost",
            );
        }
    };
    let change = match (&table.assume_lost, &table.assume_only) {
        (Some(_), Some(_)) => return refuse("give `assume_lost` or `assume_only`, not both"),
        (Some(lost), None) => change.assume_lost(roster.one_or_more(lost)?),
        (None, Some(rest)) => change.assume_only(roster.one_or_more(rest)?),
        (None, None) => change,
    };
    let change = table.patience.iter().fold(change, |change, wait| change.patience(wait.0));
    Ok(Action::Change(roster.one(&table.node)?, change))
}
