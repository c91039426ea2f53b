//! The programs on each host, and the history of what they were told.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard};
use std::thread::{self, Scope};
use std::time::Duration;

use rand::Rng;
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use super::checks::register::{Call, Outcome, Request};
use super::checks::tenures::Tenure;
use super::checks::winners::Winners;
use super::hosts::{Host, Hosts};
use crate::http::Unanswered;

/// An ordinary setting with long values, which make the logs grow and be checkpointed.
pub const BULK: &str = "/v1/settings/bulk";
const REGISTER: &str = "/v1/settings/register?strict=true&timeout=1s";
/// All hosts claim the same name in each such time.
const RACE: Duration = Duration::from_secs(1);
const RACES_PER_NUMBER: u64 = 10;
const RENEWAL: Duration = Duration::from_millis(300);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Service {
    StrictSetting(Host),
    OrdinarySetting(Host),
    Claims { host: Host, strict: bool },
    Election { strict: bool },
}

#[derive(Default)]
pub struct History {
    /// The calls on the strict setting.
    pub register: Vec<Call>,
    /// The values of each version of the ordinary setting.
    pub versions: Winners,
    pub strict: Topics,
    pub ordinary: Topics,
    /// When the latest call that has succeeded began.
    pub served: BTreeMap<Service, Duration>,
}

#[derive(Default)]
pub struct Topics {
    pub claims: Winners,
    pub tenures: Vec<Tenure>,
}

impl History {
    pub fn has_progress(&self, hosts: &[Host], since: Duration) -> bool {
        let claims = |host, strict| Service::Claims { host, strict };
        let of_host = |&host: &Host| {
            [
                Service::StrictSetting(host),
                Service::OrdinarySetting(host),
                claims(host, false),
                claims(host, true),
            ]
        };
        let mut all =
            hosts.iter().flat_map(of_host).chain([false, true].map(|strict| Service::Election { strict }));
        all.all(|service| self.served.get(&service).is_some_and(|&began| began >= since))
    }

    fn topics(&mut self, strict: bool) -> &mut Topics {
        if strict { &mut self.strict } else { &mut self.ordinary }
    }
}

pub struct Clients<'a> {
    hosts: &'a Hosts,
    history: Mutex<History>,
    stopped: AtomicBool,
}

impl<'a> Clients<'a> {
    pub fn new(hosts: &'a Hosts) -> Self {
        Self { hosts, history: Mutex::default(), stopped: AtomicBool::new(false) }
    }

    /// Starts the clients of one host, each with a generator of its own.
    pub fn spawn<'s>(&'s self, scope: &'s Scope<'s, '_>, host: Host, random: impl Fn(u64) -> ChaCha8Rng) {
        let programs: [fn(&mut Client); 6] = [
            |client| client.use_register(),
            |client| client.write_bulk(),
            |client| client.claim(false),
            |client| client.claim(true),
            |client| client.lead(false),
            |client| client.lead(true),
        ];
        for (index, program) in (0..).zip(programs) {
            let mut client = Client { all: self, host, random: random(index), known_version: 0 };
            scope.spawn(move || {
                while !self.stopped.load(Relaxed) {
                    program(&mut client);
                }
            });
        }
    }

    pub fn stop(&self) {
        self.stopped.store(true, Relaxed);
    }

    pub fn history(&self) -> MutexGuard<'_, History> {
        self.history.lock().unwrap()
    }

    pub fn into_history(self) -> History {
        self.history.into_inner().unwrap()
    }
}

/// Each of its programs makes one round of calls.
struct Client<'a> {
    all: &'a Clients<'a>,
    host: Host,
    random: ChaCha8Rng,
    /// The latest version of the strict setting that it has been told of.
    known_version: u64,
}

impl Client<'_> {
    fn now(&self) -> Duration {
        self.all.hosts.now()
    }

    fn rest(&mut self, most_millis: u64) {
        thread::sleep(Duration::from_millis(self.random.random_range(0..most_millis)));
    }

    /// Sleeps until the next multiple of `period`, so that the calls of all hosts collide. Returns its number.
    fn await_tick(&self, period: Duration) -> u64 {
        let tick = self.now().div_duration_f64(period) as u32 + 1;
        thread::sleep((period * tick).saturating_sub(self.now()));
        tick.into()
    }

    /// Any error but a time-out or one of `refusals` fails the test.
    fn ask(&self, line: &str, body: &Value, refusals: &[&str]) -> Result<Value, Unanswered> {
        let body = if body.is_null() { String::new() } else { body.to_string() };
        let answer = self.all.hosts.ask(self.host, line, &body)?;
        let is_expected = |error| error == "timeout" || refusals.contains(&error);
        assert!(answer["error"].as_str().is_none_or(is_expected), "{line} at host {}: {answer}", self.host);
        Ok(answer)
    }

    /// The answer, if the call has succeeded.
    fn attempt(&self, line: &str, body: &Value, refusals: &[&str]) -> Option<Value> {
        self.ask(line, body, refusals).ok().filter(|answer| answer["error"].is_null())
    }

    fn use_register(&mut self) {
        self.await_tick(RACE / 4);
        self.rest(20);
        let value = self.random.random();
        let (request, line, body) = match self.random.random_range(0..4) {
            0 => (Request::Set(value), format!("PUT {REGISTER}"), json!(value)),
            1 => {
                let expected = self.known_version;
                (
                    Request::CompareAndSet(expected, value),
                    format!("PUT {REGISTER}&if_version={expected}"),
                    json!(value),
                )
            }
            _ => (Request::Read, format!("GET {REGISTER}&fresh=true"), Value::Null),
        };
        let start = self.now();
        let answer = self.ask(&line, &body, &["unset", "version_differs", "outcome_unknown"]);
        let end = self.now();
        let outcome = match &answer {
            Ok(answer) => match answer["error"].as_str() {
                None | Some("unset") => {
                    Outcome::At(answer["version"].as_u64().unwrap(), answer["value"].as_u64())
                }
                Some("version_differs") => Outcome::VersionDiffers,
                _ if answer["may_take_effect"] == true => Outcome::Unknown,
                _ => return,
            },
            Err(Unanswered::CutOff) => Outcome::Unknown,
            Err(Unanswered::NotSent) => return,
        };
        let mut history = self.all.history();
        history.register.push(Call { host: self.host, request, outcome, start, end });
        if let Outcome::At(version, _) = outcome {
            self.known_version = version;
            history.served.insert(Service::StrictSetting(self.host), start);
        }
    }

    fn write_bulk(&mut self) {
        self.rest(2000);
        let (start, value) = (self.now(), self.random.random());
        self.all.history().versions.propose(value);
        let body = json!([value, "x".repeat(2000)]);
        let written = self.attempt(&format!("PUT {BULK}?timeout=1s"), &body, &["outcome_unknown"]);
        let read = self.attempt(&format!("GET {BULK}"), &Value::Null, &["unset"]);
        let mut history = self.all.history();
        for answer in written.iter().chain(&read) {
            history.versions.win(answer["version"].as_u64().unwrap(), answer["value"][0].as_u64().unwrap());
        }
        history.served.extend(written.map(|_| (Service::OrdinarySetting(self.host), start)));
    }

    fn claim(&mut self, strict: bool) {
        let race = self.await_tick(RACE);
        let (number, topic) = (race / RACES_PER_NUMBER, format!("/v1/claims/tasks-{strict}"));
        let query = format!("strict={strict}&timeout=900ms");
        // A claim comes late now and then, when a split may have healed or the voters have changed.
        let name = if self.random.random_ratio(1, 4) {
            race.saturating_sub(self.random.random_range(1..20))
        } else {
            race
        };
        let (start, value) = (self.now(), self.random.random());
        self.all.history().topics(strict).claims.propose(value);
        // With a key of its own, no two calls are the same claimant.
        let line = format!("POST {topic}/{name}?number={}&key={value}&{query}", name / RACES_PER_NUMBER);
        if let Some(claim) = self.attempt(&line, &json!(value), &["retired"]) {
            let winners =
                claim["winners"].as_array().unwrap().iter().map(|winner| winner["value"].as_u64().unwrap());
            assert_eq!(claim["mine"], winners.clone().any(|winner| winner == value), "{claim}");
            let mut history = self.all.history();
            winners.for_each(|winner| history.topics(strict).claims.win(name, winner));
            history.served.insert(Service::Claims { host: self.host, strict }, start);
        }
        if race.is_multiple_of(RACES_PER_NUMBER) {
            self.attempt(
                &format!("DELETE {topic}?below={}&{query}", number.saturating_sub(1)),
                &Value::Null,
                &[],
            );
        }
    }

    /// Campaigns, and leads for a while by the rules of the API.
    fn lead(&mut self, strict: bool) {
        self.rest(500);
        let line = format!("POST /v1/elections/leader-{strict}/leases?strict={strict}&ttl=2s&timeout=5s");
        let Some(won) = self.attempt(&line, &json!(self.host), &[]) else { return };
        let lease = format!("/v1/leases/{}", won["lease"].as_str().unwrap());
        let resigns_at = self.now() + Duration::from_millis(self.random.random_range(500..8000));
        let mut tenure = None;
        while self.now() < resigns_at && !self.all.stopped.load(Relaxed) {
            let asked = self.now();
            let Some(renewal) = self.attempt(&format!("PUT {lease}"), &Value::Null, &["lease_lost"]) else {
                // The time that was lent stays good, whatever has become of the node.
                let end = tenure.map(|index: usize| self.all.history().topics(strict).tenures[index].end);
                thread::sleep(end.unwrap_or_default().saturating_sub(self.now()));
                break;
            };
            let end = asked + Duration::from_millis(renewal["valid_ms"].as_u64().unwrap());
            let token = renewal["token"].as_str().unwrap().to_owned();
            let renewed = Tenure { host: self.host, token, start: self.now(), end };
            let mut history = self.all.history();
            history.served.insert(Service::Election { strict }, asked);
            tenure = Some(renewed.enter(&mut history.topics(strict).tenures, tenure));
            drop(history);
            thread::sleep(RENEWAL);
        }
        if let Some(index) = tenure {
            self.all.history().topics(strict).tenures[index].end_by(self.now());
        }
        self.attempt(&format!("DELETE {lease}"), &Value::Null, &[]);
    }
}
