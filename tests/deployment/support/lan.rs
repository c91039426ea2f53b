//! A switch and its hosts, in network namespaces with no route to anywhere else. It needs root.

use std::fs::File;
use std::os::fd::AsFd;
use std::process::Command;

use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};

use super::{Cluster, Process};

/// Hosts 1 to n, each with one interface on the bridge `left` of the switch, which is host 0.
pub struct Lan {
    name: String,
    hosts: u16,
}

impl Lan {
    pub fn new(name: &str, hosts: u16) -> Self {
        let lan = Self { name: format!("kset-{}-{name}", std::process::id()), hosts };
        (0..=hosts).for_each(|host| ip(&format!("netns add {}", lan.namespace(host))));
        for bridge in ["left", "right"] {
            lan.ip(0, &format!("link add {bridge} up type bridge mcast_snooping 0"));
        }
        (1..=hosts).for_each(|host| lan.plug_in(host));
        lan
    }

    /// Makes the interface of `host`, with the system's next index.
    pub fn plug_in(&self, host: u16) {
        self.plug_in_with(host, "");
    }

    /// Makes the interface of `host`, with further `settings` for `ip link add`.
    pub fn plug_in_with(&self, host: u16, settings: &str) {
        self.ip(
            host,
            &format!("link add eth0 {settings} type veth peer name port{host} netns {}", self.namespace(0)),
        );
        self.ip(0, &format!("link set port{host} master left up"));
        self.ip(host, &format!("address add 10.70.0.{host}/24 dev eth0"));
        self.ip(host, &format!("address add fd70::{host}/64 dev eth0 nodad"));
        self.ip(host, &format!("address add fe80::{host}/64 dev eth0 nodad"));
        self.ip(host, "link set eth0 up");
    }

    pub fn namespace(&self, host: u16) -> String {
        format!("{}-{host}", self.name)
    }

    pub fn ip(&self, host: u16, arguments: &str) {
        ip(&format!("-n {} {arguments}", self.namespace(host)));
    }

    /// Runs a program on `host`.
    pub fn run(&self, host: u16, command: &str) {
        ip(&format!("netns exec {} {command}", self.namespace(host)));
    }

    /// Moves this thread to `host`, for the sockets that it opens from now on.
    #[allow(dead_code, reason = "the tests of the command use it")]
    pub fn enter(&self, host: u16) {
        let namespace = File::open(format!("/run/netns/{}", self.namespace(host))).unwrap();
        move_into_link_name_space(namespace.as_fd(), Some(LinkNameSpaceType::Network)).unwrap();
    }

    pub fn command(&self, cluster: &Cluster, host: u16, flags: &str) -> Command {
        cluster.command(
            &["ip", "netns", "exec", &self.namespace(host)],
            host,
            &format!("--init --stdin {flags}"),
        )
    }

    pub fn start(&self, cluster: &Cluster, host: u16, flags: &str) -> Process {
        Process::listening(self.command(cluster, host, flags))
    }
}

impl Drop for Lan {
    fn drop(&mut self) {
        for host in 0..=self.hosts {
            let _ = Command::new("ip").args(["netns", "delete", &self.namespace(host)]).status();
        }
    }
}

fn ip(arguments: &str) {
    let output = Command::new("ip").args(arguments.split_whitespace()).output().unwrap();
    assert!(output.status.success(), "ip {arguments}: {}", String::from_utf8_lossy(&output.stderr));
}
