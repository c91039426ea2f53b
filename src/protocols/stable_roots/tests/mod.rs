//! The algorithm on given graph sequences, with no clock and no transport.

mod analysis;
mod clock;
mod random;
mod scripted;
mod size;

use std::collections::BTreeMap;

use super::packing::Packed;
use super::process::{Diameter, Message, Process};
use super::*;
use crate::base::id::NodeId;
use crate::base::value::Value;
use crate::protocols::rounds::Round;

/// How long a script's last graph lasts if it is "for ever".
const EVER: usize = 40;

/// Reads `1-2: 4>3 | 3: none | 4+: 1>2 2>1`, where `a>b` means that b hears a. All of 1..=n take part.
fn script(n: usize, text: &str) -> Vec<RoundGraph> {
    let mut graphs = Vec::new();
    for part in text.split('|') {
        let (rounds, edges) = part.split_once(':').unwrap();
        let last = rounds.trim().rsplit('-').next().unwrap().parse().unwrap_or(EVER);
        let mut graph = RoundGraph::new(1..=n as u64);
        for (from, to) in edges.split_whitespace().filter_map(|edge| edge.split_once('>')) {
            graph.add_edge(from.parse::<u64>().unwrap(), to.parse::<u64>().unwrap());
        }
        graphs.resize(last, graph);
    }
    graphs
}

/// Processes 1..=n.
struct System {
    processes: Vec<Process>,
    round: Round,
    /// Each one's value and round.
    decisions: Vec<Option<(u8, Round)>>,
}

impl System {
    fn new(d: u32, inputs: &[u8]) -> Self {
        let start = |(id, &x)| Process::new(NodeId(id), Diameter::new(d).unwrap(), 1, Value::new(&[x]));
        Self {
            processes: (1..).zip(inputs).map(start).collect(),
            round: 0,
            decisions: vec![None; inputs.len()],
        }
    }

    fn run(mut self, graphs: &[RoundGraph]) -> Self {
        graphs.iter().for_each(|graph| self.step(graph));
        self
    }

    fn step(&mut self, graph: &RoundGraph) {
        self.round += 1;
        let over_the_wire = |process: &Process| match process.message() {
            Message::Undecided(records) => {
                assert_eq!(Packed::new(&records).unpack(|_, _| true).as_ref(), Some(&records));
                Message::Undecided(records)
            }
            decided => decided,
        };
        let sent: Vec<_> = self.processes.iter().map(over_the_wire).collect();
        for ((id, process), decision) in (1..).map(NodeId).zip(&mut self.processes).zip(&mut self.decisions) {
            if graph.processes().any(|present| present == id) {
                let received: BTreeMap<_, _> =
                    graph.heard_by(id).map(|from| (from, sent[from.0 as usize - 1].clone())).collect();
                process.end_round(self.round, &received);
            } else {
                process.miss_rounds(self.round..self.round + 1);
            }
            if let Some(value) = process.decision() {
                assert_eq!(decision.get_or_insert((value[0], self.round)).0, value[0], "a decision changed");
            }
        }
    }

    /// 0 stands for no decision.
    fn values(&self) -> Vec<u8> {
        self.decisions.iter().map(|decision| decision.map_or(0, |(value, _)| value)).collect()
    }

    fn rounds(&self) -> Vec<Round> {
        self.decisions.iter().map(|decision| decision.map_or(0, |(_, round)| round)).collect()
    }
}
