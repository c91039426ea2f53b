//! Changing the voters of real processes.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;
use std::{env, fs, thread};

use rand::seq::IteratorRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::fleet::Fleet;
use crate::http::{JSON, metric, request, try_request};
use crate::support::{Process, eventually};

/// Starts `founders` of `places` nodes, and waits until each has heard of all.
fn found(rule: &'static str, founders: u16, places: u16) -> Fleet {
    let mut fleet = Fleet::empty(rule, places);
    (1..=founders).for_each(|id| fleet.start_node(id, "--init"));
    for id in 1..=founders {
        await_members(&fleet, id, |members| members["in_reach"] == Value::from_iter(1..=founders));
    }
    fleet
}

#[track_caller]
fn await_members(fleet: &Fleet, id: u16, is_so: impl Fn(&Value) -> bool) -> Value {
    eventually(|| Some(fleet.ask(id, "members")).filter(&is_so), || format!("{}", fleet.ask(id, "status")))
}

fn rule_of(members: &Value) -> Value {
    json!([members["era"], members["k"], members["voters"]])
}

#[test]
fn voters_are_added_removed_and_replaced_and_k_is_set() {
    let mut fleet = found("--max-nodes 3", 3, 5);
    fleet.ask(1, "set channel 11");
    let watch = Process::spawn(fleet.command(2, "members --watch --json"));
    assert_eq!(rule_of(&fleet.ask(1, "members list --poll")), json!([0, 1, [1, 2, 3]]));
    for id in [4, 5] {
        fleet.start_node(id, "--init --join");
    }
    assert_eq!(fleet.ask(4, "members")["role"], "joiner");

    let change = |id, words| rule_of(&fleet.ask(id, &format!("members {words} --patience 30s")));
    assert_eq!(change(1, "add 4"), json!([1, 1, [1, 2, 3, 4]]));
    assert_eq!(change(1, "replace 2 5"), json!([2, 1, [1, 3, 4, 5]]));
    assert_eq!(change(1, "set-k 2"), json!([3, 2, [1, 3, 4, 5]]));
    assert_eq!(change(1, "remove 1"), json!([4, 2, [3, 4, 5]]));
    assert_eq!(fleet.ask(5, "get channel --fresh")["value"], 11);

    let is_removed = |last: &Value| last["era"] == 4 && last["role"] == "removed";
    watch.until("the last era", || watch.lines().pop().filter(is_removed));
    let text = fleet.run(1, "status").exits(0).out;
    assert!(text.contains("voters      3, 4, 5\n") && text.contains("role        removed\n"), "{text}");
    assert_eq!(metric(fleet.http(1), "kset_era"), Some(4));
}

#[test]
fn a_change_that_is_refused_names_the_cause_and_the_cluster_goes_on() {
    let fleet = found("--max-nodes 3", 3, 3);
    for (words, status, cause) in [
        ("remove 9", 2, "node 9 is no voter"),
        ("add 2", 2, "id 2 has a seat already"),
        ("set-k 7", 2, "cannot give k = 7"),
        ("recover", 2, "must name the voters that are lost"),
        ("list --assume-lost 3", 2, "are for a change"),
        ("remove 3 --watch", 2, "not for a change"),
        ("--assume-lost 3 --assume-only 1", 2, "but not both"),
        ("recover --assume-lost 3", 2, "node 3 is in reach"),
    ] {
        fleet.run(1, &format!("members {words}")).fails(status, cause);
    }
    for body in ["[9]", "{\"ad\": 9}", "{\"add\": 9, \"k\": 2}", "{\"remove\": -1}"] {
        assert_eq!(request(fleet.http(1), "POST /v1/members", &[JSON], body).status, 400, "{body}");
    }
    let add_absent = || fleet.run(1, "members add 9 --patience 3s").fails(4, "node 9 does not answer");
    eventually(
        || add_absent().log.contains("waiting: the change gives absent nodes time").then_some(()),
        || "the reason for the wait".into(),
    );
    fleet.split(&[1]);
    let refused =
        fleet.run(1, "members remove 3 --patience 500ms --json").fails(4, "a change needs 2 of the voters");
    assert_eq!(refused.json()["may_take_effect"], false);
    fleet.split(&[]);
    fleet.ask(1, "set channel 11");
    assert_eq!(fleet.ask(1, "members")["era"], 0);
}

#[test]
fn the_last_voter_goes_on_once_the_others_are_assumed_lost() {
    let mut fleet = found("--max-nodes 3", 3, 3);
    fleet.ask(1, "set channel 11");
    fleet.kill(2);
    fleet.kill(3);
    let members = fleet.ask(1, "members --assume-lost 2 --assume-lost 3 --patience 1s");
    assert_eq!((rule_of(&members), &members["assumed_lost"]), (json!([1, 1, [1]]), &json!([2, 3])));
    assert_eq!(fleet.ask(1, "set channel 6")["version"], 2);
    assert!(fleet.run(1, "members").out.contains("lost        2, 3"));
}

/// The writes that a client was told have succeeded.
#[derive(Default)]
struct Acknowledged {
    /// Each has its number as its name and its value.
    claims: Vec<u64>,
    /// The value of each version of one setting.
    versions: BTreeMap<u64, u64>,
}

/// Writes at the nodes of `addresses`, whether they run or not, until it is told to stop.
fn load(
    addresses: &[SocketAddr],
    client: usize,
    seed: u64,
    acknowledged: &Mutex<Acknowledged>,
    stop: &AtomicBool,
) {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    random.set_stream(client as u64 + 1);
    for number in (0..).take_while(|_| !stop.load(Relaxed)) {
        thread::sleep(Duration::from_millis(10));
        let address = addresses[random.random_range(..addresses.len())];
        let write = |line: String| {
            let answer = try_request(address, &format!("{line}?timeout=1s"), &number.to_string()).ok()?;
            let error = answer["error"].as_str();
            assert!(matches!(error, None | Some("timeout" | "outcome_unknown")), "{answer}");
            error.is_none().then_some(answer)
        };
        let claim = write(format!("POST /v1/claims/tasks{client}/{number}"));
        let setting = write(format!("PUT /v1/settings/counter{client}"));
        let mut acknowledged = acknowledged.lock().unwrap();
        acknowledged.claims.extend(claim.map(|_| number));
        if let Some(setting) = setting {
            // With k = 1 and one writer, a version that does not rise means that a write was lost.
            let (version, last) = (setting["version"].as_u64().unwrap(), acknowledged.versions.keys().last());
            assert!(Some(&version) > last, "version {version} came after {last:?}");
            acknowledged.versions.insert(version, number);
        }
    }
}

/// Sets the flag also if the test fails, so that the load ends.
struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

/// Replaces `old`. During each of the first tries, random nodes are killed and started again, until the try has
/// ended. Returns how many kills came before that.
fn replace_amid_kills(fleet: &mut Fleet, old: u16, new: u16, random: &mut ChaCha8Rng) -> usize {
    let (mut kills, voters) = (0, Value::from_iter(old + 1..=new));
    for attempt in 0..20 {
        let asker = *fleet.nodes.keys().choose(random).unwrap();
        let mut change = Process::spawn(
            fleet.command(asker, &format!("members replace {old} {new} --json --timeout 60s")),
        );
        // The pauses grow, so that the kills reach the late steps of a change on a machine of any speed.
        for longest_pause in [50, 100, 200, 200, 400, 400, 800, 800].into_iter().filter(|_| attempt < 3) {
            thread::sleep(Duration::from_millis(random.random_range(0..longest_pause)));
            let has_ended = !change.lines().is_empty();
            let victim = *fleet.nodes.keys().choose(random).unwrap();
            fleet.kill(victim);
            fleet.start_node(victim, "");
            if has_ended {
                break;
            }
            kills += 1;
        }
        let status = change.exit_status();
        println!("replace {old} {new} at {asker}: {status:?} {}", change.log().trim());
        // A try whose outcome was unknown may have taken effect.
        let has_begun = || fleet.ask(asker, "members")["voters"] == voters;
        if status == Some(0) || has_begun() {
            await_members(fleet, asker, |members| {
                members["voters"] == voters && members["hand_over"].is_null()
            });
            return kills;
        }
    }
    panic!("voter {old} was never replaced");
}

#[test]
fn all_five_voters_are_replaced_under_load_amid_kills_and_nothing_is_lost() {
    let seed = env::var("KSET_SEED").map_or(1, |text| text.parse().unwrap());
    println!("KSET_SEED={seed}");
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut fleet = found("--max-nodes 5", 5, 10);
    let addresses: Vec<_> = (1..=10).map(|id| fleet.http(id)).collect();
    let clients: [Mutex<Acknowledged>; 3] = Default::default();
    let (stop, mut kills) = (AtomicBool::new(false), 0);

    thread::scope(|scope| {
        let _stop = SetOnDrop(&stop);
        for (client, acknowledged) in clients.iter().enumerate() {
            let (addresses, stop) = (&addresses, &stop);
            scope.spawn(move || load(addresses, client, seed, acknowledged, stop));
        }
        let await_writes = || {
            let count = || clients.iter().map(|client| client.lock().unwrap().versions.len()).sum::<usize>();
            let enough = count() + 30;
            eventually(|| (count() >= enough).then_some(()), || "writes in this era".into());
        };
        for (old, new) in (1..=5).zip(6..) {
            await_writes();
            fleet.start_node(new, "--init --join");
            kills += replace_amid_kills(&mut fleet, old, new, &mut random);
            fleet.kill(old);
            fs::remove_dir_all(fleet.cluster.data(old)).unwrap();
        }
        await_writes();
    });

    println!("{kills} kills came during a change");
    for id in 6..=10 {
        await_members(&fleet, id, |members| rule_of(members) == json!([5, 1, [6, 7, 8, 9, 10]]));
    }
    for (client, acknowledged) in clients.into_iter().enumerate() {
        assert_kept(&fleet, client, acknowledged.into_inner().unwrap());
    }
}

fn assert_kept(fleet: &Fleet, client: usize, Acknowledged { claims, versions }: Acknowledged) {
    println!("client {client}: {} claims, {} writes", claims.len(), versions.len());
    let (&version, &value) = versions.last_key_value().unwrap();
    for id in 6..=10 {
        // A later write may have taken effect without being acknowledged.
        let counter = fleet.ask(id, &format!("get counter{client} --fresh"));
        assert!(
            counter["version"].as_u64() > Some(version)
                || counter == json!({ "version": version, "value": value })
        );
        let missing = || {
            let known = fleet.ask(id, &format!("list --claims tasks{client}"));
            let has = |number: u64| {
                let is_it = |claim: &Value| claim["name"] == *number.to_string() && claim["value"] == number;
                known["claims"].as_array().unwrap().iter().any(is_it)
            };
            Vec::from_iter(claims.iter().filter(|&&number| !has(number)))
        };
        eventually(
            || missing().is_empty().then_some(()),
            || format!("the claims {:?} at node {id}", missing()),
        );
    }
}
