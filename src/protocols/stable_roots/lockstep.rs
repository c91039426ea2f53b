//! Runs the rounds on a clock, over a transport that promises nothing.

use std::collections::BTreeMap;
use std::convert::Infallible;

use serde::{Deserialize, Serialize};

use super::packing::{MAX_MESSAGE_LEN, MAX_PROCESSES, Packed};
use super::process::{Diameter, Message, Process};
use crate::base::error::{ConfigError, Error};
use crate::base::id::{Instance, NodeId};
use crate::base::observe::Activity;
use crate::base::time::Time;
use crate::base::value::Value;
use crate::protocols::rounds::{Round, Schedule};
use crate::protocols::shared::machine::{self, Machine, Origin, Outbox};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Envelope {
    instance: Instance,
    round: Round,
    body: Body,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Body {
    Undecided(Packed),
    Decided(Value),
}

impl machine::Message for Envelope {
    type Subject = Infallible;

    fn subject(&self) -> Option<Infallible> {
        None
    }
}

/// This process's part in one instance.
#[derive(Debug)]
struct Run {
    process: Process,
    /// The first round that it takes part in.
    first: Round,
    /// For the current round, and for the next from processes whose clocks are ahead.
    received: BTreeMap<Round, BTreeMap<NodeId, Message>>,
}

#[derive(Debug)]
pub(crate) struct Lockstep {
    id: NodeId,
    diameter: Diameter,
    schedule: Schedule,
    round: Round,
    runs: BTreeMap<Instance, Run>,
    /// Messages that came outside their round.
    untimely: u64,
    /// The most rounds that an instance has been open here.
    longest: Round,
}

impl Lockstep {
    pub(super) fn new(id: NodeId, diameter: Diameter, schedule: Schedule) -> Self {
        Self { id, diameter, schedule, round: 0, runs: BTreeMap::new(), untimely: 0, longest: 0 }
    }

    fn join(&mut self, instance: Instance, first: Round, input: Value) -> &mut Run {
        let process = || Process::new(self.id, self.diameter, first, input);
        self.runs.entry(instance).or_insert_with(|| Run {
            process: process(),
            first,
            received: BTreeMap::new(),
        })
    }

    /// Ends the current round if its time is over, and sends the messages of the one that `now` is in.
    fn advance(&mut self, now: Time, out: &mut Outbox<Envelope>) {
        let (ended, round) = (self.round, self.schedule.round_at(now));
        if round <= ended {
            return;
        }
        self.round = round;
        for (&instance, run) in &mut self.runs {
            let was_open = run.process.decision().is_none();
            if run.first <= ended {
                let received = run.received.remove(&ended).unwrap_or_default();
                run.process.end_round(ended, &received);
                let (heard, decided) = (received.into_keys().collect(), run.process.decision().is_some());
                out.report(Activity::Round { instance, round: ended, heard, decided });
            }
            run.process.miss_rounds(ended + 1..round);
            run.received = run.received.split_off(&round);
            if was_open {
                self.longest = self.longest.max(round.saturating_sub(run.first));
                run.process.decision().into_iter().for_each(|value| out.decide(instance, value.clone()));
            }
            match pack(run.process.message()) {
                Ok(body) => out.broadcast(Envelope { instance, round, body }),
                Err(error) => return out.fail(error.into()),
            }
        }
    }
}

/// Dropping locks to make room could break the k bound. Stopping is a crash, which cannot.
fn pack(message: Message) -> Result<Body, ConfigError> {
    let packed = match message {
        Message::Decided(value) => return Ok(Body::Decided(value)),
        Message::Undecided(records) => Packed::new(&records),
    };
    let len = packed.encoded_len();
    if len <= MAX_MESSAGE_LEN && packed.processes() <= MAX_PROCESSES {
        return Ok(Body::Undecided(packed));
    }
    let advice = format!(
        "the history of {} processes has grown to {} bytes without a decision, and a message holds 1,024 \
         processes and 128 KiB; use a smaller diameter, smaller values, fewer processes or steadier links",
        packed.processes(),
        len
    );
    Err(ConfigError::new("diameter", advice))
}

impl Machine for Lockstep {
    type Message = Envelope;

    const INSTANCES: Instance = 64;
    const DISTINCT_IDS: bool = true;
    const MAX_VALUE_LEN: usize = 1024 + 3;

    fn propose(&mut self, now: Time, instance: Instance, value: Value, out: &mut Outbox<Envelope>) {
        self.advance(now, out);
        self.join(instance, self.round + 1, value);
    }

    fn receive(&mut self, now: Time, from: Origin, envelope: Envelope, out: &mut Outbox<Envelope>) {
        let Envelope { instance, round, body } = envelope;
        // Until this process has ended a round, that round's messages are in time whatever the clock says.
        if round != self.round || self.runs.is_empty() {
            self.advance(now, out);
        }
        if round == 0 || !(self.round..=self.round + 1).contains(&round) {
            self.untimely += 1;
            return;
        }
        let (id, known) = (self.id, self.runs.get(&instance));
        // Peers can only have records of this id from rounds that this process has been through.
        let lived = known.map_or(round..round, |run| run.first - 1..round);
        let is_namesake = |packed: &Packed| packed.round_of(id).is_some_and(|last| !lived.contains(&last));
        if from.id == id || matches!(&body, Body::Undecided(packed) if is_namesake(packed)) {
            return out.fail(Error::IdInUse { id });
        }
        let (input, message) = match body {
            _ if instance >= Self::INSTANCES => return,
            Body::Decided(value) => (value.clone(), Message::Decided(value)),
            Body::Undecided(packed) => {
                // Every neighbour sends the same records again, and unpacking is most of the work.
                let is_news = |of, last| of == from.id || known.is_none_or(|run| run.process.lacks(of, last));
                let Some(records) = packed.unpack(is_news) else { return };
                let Some(input) = records.get(&from.id).and_then(|own| own.largest_input.latest()) else {
                    return;
                };
                (input.clone(), Message::Undecided(records))
            }
        };
        // With nothing to propose, it takes the first input that it hears. It has sent nothing in
        // this round, which is the same as having had no edge out.
        let run = self.join(instance, round, input);
        let received = run.received.entry(round).or_default();
        if round >= run.first && received.len() < MAX_PROCESSES {
            received.entry(from.id).or_insert(message);
        }
    }

    fn tick(&mut self, now: Time, out: &mut Outbox<Envelope>) {
        self.advance(now, out);
    }

    fn deadline(&self) -> Option<Time> {
        (!self.runs.is_empty()).then(|| self.schedule.start_of(self.round + 1))
    }

    fn progress(&self) -> String {
        let open = self.runs.values().find(|run| run.process.decision().is_none());
        let state = match open.map(|run| run.process.lock()) {
            None => "no instance is open".to_owned(),
            Some(None) => "waiting to be in a stable root, or to hear a decision".to_owned(),
            Some(Some(lock)) => format!("locked in a root of {}, which has to last", lock.members.len()),
        };
        match self.untimely {
            0 => state,
            count => {
                format!("{state}; {count} messages missed their round, so check the clocks and its length")
            }
        }
    }

    fn highest_round(&self) -> u32 {
        self.longest.try_into().unwrap_or(u32::MAX)
    }
}
