//! Five nodes of release 0.1 become nodes of this one, while they decide.
//!
//! `.ci/steps/55-upgrade` builds the old node, and names it in `KSET_RELEASED_NODE`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::process::Command;
use std::{env, fs};

use serde_json::json;

use crate::fleet::{Fleet, KSET};
use crate::support::{Cluster, Ledger, Process, copy_state};

/// With k = 2, the old nodes and the new ones both decide while each side has two.
const RULE: &str = "--max-nodes 5 --k 2";

/// How far a migration has come, by the files that `docs/formats.md` describes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    NotBegun,
    /// The new log has entries, and no preamble yet.
    Copying,
    Copied,
    /// The log has its name. The database is still in force.
    Installed,
    /// One slot of the seal says version 2, so there is no way back.
    HalfSealed,
    Sealed,
    /// The database is emptied.
    Done,
}

/// The stage that is left if the node is killed as it enters this system call, on this file, for the nth time.
const KILLS: [(Stage, &str, &str, u8); 5] = [
    (Stage::Copying, "write", "state.log.new", 2),
    (Stage::Copied, "/^rename", "state.log.new", 1),
    (Stage::Installed, "write", "state.seal", 1),
    (Stage::HalfSealed, "write", "state.seal", 2),
    (Stage::Sealed, "ftruncate", "state.redb", 1),
];

impl Stage {
    fn of(state: &Path) -> Self {
        let read = |name| fs::read(state.join(name)).unwrap_or_default();
        let (seal, new_log) = (read("state.seal"), read("state.log.new"));
        match [seal[4], seal[4096 + 4]] {
            [1, 1] if new_log.iter().take(32).any(|&byte| byte != 0) => Self::Copied,
            [1, 1] if !new_log.is_empty() => Self::Copying,
            [1, 1] if state.join("state.log").exists() => Self::Installed,
            [1, 1] => Self::NotBegun,
            [2, 2] if read("state.redb").is_empty() => Self::Done,
            [2, 2] => Self::Sealed,
            _ => Self::HalfSealed,
        }
    }
}

fn old_node(cluster: &Cluster, id: u16, flags: &str) -> Command {
    let program = env::var_os("KSET_RELEASED_NODE").expect("KSET_RELEASED_NODE should name the old node");
    cluster.command_of([program.into()], id, flags)
}

struct Upgrade {
    fleet: Fleet,
    /// The running nodes of release 0.1. The fleet has the others.
    old: BTreeMap<u16, Process>,
    ledger: Ledger,
    /// Where a copy of a state runs alone, since peers would teach a node what it had lost.
    island: Cluster,
}

impl Upgrade {
    /// The flags with which node `id` goes on proposing where it has stopped.
    fn load(&self, id: u16) -> String {
        format!("--propose from-{id} --instance {} --instances 1000000 --pause 100ms", self.ledger.next(id))
    }

    fn start_old(&mut self, id: u16, flags: &str) {
        let flags = format!("{} {} {flags}", self.fleet.peers(id), self.load(id));
        self.old.insert(id, Process::listening(old_node(&self.fleet.cluster, id, &flags)));
    }

    fn kill_old(&mut self, id: u16) {
        let mut node = self.old.remove(&id).unwrap();
        node.kill();
        self.ledger.enter(id, &node);
    }

    /// Waits until each node on a side with a quorum has decided `count` further instances.
    fn await_decisions(&mut self, count: u64) {
        let sides = [&self.old, &self.fleet.nodes];
        sides.into_iter().flatten().for_each(|(&id, node)| self.ledger.enter(id, node));
        for (&id, node) in sides.into_iter().filter(|side| side.len() >= 2).flatten() {
            let first = self.ledger.next(id);
            (first..first + count).for_each(|instance| drop(node.decision(instance)));
            self.ledger.enter(id, node);
        }
    }

    fn upgrade(&mut self, id: u16) {
        let state = self.fleet.cluster.data(id);
        self.kill_old(id);
        assert_eq!(Stage::of(&state), Stage::NotBegun);
        for (stage, call, file, nth) in KILLS {
            // A kill from outside would have to hit a few microseconds.
            let (file, inject) = (state.join(file), format!("inject={call}:signal=KILL:when={nth}"));
            let strace = ["strace", "-f", "-o", "/dev/null", "-P", file.to_str().unwrap(), "-e", &inject];
            // With -D the node is the child, so it does not outlive a test that fails.
            let mut node = Process::spawn(self.fleet.node_command(&[&strace[..], &["-D"]].concat(), id, ""));
            assert_eq!((node.exit_status(), Stage::of(&state)), (None, stage), "{}", node.log());
            self.assert_whole(id, stage);
            if stage == Stage::Installed {
                // An operator goes back, and the old node's further commits make the installed log stale.
                self.start_old(id, "");
                self.await_decisions(5);
                self.kill_old(id);
            }
        }
        self.fleet.start_node(id, &self.load(id));
        assert_eq!(Stage::of(&state), Stage::Done);
        for peer in self.old.keys() {
            self.fleet.nodes[&id].await_words("alarm", &format!("node {peer} runs release 0.1"));
        }
        self.await_decisions(10);
        println!("node {id} is upgraded, with {} decisions", self.ledger.decisions[&id].len());
    }

    /// This release finds every decision in the state. So does the old one, or it refuses the state by its version.
    fn assert_whole(&self, id: u16, stage: Stage) {
        let (state, copy) = (self.fleet.cluster.data(id), self.island.data(id));
        let run_on_copy = |command| {
            copy_state(&state, &copy);
            Process::listening(command).await_decisions(&self.ledger.decisions[&id]);
            fs::remove_dir_all(&copy).unwrap();
        };
        if stage < Stage::HalfSealed {
            run_on_copy(old_node(&self.island, id, ""));
        } else {
            for flags in ["", "--init"] {
                let mut node = Process::spawn(old_node(&self.fleet.cluster, id, flags));
                assert_eq!(node.exit_status(), Some(2), "{}", node.log());
                assert!(!flags.is_empty() || node.log().contains("format 2"), "{}", node.log());
            }
        }
        run_on_copy(self.island.command(&[], id, ""));
    }

    /// Waits until every node has decided each instance that any had, and knows all its values.
    fn await_level(&mut self) {
        self.await_decisions(10);
        let values = self.ledger.values.clone();
        for (&id, node) in &self.fleet.nodes {
            node.until(&format!("node {id} to know every value"), || {
                let known = BTreeSet::from_iter([node.values("decided"), node.values("rival")].concat());
                let knows = |(&instance, all): (&u64, &BTreeSet<String>)| {
                    all.iter().all(|value| known.contains(&(instance, value.clone())))
                };
                values.iter().all(knows).then_some(())
            });
            self.ledger.enter(id, node);
        }
    }
}

#[test]
#[ignore = "needs the node of release 0.1, and strace"]
fn a_fleet_is_upgraded_amid_kills_and_then_replaces_a_voter_and_elects_a_leader() {
    let mut island = Cluster::new(RULE);
    island.binary = Some(KSET);
    let mut run =
        Upgrade { fleet: Fleet::empty(RULE, 6), old: BTreeMap::new(), ledger: Ledger::default(), island };
    (1..=5).for_each(|id| run.start_old(id, "--init"));
    // That is more than a page of instances.
    run.await_decisions(70);
    (1..=5).for_each(|id| run.upgrade(id));
    run.await_level();

    run.fleet.start_node(6, "--init --join");
    let members = run.fleet.ask(2, "members replace 1 6 --patience 30s");
    assert_eq!([&members["era"], &members["voters"]], [&json!(1), &json!([2, 3, 4, 5, 6])]);
    let mut replaced = run.fleet.nodes.remove(&1).unwrap();
    replaced.kill();
    run.ledger.enter(1, &replaced);
    run.assert_whole(1, Stage::Done);

    let lead = Process::spawn(run.fleet.command(6, "lead job --strict --json"));
    lead.event("leading", |_| true);
    for id in 2..=6 {
        let is_heard = || run.fleet.ask(id, "leader job --strict")["holders"][0]["node"] == 6;
        lead.until(&format!("node {id} to hear the leader"), || is_heard().then_some(()));
    }
    run.await_level();
    for node in run.fleet.nodes.values() {
        let alarms = node.events("alarm");
        assert!(alarms.iter().all(|alarm| alarm.to_string().contains("runs release 0.1")), "{alarms:?}");
    }
    let split = run.ledger.values.values().filter(|values| values.len() == 2).count();
    println!("{} instances were decided, {split} of them with two values", run.ledger.values.len());
}
