//! Who gets in.

use std::fs;
use std::net::TcpStream;

use crate::fleet::{Fleet, Ran, kset};
use crate::http::{JSON, get, request};
use crate::support::{KEY, Process};

const WRITE: &str = "PUT /v1/settings/channel";

#[test]
fn the_api_is_off_unless_asked_for_and_needs_a_token_beyond_loopback() {
    let fleet = Fleet::empty("--max-nodes 1", 1);
    let start = |flags: &str| Ran::of(&mut fleet.cluster.command(&[], 1, &format!("--init {flags}")));
    start("--http 0.0.0.0:0").fails(2, "beyond loopback, so the API needs a token");
    let token = fleet.cluster.file("token");
    for (text, cause) in [("short", "16 to 1,024"), (KEY, "is a key of the cluster")] {
        fs::write(&token, text).unwrap();
        start(&format!("--http 127.0.0.1:0 --http-token-file {}", token.display())).fails(2, cause);
    }
    assert!(!fleet.cluster.data(1).exists());

    let node = fleet.cluster.start(1, "--init");
    assert_eq!(node.events("listening")[0].get("http"), None);
    assert!(TcpStream::connect(fleet.http(1)).is_err());
}

#[test]
fn a_token_is_needed_on_every_route_and_never_logged() {
    let fleet = Fleet::empty("--max-nodes 1", 1);
    let file = fleet.cluster.file("token");
    Ran::of(kset("keygen").arg(&file)).exits(0);
    let token = fs::read_to_string(&file).unwrap().trim().to_owned();
    let mut command = fleet.node_command(&[], 1, &format!("--init --http-token-file {}", file.display()));
    command.env("RUST_LOG", "trace");
    let node = Process::listening(command);

    let right = format!("Authorization: Bearer {token}");
    let description = request(fleet.http(1), "GET /openapi.json", &[&right], "").json();
    let wrong = [&right[..right.len() - 1], &format!("{right}0"), "Authorization: Bearer", "Accept: */*"];
    for (path, methods) in description["paths"].as_object().unwrap() {
        for method in methods.as_object().unwrap().keys() {
            for header in wrong {
                let line = format!("{} {}", method.to_uppercase(), path.replace(['{', '}'], ""));
                let response = request(fleet.http(1), &line, &[header, JSON], "1");
                assert_eq!(response.status, 401, "{line}");
                assert!(response.head.contains("www-authenticate: bearer"));
            }
        }
    }
    fleet.run(1, "set channel 1").fails(2, "the token is missing or wrong");
    assert_eq!(fleet.ask(1, "set channel 1 --http-token-file token")["version"], 1);
    // That is how a request comes from a proxy for TLS.
    let proxied = [&right, JSON, "Host: robot.example", "Origin: https://robot.example"];
    assert_eq!(request(fleet.http(1), WRITE, &proxied, "2").status, 200);
    assert_eq!(
        request(fleet.http(1), WRITE, &[&right, JSON, "Origin: https://other.example"], "3").status,
        403
    );
    assert!(!format!("{} {:?}", node.log(), node.lines()).contains(&token[..16]));
}

#[test]
fn what_a_page_of_another_site_can_send_neither_writes_nor_reads() {
    let fleet = Fleet::single();
    let address = fleet.http(1);
    fleet.ask(1, "set channel secret");
    let other_port = format!("Origin: http://{}:1", address.ip());
    let marks: [&[&str]; 8] = [
        &["Origin: http://other.example"],
        &["Origin: null"],
        &[&other_port],
        &["Host: other.example:7001"],
        &["Host: other.example:7001", "Origin: http://other.example:7001"],
        &["Host: 127.0.0.1.other.example"],
        &["Sec-Fetch-Site: cross-site"],
        &["Sec-Fetch-Site: same-site"],
    ];
    for mark in marks {
        for line in
            [WRITE, "GET /v1/settings/channel", "DELETE /v1/settings/channel", "OPTIONS /v1/settings/channel"]
        {
            let response = request(address, line, &[mark, &[JSON]].concat(), "1");
            assert_eq!(response.status, 403, "{line} {mark:?}");
            assert!(!response.head.contains("access-control") && !response.body.contains("secret"));
        }
    }
    for header in
        ["Accept: */*", "Content-Type: text/plain; application/json", "Content-Type: multipart/form-data"]
    {
        for line in [WRITE, "POST /v1/claims/tasks/pallet", "POST /v1/elections/job/leases"] {
            assert_eq!(request(address, line, &[header], "1").status, 415, "{line} {header}");
        }
    }
    assert_eq!(fleet.ask(1, "get channel")["version"], 1);

    let own = format!("Origin: http://{address}");
    for mark in [&*own, "Host: localhost:7001", "Host: [::1]:7001", "Sec-Fetch-Site: same-origin"] {
        assert_eq!(
            request(address, WRITE, &[mark, "Content-Type: application/json; charset=utf-8"], "1").status,
            200
        );
    }
    assert!(get(address, "/").head.contains("frame-ancestors 'none'"));
}
