//! The routes that list and change the voters.

use futures::TryStreamExt;
use kset::{Change, Members};
use serde::Deserialize;
use serde_json::json;

use super::call::Call;
use super::{Answer, reply, watches};
use crate::problem::{Effect, Problem};

/// The body of a change.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Wanted {
    add: Option<u64>,
    beside: Option<u64>,
    remove: Option<u64>,
    k: Option<usize>,
    #[serde(default)]
    assume_lost: Vec<u64>,
    #[serde(default)]
    assume_only: Vec<u64>,
}

impl Wanted {
    fn into_change(self, members: &Members) -> Result<Change, &'static str> {
        let assumes = !self.assume_lost.is_empty() || !self.assume_only.is_empty();
        let change = match (self.add, self.beside, self.remove, self.k) {
            (Some(id), None, None, None) => members.add(id),
            (Some(id), Some(colleague), None, None) => members.add_beside(id, colleague),
            (None, None, Some(id), None) => members.remove(id),
            (Some(new), None, Some(old), None) => members.replace(old, new),
            (None, None, None, Some(k)) => members.set_k(k),
            (None, None, None, None) if assumes => members.recover(),
            (None, None, None, None) => {
                return Err("recovery must name the voters that are lost, or all that remain");
            }
            _ => {
                return Err(
                    "a change has `add`, with `beside` or with `remove`, or only `remove`, or only `k`",
                );
            }
        };
        match (self.assume_lost.is_empty(), self.assume_only.is_empty()) {
            (true, true) => Ok(change),
            (false, true) => Ok(change.assume_lost(self.assume_lost)),
            (true, false) => Ok(change.assume_only(self.assume_only)),
            (false, false) => Err("name the voters that are lost, or all that remain, but not both"),
        }
    }
}

pub async fn list(call: Call) -> Answer {
    let members = call.server.node.members();
    let membership = if call.flag("poll")? {
        call.wait(Effect::None, members.poll()).await?
    } else {
        members.list().await?
    };
    Ok(reply(&json!(membership)))
}

pub async fn watch(call: Call) -> Answer {
    let changes = call.server.node.members().watch().map_ok(|membership| json!(membership));
    watches::follow(call, &json!(["members"]), changes)
}

pub async fn change(call: Call) -> Answer {
    let body = call.value()?;
    // Serde would also read a list, by the order of the fields.
    if !body.is_object() {
        return Err(Problem::bad_input("a change is an object, such as {\"add\": 6}"));
    }
    let wanted: Wanted = serde_json::from_value(body).map_err(Problem::bad_input)?;
    let change = wanted.into_change(&call.server.node.members()).map_err(Problem::bad_input)?;
    let change = call.duration("patience")?.into_iter().fold(change, Change::patience);
    Ok(reply(&json!(call.wait(Effect::Lasting, change.into_future()).await?)))
}
