//! One running `node` example.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use serde_json::Value;

use super::eventually;

/// It is killed when dropped.
pub struct Process {
    child: Child,
    events: Arc<Mutex<Vec<Value>>>,
    log: Arc<Mutex<String>>,
    readers: Vec<JoinHandle<()>>,
}

impl Process {
    pub fn spawn(mut command: Command) -> Self {
        let mut child =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let (events, log) = (Arc::<Mutex<Vec<Value>>>::default(), Arc::<Mutex<String>>::default());
        let readers = vec![
            follow(child.stdout.take().unwrap(), &events, |all, line| {
                all.push(serde_json::from_str(line).unwrap())
            }),
            follow(child.stderr.take().unwrap(), &log, |all, line| all.extend([line, "\n"])),
        ];
        Self { child, events, log, readers }
    }

    #[track_caller]
    pub fn listening(command: Command) -> Self {
        let process = Self::spawn(command);
        process.event("listening", |_| true);
        process
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// All that it has printed so far.
    #[allow(dead_code, reason = "the tests of the command use it")]
    pub fn lines(&self) -> Vec<Value> {
        self.events.lock().unwrap().clone()
    }

    pub fn events(&self, kind: &str) -> Vec<Value> {
        self.events.lock().unwrap().iter().filter(|event| event["event"] == kind).cloned().collect()
    }

    /// The instance and value of each event of `kind` so far.
    pub fn values(&self, kind: &str) -> Vec<(u64, String)> {
        let pair =
            |event: &Value| (event["instance"].as_u64().unwrap(), event["value"].as_str().unwrap().into());
        self.events(kind).iter().map(pair).collect()
    }

    pub fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    /// Waits until `found` gives something, and fails early if the process ends.
    #[track_caller]
    pub fn until<T>(&self, what: &str, mut found: impl FnMut() -> Option<T>) -> T {
        let describe = || {
            let events = self.events.lock().unwrap();
            let last: Vec<_> =
                events.iter().rev().take(5).map(|event| format!("{:.600}", event.to_string())).collect();
            format!("{what}; latest events: {last:?}; log: {}", self.log())
        };
        let check = || {
            let ended = self.readers.iter().all(JoinHandle::is_finished);
            let found = found();
            assert!(found.is_some() || !ended, "the process ended before {}", describe());
            found
        };
        eventually(check, describe)
    }

    #[track_caller]
    pub fn event(&self, kind: &str, wanted: impl Fn(&Value) -> bool) -> Value {
        let is_it = |event: &&Value| event["event"] == kind && wanted(event);
        self.until(kind, || self.events.lock().unwrap().iter().find(is_it).cloned())
    }

    #[track_caller]
    pub fn decision(&self, instance: u64) -> String {
        self.event("decided", |event| event["instance"] == instance)["value"].as_str().unwrap().to_owned()
    }

    #[track_caller]
    pub fn await_decisions(&self, wanted: &BTreeMap<u64, String>) {
        self.until(&format!("{} decisions", wanted.len()), || {
            let known = BTreeMap::from_iter(self.values("decided"));
            wanted.iter().all(|(instance, value)| known.get(instance) == Some(value)).then_some(())
        });
    }

    /// Whether the reason of some event of `kind` holds `words`.
    pub fn has_said(&self, kind: &str, words: &str) -> bool {
        self.events(kind)
            .iter()
            .any(|event| event["reason"].as_str().is_some_and(|reason| reason.contains(words)))
    }

    #[track_caller]
    pub fn await_words(&self, kind: &str, words: &str) {
        self.until(words, || self.has_said(kind, words).then_some(()));
    }

    /// Needs `--stdin`.
    pub fn propose(&self, instance: u64, value: &str) {
        writeln!(self.child.stdin.as_ref().unwrap(), "{instance} {value}").unwrap();
    }

    pub fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    /// Sends a signal, and returns the event that answers it.
    #[track_caller]
    pub fn ask(&self, signal: &str, kind: &str) -> Value {
        let earlier = self.events(kind).len();
        self.signal(signal);
        self.until(kind, || self.events(kind).get(earlier).cloned())
    }

    #[track_caller]
    pub fn counter(&self, name: &str) -> u64 {
        self.ask("USR1", "status")["counters"][name].as_u64().unwrap()
    }

    #[track_caller]
    pub fn await_count(&self, name: &str, least: u64) {
        self.until(name, || (self.counter(name) >= least).then_some(()));
    }

    /// Waits for the end and for the last of the output. There is no status after a signal.
    #[track_caller]
    pub fn exit_status(&mut self) -> Option<i32> {
        let status = eventually(|| self.child.try_wait().unwrap(), || "the process to end".to_owned());
        self.readers.drain(..).for_each(|reader| reader.join().unwrap());
        assert!(!self.log().contains("panicked"), "{}", self.log());
        status.code()
    }

    /// `kill -9`, of a process that must still be running.
    #[track_caller]
    pub fn kill(&mut self) {
        self.child.kill().unwrap();
        assert_eq!(self.exit_status(), None, "it had ended by itself: {}", self.log());
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = (self.child.kill(), self.child.wait());
    }
}

fn follow<T: Send + 'static>(
    output: impl Read + Send + 'static,
    all: &Arc<Mutex<T>>,
    add: fn(&mut T, &str),
) -> JoinHandle<()> {
    let all = Arc::clone(all);
    thread::spawn(move || {
        BufReader::new(output).lines().for_each(|line| add(&mut all.lock().unwrap(), &line.unwrap()))
    })
}
