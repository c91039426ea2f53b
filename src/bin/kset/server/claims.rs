//! The routes of claims.

use futures::TryStreamExt;
use kset::{Claim, Claims, Instance, NodeId, Winner};
use serde_json::{Value, json};

use super::call::Call;
use super::{Answer, page, reply, watches};
use crate::problem::{Code, Effect, Problem};

/// What a request names, and who asks.
struct Claimant {
    claims: Claims<Value>,
    number: Instance,
    node: NodeId,
    key: Option<String>,
}

impl Claimant {
    fn of(call: &Call) -> Result<Self, Problem> {
        let (node, topic, key) = (&call.server.node, call.text("topic"), call.optional::<String>("key")?);
        let claims = if call.flag("strict")? { node.strict().claims(topic) } else { node.claims(topic) };
        let claims = key.iter().fold(claims, |claims, key| claims.with_key(key));
        Ok(Self { claims, number: call.optional("number")?.unwrap_or(0), node: node.id(), key })
    }

    /// `value` is the claimant's own if that has won, and else the first winner's.
    fn shown(&self, claim: &Claim<Value>) -> Value {
        let own = claim.winners.iter().find(|winner| winner.node == self.node && winner.key == self.key);
        let winner =
            |each: &Winner<Value>| json!({ "node": each.node, "key": each.key, "value": each.value });
        json!({
            "name": claim.name,
            "number": claim.number,
            "mine": claim.is_mine(),
            "value": own.or(claim.winners.first()).map(|winner| &winner.value),
            "winners": Value::from_iter(claim.winners.iter().map(winner)),
        })
    }
}

pub async fn claim(call: Call) -> Answer {
    let claimant = Claimant::of(&call)?;
    let claiming = claimant.claims.claim(claimant.number, call.text("name"), call.value()?);
    Ok(reply(&claimant.shown(&call.wait(Effect::Lasting, claiming).await?)))
}

pub async fn get(call: Call) -> Answer {
    let (claimant, name) = (Claimant::of(&call)?, call.text("name"));
    let unset = || Problem::new(Code::Unset, format!("this node knows of no winner of {name:?}"));
    Ok(reply(&claimant.shown(&claimant.claims.get(claimant.number, name).await?.ok_or_else(unset)?)))
}

pub async fn watch(call: Call) -> Answer {
    let (claimant, name) = (Claimant::of(&call)?, call.text("name"));
    claimant.claims.get(claimant.number, name).await?;
    let subject =
        json!(["claim", call.text("topic"), call.flag("strict")?, claimant.number, name, claimant.key]);
    let changes = claimant.claims.watch(claimant.number, name);
    watches::follow(call, &subject, changes.map_ok(move |claim| claimant.shown(&claim)))
}

pub async fn list(call: Call) -> Answer {
    let claimant = Claimant::of(&call)?;
    let _turn = call.server.listing.lock().await;
    let all = claimant.claims.list(claimant.number).await?;
    let wanted = all
        .iter()
        .filter(|each| each.name.starts_with(call.text("prefix")) && *each.name > *call.text("after"));
    Ok(page("claims", wanted.map(|claim| claimant.shown(claim))))
}

pub async fn retire(call: Call) -> Answer {
    let below = call.required("below")?;
    call.wait(Effect::Lasting, Claimant::of(&call)?.claims.retire_below(below)).await?;
    Ok(reply(&json!({ "retired_below": below })))
}
