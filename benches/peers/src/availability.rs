//! Who decides, and how soon, when links fail. Every live node proposes a value of its own, and has
//! decided when it learns a first value.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap, VecDeque};
use std::time::Duration;

use kset::Quorum;
use kset::internals::Machines;
use serde_json::{Map, Value, json};

use crate::lockstep::Replica;
use crate::machines;
use crate::omnipaxos_replica::Omni;
use crate::raft_replica::Raft;
use crate::schedule::Schedule;
use crate::ticker::Tuning;
use crate::work::value_of;

const LATENCY: Duration = Duration::from_millis(1);
const COLUMNS: [&str; 4] = ["kset, k = 1", "kset, k = 3", "raft", "omnipaxos"];

pub trait Contestant: Replica {
    /// Whether a proposal can get lost, so that the application must repeat it.
    const FORGETS: bool = true;

    fn link_came_up(&mut self, _peer: usize) {}
}

impl Contestant for Machines {
    const FORGETS: bool = false;
}

struct Run<'a, R: Replica> {
    schedule: &'a Schedule,
    replicas: Vec<R>,
    /// For each node, those that hear it.
    hearers: Vec<BTreeSet<usize>>,
    /// With their times of arrival, senders and receivers.
    in_flight: VecDeque<(Duration, usize, usize, R::Message)>,
    wakes: BinaryHeap<Reverse<(Duration, usize)>>,
    wake_of: Vec<Duration>,
    /// When each node last proposed, and whom it took for the leader.
    proposed: Vec<Option<(Duration, Option<usize>)>>,
    decisions: Vec<Option<(Duration, u128)>>,
    outbox: Vec<(Option<usize>, R::Message)>,
}

impl<'a, R: Contestant> Run<'a, R> {
    /// The time and value of each node's decision.
    fn decisions(schedule: &'a Schedule, replica: impl Fn(usize) -> R) -> Vec<(Duration, u128)> {
        let nodes = schedule.nodes;
        let starts = (0..nodes).flat_map(|node| [(Duration::ZERO, node), (schedule.propose_at, node)]);
        let mut run = Self {
            schedule,
            replicas: (0..nodes).map(replica).collect(),
            hearers: vec![BTreeSet::new(); nodes],
            in_flight: VecDeque::new(),
            wakes: starts.map(Reverse).collect(),
            wake_of: vec![Duration::ZERO; nodes],
            proposed: vec![None; nodes],
            decisions: vec![None; nodes],
            outbox: Vec::new(),
        };
        run.play();
        schedule.live.iter().filter_map(|&node| run.decisions[node]).collect()
    }

    fn play(&mut self) {
        let (mut changes, mut stirred) = (self.schedule.changes.iter().peekable(), Vec::new());
        while self.schedule.live.iter().any(|&node| self.decisions[node].is_none()) {
            let times = [
                changes.peek().map(|change| change.at),
                self.in_flight.front().map(|message| message.0),
                self.wakes.peek().map(|wake| wake.0.0),
            ];
            let Some(now) = times.into_iter().flatten().min().filter(|&now| now <= self.schedule.end) else {
                return;
            };
            while let Some(change) = changes.next_if(|change| change.at <= now) {
                if change.up {
                    self.hearers[change.from].insert(change.to);
                    self.replicas[change.from].link_came_up(change.to);
                    stirred.push(change.from);
                } else {
                    self.hearers[change.from].remove(&change.to);
                }
            }
            while let Some((_, from, to, message)) = self.in_flight.pop_front_if(|message| message.0 <= now) {
                if self.hearers[from].contains(&to) {
                    self.replicas[to].advance(now);
                    self.replicas[to].receive(message);
                    stirred.push(to);
                }
            }
            while let Some(&Reverse((_, node))) = self.wakes.peek().filter(|wake| wake.0.0 <= now) {
                self.wakes.pop();
                stirred.push(node);
            }
            stirred.sort_unstable();
            stirred.dedup();
            stirred.drain(..).for_each(|node| self.settle(node, now));
        }
    }

    fn settle(&mut self, node: usize, now: Duration) {
        let (replica, decision) = (&mut self.replicas[node], &mut self.decisions[node]);
        replica.advance(now);
        // A lost proposal is repeated at the next tick, or at once for a new leader.
        let due = self.proposed[node].is_none_or(|(at, leader)| {
            R::FORGETS && (leader != replica.leader() || (leader.is_some() && now >= at + self.schedule.tick))
        });
        if due && decision.is_none() && now >= self.schedule.propose_at && self.schedule.live.contains(&node)
        {
            self.proposed[node] = Some((now, replica.leader()));
            replica.propose(0, [value_of(node as u64)].into_iter());
        }
        replica.settle(|value| *decision = decision.or(Some((now, value))), &mut self.outbox);
        let hearers = &self.hearers[node];
        for (to, message) in self.outbox.drain(..) {
            let arrival = now + LATENCY;
            match to {
                Some(to) if hearers.contains(&to) => self.in_flight.push_back((arrival, node, to, message)),
                Some(_) => {}
                None => self.in_flight.extend(hearers.iter().map(|&to| (arrival, node, to, message.clone()))),
            }
        }
        let wake = replica.deadline().max(now + Duration::from_micros(1));
        if std::mem::replace(&mut self.wake_of[node], wake) != wake {
            self.wakes.push(Reverse((wake, node)));
        }
    }
}

/// One contestant's results over some schedules.
struct Score {
    /// Of the live nodes, those that decided.
    share: f64,
    /// From the proposal to the decision, over the nodes that decided.
    median: Option<Duration>,
    /// The most different values in one run.
    values: usize,
}

impl Score {
    /// Panics if a run decides more than `k` values, or one that nobody proposed.
    fn of<R: Contestant>(runs: &[Schedule], k: usize, replica: impl Fn(&Schedule, usize, u64) -> R) -> Self {
        let (mut times, mut values) = (Vec::new(), 0);
        for (seed, schedule) in (0..).zip(runs) {
            let decisions = Run::decisions(schedule, |node| replica(schedule, node, seed));
            let decided: BTreeSet<_> = decisions.iter().map(|&(_, value)| value).collect();
            let proposed = schedule.live.iter().map(|&node| value_of(node as u64)).collect();
            assert!(decided.len() <= k && decided.is_subset(&proposed), "seed {seed} decided {decided:?}");
            values = values.max(decided.len());
            times.extend(decisions.iter().map(|&(at, _)| at - schedule.propose_at));
        }
        times.sort_unstable();
        let live: usize = runs.iter().map(|schedule| schedule.live.len()).sum();
        Self { share: times.len() as f64 / live as f64, median: times.get(times.len() / 2).copied(), values }
    }

    fn json(&self) -> Value {
        let median = self.median.map(|time| time.as_secs_f64());
        json!({"decided": self.share, "median_s": median, "values": self.values})
    }
}

/// The score of the tuning with which most nodes decide, and of those the fastest.
fn best<R: Contestant>(runs: &[Schedule], replica: impl Fn(usize, usize, Tuning) -> R) -> Value {
    let tunings = runs[0].election_ticks.iter().flat_map(|&election_ticks| {
        [false, true].map(|careful| Tuning { tick: runs[0].tick, election_ticks, careful })
    });
    let (score, tuning) = tunings
        .map(|tuning| (Score::of(runs, 1, |run, node, _| replica(node, run.nodes, tuning)), tuning))
        .min_by(|(a, _), (b, _)| b.share.total_cmp(&a.share).then(a.median.cmp(&b.median)))
        .expect("there are tunings");
    let mut score = score.json();
    score["election_timeout_s"] = (tuning.tick * tuning.election_ticks).as_secs_f64().into();
    score["careful"] = tuning.careful.into();
    score
}

/// Runs every contestant on the same schedules.
pub fn compare(runs: &[Schedule]) -> Value {
    let kset = |k| {
        let replica = |run: &Schedule, node, seed| {
            machines::start(node, &Quorum::at_most(run.nodes).k(k), run.timing, seed)
        };
        Score::of(runs, k, replica).json()
    };
    let omnipaxos = |node, nodes, tuning| Omni::new(node, nodes, tuning, 1);
    let scores = [kset(1), kset(3), best(runs, Raft::new), best(runs, omnipaxos)];
    Value::Object(COLUMNS.map(String::from).into_iter().zip(scores).collect())
}

pub fn print(rows: &Map<String, Value>) {
    println!("| links | {} |\n|---|---|---|---|---|", COLUMNS.join(" | "));
    for (name, scores) in rows {
        println!("| {name} | {} |", COLUMNS.map(|column| cell(&scores[column])).join(" | "));
    }
}

fn cell(score: &Value) -> String {
    let (Some(share), Some(median)) = (score["decided"].as_f64(), score["median_s"].as_f64()) else {
        return "none".to_owned();
    };
    let time = match median {
        ..1.0 => format!("{:.0} ms", median * 1000.0),
        ..3600.0 => format!("{median:.1} s"),
        _ => format!("{:.1} h", median / 3600.0),
    };
    let values = score["values"].as_u64().filter(|&values| values > 1);
    format!("{:.0}% in {time}{}", share * 100.0, values.map(|n| format!(", {n} values")).unwrap_or_default())
}
