//! The OpenAPI description: the table of routes, with the parameters and schemas of `components.json`.

use serde_json::{Value, json};

use super::call::Call;
use super::routes::{Gives, ROUTES, Route};
use super::{Answer, reply};
use crate::problem::Problem;

pub async fn describe(_: Call) -> Answer {
    let components: Value = serde_json::from_str(include_str!("components.json")).map_err(Problem::fault)?;
    let mut paths = json!({});
    for route in ROUTES {
        paths[route.path][route.method.as_str().to_lowercase()] = operation(route);
    }
    Ok(reply(&json!({
        "openapi": "3.1.0",
        "info": { "title": "kset", "version": env!("CARGO_PKG_VERSION") },
        "security": [{}, { "token": [] }],
        "paths": paths,
        "components": components,
    })))
}

fn operation(route: &Route) -> Value {
    let reference = |kind: &str, name: &str| json!({ "$ref": format!("#/components/{kind}/{name}") });
    let as_json = |schema| json!({ "application/json": { "schema": reference("schemas", schema) } });
    let in_path = route.path.split('/').filter_map(|part| part.strip_prefix('{')?.strip_suffix('}'));
    let resumes = matches!(route.gives, Gives::Events(_)).then_some("Last-Event-ID");
    let parameters = in_path.chain(route.query.iter().copied()).chain(resumes);
    let (description, content) = match route.gives {
        Gives::Json(schema) => ("Done.", as_json(schema)),
        Gives::Events(schema) => (
            "The state now, and then each change, as the data of an event. An event named `problem` has a Problem.",
            json!({ "text/event-stream": { "schema": reference("schemas", schema) } }),
        ),
        Gives::Media(media_type) => ("Done.", json!({ media_type: {} })),
    };
    let mut operation = json!({
        "summary": route.summary.trim(),
        "parameters": Value::from_iter(parameters.map(|name| reference("parameters", name))),
        "responses": {
            "200": { "description": description, "content": content },
            "default": { "description": "Refused, or not done in time.", "content": as_json("Problem") },
        },
    });
    if let Some(schema) = route.body {
        operation["requestBody"] = json!({ "content": as_json(schema) });
    }
    operation
}
