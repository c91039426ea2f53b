//! Runs the examples as real processes.

mod lan;
mod ledger;
mod process;
mod proxy;

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::sync::{LazyLock, Mutex};
use std::time::{Duration, Instant};
use std::{fs, thread};

pub use lan::Lan;
pub use ledger::Ledger;
pub use process::Process;
pub use proxy::Proxy;
use serde_json::Value;
use tempfile::TempDir;

pub const KEY: &str = "4b4559206f6620746865207465737473206f66206b7365742c206e6f74206f6e";
/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(90);

/// Builds an example, since `cargo test --test deployment` does not, and returns its path.
pub fn example(name: &'static str) -> PathBuf {
    static BUILT: LazyLock<Mutex<BTreeMap<&str, PathBuf>>> = LazyLock::new(Mutex::default);
    // With the features of this run, nothing else is compiled again.
    let features = [
        (cfg!(feature = "cli"), "cli"),
        (cfg!(feature = "default"), "default"),
        (cfg!(feature = "protocols"), "protocols"),
        (cfg!(feature = "sim"), "sim"),
        (cfg!(feature = "zenoh"), "zenoh"),
    ];
    let build = || {
        let output = Command::new(env!("CARGO"))
            .current_dir(env!("CARGO_MANIFEST_DIR"))
            .args(["build", "--message-format=json", "--no-default-features", "--features=udp,disk"])
            .args(features.iter().filter(|(on, _)| *on).map(|(_, name)| format!("--features={name}")))
            .args((!cfg!(debug_assertions)).then_some("--release"))
            .args(["--example", name])
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let mut messages = serde_json::Deserializer::from_slice(&output.stdout).into_iter::<Value>();
        messages.find_map(|message| message.unwrap()["executable"].as_str().map(PathBuf::from)).unwrap()
    };
    BUILT.lock().unwrap().entry(name).or_insert_with(build).clone()
}

pub fn copy_state(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for file in fs::read_dir(from).unwrap().map(Result::unwrap) {
        fs::copy(file.path(), to.join(file.file_name())).unwrap();
    }
}

/// Polls until `found` gives something.
#[track_caller]
pub fn eventually<T>(mut found: impl FnMut() -> Option<T>, what: impl Fn() -> String) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(found) = found() {
            return found;
        }
        assert!(Instant::now() < deadline, "waited in vain for {}", what());
        thread::sleep(Duration::from_millis(10));
    }
}

/// The files and addresses of some nodes that share a quorum rule.
pub struct Cluster {
    directory: TempDir,
    ip: Ipv4Addr,
    rule: &'static str,
    /// The `kset` command, if its nodes are run in place of the example's.
    pub binary: Option<&'static str>,
}

impl Cluster {
    pub fn new(rule: &'static str) -> Self {
        static COUNT: AtomicU8 = AtomicU8::new(1);
        // No other test has this address, so a port stays free while its node restarts.
        let [.., high, low] = std::process::id().to_be_bytes();
        let ip = Ipv4Addr::new(127, COUNT.fetch_add(1, Relaxed), high, low);
        Self { directory: tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap(), ip, rule, binary: None }
    }

    pub fn address(&self, id: u16) -> SocketAddr {
        (self.ip, 7000 + id).into()
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    pub fn data(&self, id: u16) -> PathBuf {
        self.file(&format!("node-{id}"))
    }

    pub fn key_file(&self, id: u16) -> PathBuf {
        self.data(id).with_extension("key")
    }

    /// Runs node `id` behind `wrapper` with `flags`, and adds what it must have and `flags` lacks.
    pub fn command(&self, wrapper: &[&str], id: u16, flags: &str) -> Command {
        let program =
            self.binary.map_or_else(|| vec![example("node")], |binary| vec![binary.into(), "node".into()]);
        self.command_of(wrapper.iter().map(PathBuf::from).chain(program), id, flags)
    }

    /// The same for any `program` that takes a node's flags.
    pub fn command_of(&self, program: impl IntoIterator<Item = PathBuf>, id: u16, flags: &str) -> Command {
        let mut words = program.into_iter();
        let mut command = Command::new(words.next().unwrap());
        command.args(words).args(["--id", &id.to_string(), "--json"]).env_remove("RUST_LOG");
        command.args(self.rule.split_whitespace()).args(flags.split_whitespace());
        if !flags.contains("--listen") {
            command.arg("--listen").arg(self.address(id).to_string());
        }
        if !flags.contains("--insecure") {
            if !self.key_file(id).exists() {
                fs::write(self.key_file(id), KEY).unwrap();
            }
            command.arg("--key-file").arg(self.key_file(id));
        }
        command.arg("--data").arg(self.data(id));
        command
    }

    /// Starts node `id`, and waits until it listens.
    pub fn start(&self, id: u16, flags: &str) -> Process {
        Process::listening(self.command(&[], id, flags))
    }

    /// Starts a new node that knows only of node 1, and proposes its own name.
    pub fn join(&self, id: u16, flags: &str) -> Process {
        self.start(id, &format!("--init --peer {} --propose from-{id} {flags}", self.address(1)))
    }
}
