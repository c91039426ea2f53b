//! The routes that tell who leads.

use futures::TryStreamExt;
use kset::{Election, Error, Leader};
use serde_json::{Value, json};

use super::call::Call;
use super::{Answer, page, reply, watches};
use crate::problem::Problem;

pub fn open(call: &Call) -> Result<Election<Value>, Problem> {
    let (node, name) = (&call.server.node, call.text("name"));
    Ok(if call.flag("strict")? { node.strict().election(name) } else { node.election(name) })
}

fn shown(leader: Option<Leader<Value>>) -> Value {
    let holder = |Leader { token, payload, .. }| json!({ "node": token.node(), "token": token.to_string(), "value": payload });
    json!({ "holders": Value::from_iter(leader.map(holder)) })
}

async fn current(election: &Election<Value>) -> Result<Value, Error> {
    election.observe().try_next().await?.map(shown).ok_or(Error::Stopped)
}

pub async fn get(call: Call) -> Answer {
    Ok(reply(&current(&open(&call)?).await?))
}

pub async fn watch(call: Call) -> Answer {
    let election = open(&call)?;
    current(&election).await?;
    let subject = json!(["election", call.text("name"), call.flag("strict")?]);
    watches::follow(call, &subject, election.observe().map_ok(shown))
}

pub async fn list(call: Call) -> Answer {
    let _turn = call.server.listing.lock().await;
    let all = call.server.node.leaders().await?;
    let items = all.iter().filter(|each| *each.name > *call.text("after")).map(|each| {
        json!({ "name": each.name, "strict": each.strict, "node": each.token.node(), "token": each.token.to_string() })
    });
    Ok(page("leaders", items))
}
