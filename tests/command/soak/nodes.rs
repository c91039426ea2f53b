//! The `kset` processes on the hosts.

use std::collections::BTreeMap;
use std::{env, fs, thread};

use serde_json::Value;

use super::K;
use super::checks::resources::Usage;
use super::hosts::{API, HOSTS, Host, Hosts};
use crate::fleet::KSET;
use crate::support::{Cluster, Process, eventually};

/// The host whose node is never killed or replaced, since a restart would hide a leak.
pub const ELDER: Host = 1;

pub struct Nodes<'a> {
    hosts: &'a Hosts,
    /// A host that is missing here has no node, or one that was killed.
    running: BTreeMap<Host, Process>,
    /// The id of each host's node. The spare host has none.
    ids: BTreeMap<Host, u16>,
    last_id: u16,
    cluster: Cluster,
}

impl<'a> Nodes<'a> {
    /// Starts five voters, and waits until each has heard all.
    pub fn found(hosts: &'a Hosts) -> Self {
        let mut cluster = Cluster::new(format!("--max-nodes 5 --k {K}").leak());
        cluster.binary = Some(env::var("KSET_BINARY").map_or(KSET, |path| path.leak()));
        let mut nodes = Self { hosts, running: BTreeMap::new(), ids: BTreeMap::new(), last_id: 0, cluster };
        (1..=5).for_each(|host| nodes.create(host, "--init"));
        for host in 1..=5 {
            nodes.await_answer(host, "GET /v1/members", |members| {
                members["in_reach"] == Value::from_iter(1..=5)
            });
        }
        nodes
    }

    /// The hosts that have a node, whether it runs or not.
    pub fn hosts(&self) -> Vec<Host> {
        self.ids.keys().copied().collect()
    }

    pub fn id(&self, host: Host) -> u16 {
        self.ids[&host]
    }

    /// Starts a joiner on the spare host, and returns its id.
    pub fn join(&mut self) -> u16 {
        let spare = HOSTS.into_iter().find(|host| !self.ids.contains_key(host)).unwrap();
        self.create(spare, "--init --join");
        self.last_id
    }

    fn create(&mut self, host: Host, flags: &str) {
        self.last_id += 1;
        self.ids.insert(host, self.last_id);
        self.start(host, flags);
    }

    fn start(&mut self, host: Host, flags: &str) {
        let peers: String = HOSTS.map(|peer| format!(" --peer 10.70.0.{peer}:7000")).collect();
        let flags = format!("--listen 10.70.0.{host}:7000 --http {API}{peers} {flags}");
        let wrapper = ["ip", "netns", "exec", &self.hosts.lan.namespace(host)];
        self.running.insert(host, Process::listening(self.cluster.command(&wrapper, self.id(host), &flags)));
    }

    pub fn signal(&self, host: Host, name: &str) {
        self.running.get(&host).inspect(|node| node.signal(name));
    }

    /// `kill -9`. No fault of the run is a cause for an alarm, so the node must have raised none.
    pub fn kill(&mut self, host: Host) {
        if let Some(mut node) = self.running.remove(&host) {
            node.kill();
            assert!(node.events("alarm").is_empty(), "host {host}: {:?}", node.events("alarm"));
        }
    }

    /// Ends the node for good, which makes its host the spare one.
    pub fn scrap(&mut self, host: Host) {
        self.kill(host);
        fs::remove_dir_all(self.cluster.data(self.ids.remove(&host).unwrap())).unwrap();
    }

    /// Starts those that were killed, and wakes those that were paused.
    pub fn revive(&mut self) {
        for host in self.hosts() {
            match self.running.get(&host) {
                Some(node) => node.signal("CONT"),
                None => self.start(host, ""),
            }
        }
    }

    #[track_caller]
    pub fn await_answer(&self, host: Host, line: &str, is_so: impl Fn(&Value) -> bool) -> Value {
        let ask = || self.hosts.ask(host, line, "");
        eventually(|| ask().ok().filter(&is_so), || format!("{line} at host {host}, which gives {:?}", ask()))
    }

    /// What the elder uses, and the most that any node does.
    pub fn usage(&self) -> [Usage; 2] {
        let of = |host| {
            let node = &self.running[&host];
            Usage::of(node.id(), &self.cluster.data(self.id(host)))
                .unwrap_or_else(|| panic!("the node of host {host} has ended: {}", node.log()))
        };
        [of(ELDER), self.running.keys().copied().map(of).reduce(Usage::most).unwrap()]
    }
}

impl Drop for Nodes<'_> {
    /// After a failure, tells what each node was waiting for.
    fn drop(&mut self) {
        for (&host, node) in self.running.iter().filter(|_| thread::panicking()) {
            node.signal("CONT");
            let status = self.hosts.ask(host, "GET /v1/status", "").unwrap_or_default();
            let log = node.log();
            println!("host {host}: {status}\n{:#?}", Vec::from_iter(log.lines().rev().take(5)));
        }
    }
}
