//! The API against its description, and what only HTTP can do.

use std::collections::BTreeSet;
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::fleet::{Fleet, Ran};
use crate::http::{Connection, JSON, get, metric, request};
use crate::support::eventually;

fn resolve<'a>(description: &'a Value, item: &'a Value) -> &'a Value {
    item["$ref"]
        .as_str()
        .map_or(item, |to| description.pointer(&to[1..]).unwrap_or_else(|| panic!("no {to}")))
}

/// Knows as much of JSON Schema as the description uses. It is stricter in one way: every key must be described.
fn check(description: &Value, schema: &Value, value: &Value) {
    let schema = resolve(description, schema);
    let Some(types) = schema.get("type") else { return };
    let kind = match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(number) if number.is_f64() => "number",
        Value::Number(_) => "integer",
        Value::String(_) => "string",
        Value::Array(_) => "array",
        Value::Object(_) => "object",
    };
    assert!(types.to_string().contains(kind), "{value} is no {types}");
    value.as_array().into_iter().flatten().for_each(|item| check(description, &schema["items"], item));
    for key in schema["required"].as_array().into_iter().flatten() {
        assert!(value.get(key.as_str().unwrap()).is_some(), "{value} lacks {key}");
    }
    for (key, field) in value.as_object().into_iter().flatten() {
        let described = schema["properties"].get(key).or(schema.get("additionalProperties"));
        check(description, described.unwrap_or_else(|| panic!("{key} of {value} is not described")), field);
    }
}

#[test]
fn every_route_answers_as_it_is_described() {
    let mut fleet = Fleet::empty("--max-nodes 1", 2);
    fleet.start_node(1, "--init");
    fleet.start_node(2, "--init --join");
    let address = fleet.http(1);
    let description = get(address, "/openapi.json").json();
    let mut tried = BTreeSet::new();
    let mut call = |method: &str, path: &str, name: &str| {
        let operation = &description["paths"][path][method];
        let mut target =
            format!("{}?", path.replace("{topic}", "tasks").replace("{name}", name).replace("{id}", name));
        // Every parameter that is described is sent.
        for parameter in
            operation["parameters"].as_array().unwrap().iter().map(|each| resolve(&description, each))
        {
            let value =
                match (parameter["name"].as_str().unwrap(), parameter["schema"]["type"].as_str().unwrap()) {
                    _ if parameter["in"] != "query" => continue,
                    ("timeout" | "ttl" | "patience", _) => "60s",
                    ("key", _) => "arm",
                    (_, "string") => "",
                    (_, "boolean") => "true",
                    _ => "0",
                };
            target += &format!("{}={value}&", parameter["name"].as_str().unwrap());
        }
        let (line, mut connection) =
            (format!("{} {target}", method.to_uppercase()), Connection::open(address));
        let body = match path {
            _ if operation["requestBody"].is_null() => "",
            "/v1/members" => r#"{"add": 2}"#,
            _ => "[1]",
        };
        let response = connection.request(&line, &[JSON], body);
        assert_eq!(response.status, 200, "{line}: {response:?}");
        let (media_type, content) =
            operation["responses"]["200"]["content"].as_object().unwrap().iter().next().unwrap();
        assert!(response.head.contains(&format!("content-type: {media_type}")), "{line}: {response:?}");
        let answer = match &**media_type {
            "application/json" => response.json(),
            "text/event-stream" => connection.event().1,
            _ => Value::Null,
        };
        check(&description, &content["schema"], &answer);

        let refusal = request(address, &format!("{line}other=1"), &[JSON], body);
        assert_eq!(refusal.status, 400, "{line}");
        check(
            &description,
            &operation["responses"]["default"]["content"]["application/json"]["schema"],
            &refusal.json(),
        );
        tried.insert((path.to_owned(), method.to_owned()));
        answer
    };

    call("put", "/v1/settings/{name}", "channel");
    call("post", "/v1/claims/{topic}/{name}", "pallet");
    let lease = call("post", "/v1/elections/{name}/leases", "job");
    call("put", "/v1/leases/{id}", lease["lease"].as_str().unwrap());
    let paths = description["paths"].as_object().unwrap();
    for path in paths.iter().filter(|(_, methods)| methods.get("get").is_some()).map(|(path, _)| path) {
        let names = [("settings", "channel"), ("claims", "pallet")];
        let answer = call(
            "get",
            path,
            names.iter().find(|(kind, _)| path.contains(kind)).map_or("job", |each| each.1),
        );
        for list in ["settings", "claims", "leaders", "holders"] {
            assert_ne!(answer[list], json!([]), "{path} has nothing to check");
        }
    }
    assert_eq!(call("delete", "/v1/leases/{id}", lease["lease"].as_str().unwrap())["released"], true);
    call("delete", "/v1/settings/{name}", "channel");
    call("delete", "/v1/claims/{topic}", "");
    assert_eq!(call("post", "/v1/members", "")["voters"], json!([1, 2]));

    for (path, methods) in paths {
        for method in ["get", "put", "post", "delete", "patch"] {
            if methods.get(method).is_some() {
                assert!(tried.contains(&(path.clone(), method.into())), "{method} {path} was not tried");
            } else {
                let line = format!("{} {}", method.to_uppercase(), path.replace(['{', '}'], ""));
                assert_eq!(request(address, &line, &[JSON], "").json()["error"], "wrong_method", "{line}");
            }
        }
    }
    assert_eq!(get(address, "/v1/settings/radio/channel").json()["error"], "no_route");
}

#[test]
fn a_request_that_cannot_be_read_is_refused_with_the_cause() {
    let fleet = Fleet::single();
    for (target, body, cause) in [
        ("a?if_verison=1", "1", "`if_verison` is unknown"),
        ("a?if_version=1&if_version=0", "1", "given twice"),
        ("a?if_version=", "1", "`if_version` cannot be read"),
        ("a?strict=yes", "1", "`strict` cannot be read"),
        ("a?timeout=soon", "1", "`timeout` cannot be read"),
        ("%FF", "1", "UTF-8"),
        ("a", "", "the body is empty"),
        ("a", "north", "cannot be read as JSON"),
    ] {
        let response = request(fleet.http(1), &format!("PUT /v1/settings/{target}"), &[JSON], body);
        assert!(response.status == 400 && response.body.contains(cause), "{response:?}");
    }
    assert_eq!(fleet.ask(1, "list"), json!({ "settings": [] }));
    let forever = request(fleet.http(1), "PUT /v1/settings/a?timeout=500000000000years", &[JSON], "1");
    assert_eq!(forever.status, 200);
}

#[test]
fn a_watch_resumes_with_what_has_changed_and_nothing_else() {
    let fleet = Fleet::single();
    let watch = |headers: &[&str]| Connection::watch(fleet.http(1), "/v1/settings/channel/watch", headers);
    fleet.ask(1, "set channel 1");
    let resume = format!("Last-Event-ID: {}", watch(&[]).event().0);

    let (mut resumed, mut fresh) = (watch(&[&resume]), watch(&[]));
    assert_eq!(fresh.event().1["version"], 1);
    fleet.ask(1, "set channel 1");
    assert_eq!(resumed.event().1["version"], 2);
    drop((resumed, fresh));
    eventually(
        || (metric(fleet.http(1), "kset_http_watchers") == Some(0)).then_some(()),
        || "no watcher".into(),
    );
    fleet.ask(1, "set channel 3");
    assert_eq!(watch(&[&resume]).event().1, json!({ "version": 3, "value": 3 }));

    fleet.ask(1, "claim tasks pallet 1");
    let mut claim = Connection::watch(fleet.http(1), "/v1/claims/tasks/pallet/watch", &[]);
    assert_eq!(claim.event().1["mine"], true);
    fleet.ask(1, "retire tasks --below 1");
    assert_eq!(claim.event().1["error"], "retired");
}

#[test]
fn a_lease_that_is_not_renewed_passes_on_only_after_the_time_that_was_lent() {
    let fleet = Fleet::single();
    let post =
        |ttl| request(fleet.http(1), &format!("POST /v1/elections/job/leases?ttl={ttl}"), &[JSON], "").json();
    let renew = |lease: &Value| {
        request(fleet.http(1), &format!("PUT /v1/leases/{}", lease["lease"].as_str().unwrap()), &[JSON], "")
    };
    let first = post("3s");
    thread::sleep(Duration::from_millis(500));
    let asked_at = Instant::now();
    let lent = Duration::from_millis(renew(&first).json()["valid_ms"].as_u64().unwrap());
    let second = post("60s");
    assert!(asked_at.elapsed() >= lent && lent > Duration::ZERO);
    assert_eq!((renew(&first).status, renew(&second).status), (410, 200));
    assert_eq!(metric(fleet.http(1), "kset_http_leases"), Some(1));
}

#[test]
#[ignore = "it needs python3, and .ci/steps/45-command runs it"]
fn the_python_example_leads_and_claims() {
    let fleet = Fleet::start("--max-nodes 3", 2);
    let run = |id, name| {
        let mut python = Command::new("python3");
        python.args(["-I", concat!(env!("CARGO_MANIFEST_DIR"), "/examples/dispatcher.py"), name]);
        Ran::of(python.env("KSET_HTTP", fleet.http(id).to_string())).exits(0).out
    };
    let outputs = thread::scope(|scope| {
        [(1, "ann"), (2, "bob")]
            .map(|(id, name)| scope.spawn(move || run(id, name)))
            .map(|each| each.join().unwrap())
    });
    // They lead one after the other, so the first has all the pallets.
    let [first, second] = if outputs[0].contains("moves") { [0, 1] } else { [1, 0] };
    assert_eq!(outputs[first].matches(" moves pallet-").count(), 3, "{outputs:?}");
    assert_eq!(
        outputs[second].matches(&format!("belongs to {}", ["ann", "bob"][first])).count(),
        3,
        "{outputs:?}"
    );
}

#[test]
#[ignore = "it needs promtool, and .ci/steps/45-command runs it"]
fn promtool_accepts_the_metrics() {
    let fleet = Fleet::single();
    fleet.ask(1, "set a\"}\\ 1");
    assert_eq!(metric(fleet.http(1), "kset_decisions_total"), Some(1));
    let file = fleet.cluster.file("metrics");
    std::fs::write(&file, get(fleet.http(1), "/metrics").body).unwrap();
    Ran::of(Command::new("promtool").args(["check", "metrics"]).stdin(std::fs::File::open(file).unwrap()))
        .exits(0);
}
