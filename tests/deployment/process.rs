//! The `node` example among readers that stop, and signals that come at a bad time.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};

use crate::support::{Cluster, KEY, Process, eventually};

/// A node whose output the test handles. It is killed when dropped.
struct Unattended(Child);

impl Unattended {
    /// Starts node 1, which logs all that it can.
    fn start(cluster: &Cluster, flags: &str) -> Self {
        let mut command = cluster.command(&[], 1, flags);
        command.env("RUST_LOG", "trace").stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        Self(command.spawn().unwrap())
    }

    fn terminate(&mut self) -> Option<i32> {
        assert!(
            Command::new("sh").args(["-c", &format!("kill {}", self.0.id())]).status().unwrap().success()
        );
        eventually(|| self.0.try_wait().unwrap(), || "the process to end".to_owned()).code()
    }
}

impl Drop for Unattended {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

/// Node 2 decides far more than a pipe and the queues hold, which takes the vote of node 1.
fn decide_much(cluster: &Cluster) {
    let flags = format!("--init --peer {} --instances 600 --outstanding 20", cluster.address(1));
    cluster.start(2, &format!("{flags} --propose {}", "x".repeat(1000))).event("finished", |_| true);
}

#[test]
fn output_that_is_closed_or_unread_stops_neither_votes_nor_sigterm() {
    for is_closed in [true, false] {
        let cluster = Cluster::new("--max-nodes 2");
        let mut node = Unattended::start(&cluster, "--init --stdin");
        if is_closed {
            drop((node.0.stdout.take(), node.0.stderr.take()));
        }
        // Each gives an error on standard error.
        node.0.stdin.as_ref().unwrap().write_all("?\n".repeat(10_000).as_bytes()).unwrap();
        decide_much(&cluster);
        assert_eq!(node.terminate(), Some(0));
    }
}

#[test]
fn a_reader_that_pauses_misses_no_decision() {
    let cluster = Cluster::new("--max-nodes 1");
    let mut node = Unattended::start(&cluster, "--init --propose x --instances 10000 --outstanding 1000");
    // This one learns the last decision while nobody reads.
    cluster.start(2, &format!("--init --non-voter --peer {}", cluster.address(1))).decision(9999);
    let lines = BufReader::new(node.0.stdout.take().unwrap()).lines().map(Result::unwrap);
    let (sender, counted) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        sender.send(lines.filter(|line| line.contains("decided")).take(10_000).count())
    });
    assert_eq!(eventually(|| counted.try_recv().ok(), || "every decision".to_owned()), 10_000);
}

/// Starts a node whose key file is a pipe, and returns once the node is reading it.
fn start_held_up(cluster: &Cluster) -> (Process, File) {
    assert!(Command::new("mkfifo").arg(cluster.key_file(1)).status().unwrap().success());
    let node = Process::spawn(cluster.command(&[], 1, "--init"));
    let pipe = File::options().write(true).open(cluster.key_file(1)).unwrap();
    (node, pipe)
}

#[test]
fn signals_that_come_during_the_start_are_answered_after_it() {
    let cluster = Cluster::new("--max-nodes 1");
    let (node, mut pipe) = start_held_up(&cluster);
    fs::remove_file(cluster.key_file(1)).unwrap();
    fs::write(cluster.key_file(1), KEY).unwrap();
    node.signal("HUP");
    node.signal("USR1");
    pipe.write_all(KEY.as_bytes()).unwrap();
    drop(pipe);
    node.event("keys_reloaded", |_| true);
    node.event("status", |_| true);
}

#[test]
fn sigterm_ends_a_start_that_hangs() {
    let cluster = Cluster::new("--max-nodes 1");
    let (mut node, _pipe) = start_held_up(&cluster);
    node.signal("TERM");
    assert_eq!(node.exit_status(), Some(0));
}

#[test]
fn a_disk_that_is_full_at_the_start_is_a_fault_and_not_bad_input() {
    let cluster = Cluster::new("--max-nodes 1");
    // No file may grow, and a write that would fails as on a full disk.
    let limited = ["sh", "-c", "trap '' XFSZ; ulimit -f 0; exec \"$@\"", "sh"];
    let mut node = Process::spawn(cluster.command(&limited, 1, "--init"));
    assert_eq!(node.exit_status(), Some(1), "{}", node.log());
    assert!(node.log().contains("File too large"), "{}", node.log());
    assert_eq!(cluster.join(1, "").decision(0), "from-1");
}
