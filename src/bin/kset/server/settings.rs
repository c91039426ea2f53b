//! The routes of settings.

use futures::TryStreamExt;
use kset::{Setting, Versioned};
use serde_json::{Value, json};

use super::call::Call;
use super::{Answer, page, reply, watches};
use crate::problem::{Code, Effect, Problem};

fn open(call: &Call) -> Result<Setting<Value>, Problem> {
    let (node, name) = (&call.server.node, call.text("name"));
    Ok(if call.flag("strict")? { node.strict().setting(name) } else { node.setting(name) })
}

/// `null` is a value, so a setting that has none says so.
fn shown(version: u64, value: Option<Value>) -> Value {
    match value {
        Some(value) => json!({ "version": version, "value": value }),
        None => json!({ "version": version, "value": null, "deleted": true }),
    }
}

pub async fn get(call: Call) -> Answer {
    let setting = open(&call)?;
    let Versioned { version, value, .. } = if call.flag("fresh")? {
        call.wait(Effect::None, setting.get_fresh()).await?
    } else {
        setting.get().await?
    };
    if value.is_none() {
        let unset = Problem::new(Code::Unset, format!("{:?} is not set", call.text("name")));
        return Err(unset.with("version", version).with("value", ()));
    }
    Ok(reply(&shown(version, value)))
}

pub async fn set(call: Call) -> Answer {
    let (setting, value) = (open(&call)?, call.value()?);
    let version = match call.optional("if_version")? {
        Some(version) => call.wait(Effect::Lasting, setting.compare_and_set(version, value.clone())).await?,
        None => call.wait(Effect::Lasting, setting.set(value.clone())).await?,
    };
    Ok(reply(&shown(version, Some(value))))
}

pub async fn delete(call: Call) -> Answer {
    let version = call.wait(Effect::Lasting, open(&call)?.delete()).await?;
    Ok(reply(&shown(version, None)))
}

pub async fn watch(call: Call) -> Answer {
    let setting = open(&call)?;
    setting.get().await?;
    let subject = json!(["setting", call.text("name"), call.flag("strict")?]);
    watches::follow(call, &subject, setting.watch().map_ok(|change| shown(change.version, change.value)))
}

pub async fn list(call: Call) -> Answer {
    let _turn = call.server.listing.lock().await;
    let all = call.server.node.settings().await?;
    let wanted = all
        .iter()
        .filter(|each| each.name.starts_with(call.text("prefix")) && *each.name > *call.text("after"));
    let items = wanted.map(|setting| {
        let mut item = json!({ "name": setting.name, "strict": setting.strict, "version": setting.version });
        // A program in Rust can write what JSON cannot hold. That must not hide the other settings.
        match setting.value() {
            Ok(value) => item["value"] = value,
            Err(cause) => item["unreadable"] = cause.to_string().into(),
        }
        item
    });
    Ok(page("settings", items))
}
