//! Nodes of the `kset` command, and commands that talk to them.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::process::Command;

use serde_json::Value;

use crate::support::{Cluster, Process, Proxy};

pub const KSET: &str = env!("CARGO_BIN_EXE_kset");

/// The command, with none of the user's flags.
pub fn kset(words: &str) -> Command {
    let mut command = Command::new(KSET);
    command
        .args(words.split_whitespace())
        .env_clear()
        .envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
    command
}

/// What a command that has ended has left.
#[derive(Debug)]
pub struct Ran {
    pub status: i32,
    pub out: String,
    pub log: String,
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let [out, log] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self { status: output.status.code().unwrap(), out, log }
    }

    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(self.status, status, "{self:?}");
        self
    }

    /// Checks the exit status, and the words on the standard error.
    #[track_caller]
    pub fn fails(self, status: i32, words: &str) -> Self {
        assert!(self.log.contains(words), "no {words:?} in {self:?}");
        self.exits(status)
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap_or_else(|_| panic!("{self:?}"))
    }
}

/// Nodes with the ids from 1, behind a proxy that can split them. Each one's API has the number of its UDP port.
pub struct Fleet {
    pub nodes: BTreeMap<u16, Process>,
    pub proxy: Proxy,
    pub cluster: Cluster,
    /// Those that the proxy knows.
    places: u16,
}

impl Fleet {
    pub fn start(rule: &'static str, size: u16) -> Self {
        let mut fleet = Self::empty(rule, size);
        (1..=size).for_each(|id| fleet.start_node(id, "--init"));
        fleet
    }

    pub fn single() -> Self {
        Self::start("--max-nodes 1", 1)
    }

    pub fn empty(rule: &'static str, places: u16) -> Self {
        let mut cluster = Cluster::new(rule);
        cluster.binary = Some(KSET);
        Self { nodes: BTreeMap::new(), proxy: Proxy::start(&cluster, places), cluster, places }
    }

    /// The flags that make all others seeds of node `id`.
    pub fn peers(&self, id: u16) -> String {
        (1..=self.places).filter(|&peer| peer != id).map(|peer| self.proxy.peer(peer)).collect()
    }

    pub fn node_command(&self, wrapper: &[&str], id: u16, flags: &str) -> Command {
        self.cluster.command(wrapper, id, &format!("{} --http {} {flags}", self.peers(id), self.http(id)))
    }

    pub fn start_node(&mut self, id: u16, flags: &str) {
        self.nodes.insert(id, Process::listening(self.node_command(&[], id, flags)));
    }

    pub fn kill(&mut self, id: u16) {
        self.nodes.remove(&id).unwrap().kill();
    }

    pub fn http(&self, id: u16) -> SocketAddr {
        self.cluster.address(id)
    }

    /// A command for node `id`.
    pub fn command(&self, id: u16, words: &str) -> Command {
        let mut command = kset(words);
        command.env("KSET_HTTP", self.http(id).to_string()).current_dir(self.cluster.file(""));
        command
    }

    pub fn run(&self, id: u16, words: &str) -> Ran {
        Ran::of(&mut self.command(id, words))
    }

    /// The answer to a command that must succeed.
    #[track_caller]
    pub fn ask(&self, id: u16, words: &str) -> Value {
        self.run(id, &format!("{words} --json --timeout 60s")).exits(0).json()
    }

    /// Parts `side` from the others.
    pub fn split(&self, side: &[u16]) {
        self.proxy.conditions().apart = side.to_vec();
    }
}
