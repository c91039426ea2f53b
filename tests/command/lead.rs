//! `kset lead`, and the command that it runs.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::process::Command;
use std::time::Duration;
use std::{env, thread};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::fleet::{Fleet, Ran};
use crate::support::{Process, eventually};

/// Takes a lock that its descendants inherit, so the kernel tells whether any part of an earlier job is left. It is as
/// hard to end as a job can be: it ignores SIGTERM, and has an orphan in a session of its own.
const JOB: &str = r#"
    trap '' TERM
    exec 9>lock >/dev/null 2>&1
    flock -n 9 || echo "$0" >>overlaps
    (setsid sleep 600 &)
    echo "$KSET_TOKEN $0 $PPID" >>tenures
    sleep 600"#;

fn lead(fleet: &Fleet, id: u16, flags: &str, script: &str) -> Process {
    let mut command = fleet.command(id, &format!("lead --json {flags} -- sh -c"));
    command.args([script, &id.to_string()]);
    Process::spawn(command)
}

fn read(fleet: &Fleet, file: &str) -> String {
    fs::read_to_string(fleet.cluster.file(file)).unwrap_or_default()
}

/// A job that has begun.
struct Tenure {
    token: String,
    id: u16,
    guard: String,
}

/// Waits until there are more than `seen`.
#[track_caller]
fn tenures(fleet: &Fleet, seen: usize) -> Vec<Tenure> {
    let tenure = |line: &str| {
        let [token, id, guard] = line.split(' ').collect::<Vec<_>>().try_into().ok()?;
        Some(Tenure { token: token.into(), id: id.parse().ok()?, guard: guard.into() })
    };
    let all = || {
        Some(Vec::from_iter(read(fleet, "tenures").lines().filter_map(tenure))).filter(|all| all.len() > seen)
    };
    eventually(all, || "a job to begin".into())
}

fn is_locked(fleet: &Fleet) -> bool {
    File::open(fleet.cluster.file("lock")).unwrap().try_lock().is_err()
}

fn signal(name: &str, pid: &str) {
    Ran::of(Command::new("sh").args(["-c", &format!("kill -{name} {pid}")]));
}

#[derive(Clone, Copy, Debug)]
enum Fault {
    NodePaused,
    NodeKilled,
    NodeShutDown,
    NodeCutOff,
    LeadKilled,
    LeadPaused,
    LeadShutDown,
}

#[test]
fn five_commands_never_overlap() {
    use Fault::*;
    const FAULTS: [Fault; 7] =
        [NodePaused, NodeKilled, NodeShutDown, NodeCutOff, LeadKilled, LeadPaused, LeadShutDown];

    let number = |name, default| env::var(name).map_or(default, |text| text.parse().unwrap());
    let (seed, rounds) = (number("KSET_SEED", 1), number("KSET_ROUNDS", FAULTS.len()));
    println!("KSET_SEED={seed}");
    let mut random = ChaCha8Rng::seed_from_u64(seed as u64);
    let mut fleet = Fleet::start("--max-nodes 5", 5);
    let start = |fleet: &Fleet, id| lead(fleet, id, "job --ttl 2s --grace 3s", JOB);
    let mut leads: BTreeMap<_, _> = (1..=5).map(|id| (id, start(&fleet, id))).collect();

    for fault in FAULTS.into_iter().cycle().take(rounds) {
        thread::sleep(Duration::from_millis(random.random_range(0..500)));
        let before = tenures(&fleet, 0);
        let id = before.last().unwrap().id;
        println!("{fault:?} at {id}");
        match fault {
            NodePaused => fleet.nodes[&id].signal("STOP"),
            NodeKilled => fleet.kill(id),
            NodeShutDown => {
                fleet.nodes[&id].signal("TERM");
                assert_eq!(fleet.nodes.remove(&id).unwrap().exit_status(), Some(0));
            }
            NodeCutOff => fleet.split(&[id]),
            LeadKilled => leads[&id].signal("KILL"),
            LeadPaused => leads[&id].signal("STOP"),
            LeadShutDown => leads[&id].signal("TERM"),
        }
        // A node that is back at once must not cut its earlier self's lease short.
        if !fleet.nodes.contains_key(&id) {
            fleet.start_node(id, "");
        }
        tenures(&fleet, before.len());
        match fault {
            NodePaused => fleet.nodes[&id].signal("CONT"),
            NodeCutOff => fleet.split(&[]),
            LeadPaused => leads[&id].signal("CONT"),
            LeadKilled | LeadShutDown => drop(leads.insert(id, start(&fleet, id))),
            NodeKilled | NodeShutDown => {}
        }
        assert_eq!(read(&fleet, "overlaps"), "", "after {fault:?}");
    }
    let all = tenures(&fleet, rounds);
    println!("{} tenures", all.len());
    assert!(all.is_sorted_by(|earlier, later| earlier.token <= later.token));
    drop(leads);
    eventually(|| (!is_locked(&fleet)).then_some(()), || "the last job to die with its lead".into());
    assert_eq!(read(&fleet, "overlaps"), "");
}

#[test]
fn the_job_would_tell_of_an_overlap() {
    let fleet = Fleet::single();
    let _leads = ["one", "another"].map(|election| lead(&fleet, 1, election, JOB));
    tenures(&fleet, 1);
    assert_eq!(read(&fleet, "overlaps"), "1\n");
}

#[test]
fn lead_stands_in_for_a_guard_that_dies_or_hangs() {
    let fleet = Fleet::single();
    let mut first = lead(&fleet, 1, "job --ttl 30s", JOB);
    signal("KILL", &tenures(&fleet, 0)[0].guard);
    assert_eq!(first.exit_status(), Some(1));
    assert!(first.log().contains("guard has died") && !is_locked(&fleet), "{}", first.log());

    let second = lead(&fleet, 1, "job --ttl 4s", JOB);
    signal("STOP", &tenures(&fleet, 1)[1].guard);
    fleet.nodes[&1].signal("STOP");
    second.event("lost", |_| true);
    assert!(!is_locked(&fleet));
}

#[test]
fn a_command_that_ends_gives_its_status_and_frees_the_election_at_once() {
    let fleet = Fleet::single();
    // The second would time out if the first left its lease to run out.
    for (script, status) in
        [("exit 7", 7), ("kill -9 $$", 137), ("exec 9>lock; flock 9; sleep 600 & exit 0", 0)]
    {
        let mut lead = lead(&fleet, 1, "job --ttl 60s --timeout 30s", script);
        assert_eq!(lead.exit_status(), Some(status), "{}", lead.log());
        assert!(lead.lines().iter().map(|line| &line["event"]).eq(["leading", "lost"]));
    }
    assert!(!is_locked(&fleet));
    fleet.run(1, "lead job -- ./missing").fails(2, "cannot run ./missing");
}

#[test]
fn a_command_has_its_token_and_its_grace_while_the_lease_is_kept() {
    let fleet = Fleet::single();
    let script = r#"trap 'touch asked; until [ -e go ]; do sleep 0.05; done; touch done; exit' TERM
        echo "$KSET_TOKEN $0 $PPID" >>tenures; sleep 600 & wait"#;
    let mut lead = lead(&fleet, 1, "job --ttl 10s --grace 80s --value 10.0.0.1:80", script);
    let token = tenures(&fleet, 0).remove(0).token;
    assert_eq!(lead.event("leading", |_| true)["token"], token);
    let shown = format!("node 1 leads with token {token}: 10.0.0.1:80\n");
    eventually(|| (fleet.run(1, "leader job").out == shown).then_some(()), || shown.clone());
    let watch = Process::spawn(fleet.command(1, "leader job --watch --json"));

    lead.signal("TERM");
    eventually(|| fleet.cluster.file("asked").exists().then_some(()), || "SIGTERM".into());
    fleet.run(1, "lead job --timeout 1s").fails(4, "while node 1 has the lease");
    File::create(fleet.cluster.file("go")).unwrap();
    assert_eq!(lead.exit_status(), Some(0));
    assert!(fleet.cluster.file("done").exists());
    watch.until("the vacancy", || watch.lines().last()?["holders"].as_array()?.is_empty().then_some(()));
}

#[test]
fn without_a_command_it_tells_of_each_tenure_across_a_restart_of_its_node() {
    let mut fleet = Fleet::single();
    let lead = Process::spawn(fleet.command(1, "lead job --ttl 2s --json"));
    let first = lead.event("leading", |_| true);
    fleet.kill(1);
    lead.event("lost", |_| true);
    fleet.start_node(1, "");
    lead.event("leading", |next| next["token"].as_str() > first["token"].as_str());
}

#[test]
fn it_waits_for_a_node_that_is_still_starting() {
    let mut fleet = Fleet::empty("--max-nodes 1", 1);
    let lead = Process::spawn(fleet.command(1, "lead job --json"));
    lead.until("a first try", || lead.log().contains("trying again").then_some(()));
    fleet.start_node(1, "--init");
    lead.event("leading", |_| true);
}

#[test]
fn a_command_is_started_again_when_its_token_rises_after_a_split() {
    let fleet = Fleet::start("--max-nodes 5 --k 2", 5);
    fleet.ask(4, "set warm 1");
    fleet.split(&[4, 5]);
    let _stays = lead(&fleet, 1, "job --ttl 4s --grace 100ms", JOB);
    let first = tenures(&fleet, 0).remove(0).token;
    let elsewhere = || fleet.run(4, "lead job --ttl 4s -- printenv KSET_TOKEN").exits(0).out;
    let highest = std::iter::repeat_with(elsewhere).map(|out| out.lines().nth(1).unwrap().to_owned());
    let highest = highest.skip(2).find(|token| *token > first).unwrap();

    fleet.split(&[]);
    eventually(|| tenures(&fleet, 0).pop().filter(|last| last.token > highest), || "a higher token".into());
    assert_eq!(read(&fleet, "overlaps"), "");
}
