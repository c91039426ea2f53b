//! What the page's script draws from. `page/run.js` reads it.
//!
//! Every list has a bound, which keeps the page at a few megabytes whatever the run.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::Hash;
use std::time::Duration;

use indexmap::IndexSet;
use serde::Serialize;

use super::thin::{self, Link, Tick};
use super::{text, verdict};
use crate::base::id::Instance;
use crate::base::observe::AttemptPhase;
use crate::sim::outcome::{Outcome, Record};
use crate::sim::timeline::{Presence, Timeline};

const MOST_BUNDLES: usize = 70_000;
const MOST_CHANGES: usize = 25_000;
const MOST_RECORDS: usize = 20_000;
const MOST_INSTANCES: usize = 200;
const MOST_EVENTS: usize = 500;

#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Data {
    micros_per_tick: u64,
    end: Tick,
    names: Vec<String>,
    /// Time since the previous bundle's start, length, from, first to, count, and 1 if one way.
    links: Vec<[u64; 6]>,
    /// Time, node, and 0 for up, 1 for away or 2 for down.
    presence: Vec<(Tick, usize, u8)>,
    /// Time, node, lane and leader.
    leaders: Vec<(Tick, usize, usize, Option<usize>)>,
    instances: Vec<InstanceData>,
    events: Vec<(Tick, String)>,
    /// Start, end, messages and bytes.
    traffic: Vec<[u64; 4]>,
    /// What the charts leave out.
    caveats: Vec<String>,
}

#[derive(Debug, Default, Serialize)]
struct InstanceData {
    /// Text, because a script's numbers have only 53 bits.
    number: String,
    values: Vec<String>,
    /// Time, node and the value's place.
    decisions: Vec<(Tick, usize, usize)>,
    rivals: Vec<(Tick, usize, usize)>,
    /// Start, length, node, round, and 0 for cut short, 1 for refused or 2 for returned.
    attempts: Vec<(Tick, Tick, usize, u32, u8)>,
}

impl Data {
    pub(super) fn new(outcome: &Outcome, timeline: &Timeline) -> Self {
        // Nine digits tell apart all that a reader can zoom in on.
        let digits = outcome.simulated.as_micros().max(1).ilog10().min(24) + 1;
        let mut data = Self { micros_per_tick: 10_u64.pow(digits.saturating_sub(9)), ..Self::default() };
        data.end = data.tick(outcome.simulated).max(1);
        data.names = outcome.nodes.iter().map(|node| text::label(&node.name)).collect();
        if let Some(at) = timeline.truncated_at {
            data.caveats.push(format!(
                "The run's record was full at {}, and lacks entries from then on.",
                text::duration(at)
            ));
        }
        data.add_presence_and_links(timeline);

        let leaders = timeline.leaders.iter().map(|c| (data.tick(c.at), c.node, c.lane, c.leader)).collect();
        data.leaders = data.thinned("changes of leader", leaders, |&(at, node, lane, _)| ((node, lane), at));
        data.add_instances(outcome, timeline);

        let events =
            timeline.events.iter().map(|(at, words)| (data.tick(*at), text::sentence(words))).collect();
        data.events = data.cut("scripted events", events, MOST_EVENTS, |event| event.0);
        let traffic = timeline.traffic.iter();
        data.traffic = traffic.map(|s| [data.tick(s.start), data.tick(s.end), s.messages, s.bytes]).collect();
        data
    }

    fn tick(&self, at: Duration) -> Tick {
        Tick::try_from(at.as_micros() / u128::from(self.micros_per_tick)).unwrap_or(Tick::MAX)
    }

    fn words(&self, ticks: Tick) -> String {
        text::duration(Duration::from_micros(ticks.saturating_mul(self.micros_per_tick)))
    }

    fn add_presence_and_links(&mut self, timeline: &Timeline) {
        let mut downtime = BTreeMap::<usize, Vec<(Tick, Tick)>>::new();
        let mut presence = Vec::new();
        for change in &timeline.presence {
            let (at, gaps) = (self.tick(change.at), downtime.entry(change.node).or_default());
            if let Some(open) = gaps.last_mut().filter(|gap| gap.1 == Tick::MAX) {
                open.1 = at;
            }
            let state = match change.presence {
                Presence::Up => 0,
                Presence::Away => 1,
                Presence::Down => {
                    gaps.push((at, Tick::MAX));
                    2
                }
            };
            presence.push((at, change.node, state));
        }
        self.presence = self.thinned("crashes, starts and leaves", presence, |&(at, node, _)| (node, at));

        // The timeline keeps the links of a node that is down, but nothing crosses them.
        let gaps = |node| downtime.get(&node).map_or(&[][..], Vec::as_slice);
        let links = timeline.links.iter().map(|contact| {
            let start = self.tick(contact.start);
            let end = self.tick(contact.end).max(start.saturating_add(1));
            Link { from: contact.from, to: contact.to, directed: contact.directed, start, end }
        });
        let links = links.flat_map(|link| link.without(gaps(link.from)));
        self.add_links(links.flat_map(|link| link.without(gaps(link.to))).collect());
    }

    fn add_links(&mut self, mut links: Vec<Link>) {
        let mut bundles = thin::bundles(&mut links);
        let mut bridged = None;
        for grain in thin::grains(self.end) {
            if bundles.len() <= MOST_BUNDLES {
                break;
            }
            let before = links.len();
            thin::bridge(&mut links, grain);
            bundles = thin::bundles(&mut links);
            bridged = if links.len() < before { Some(grain) } else { bridged };
        }
        if let Some(grain) = bridged {
            self.caveats.push(format!("Breaks in a link of up to {} are not drawn.", self.words(grain)));
        }
        let mut previous = 0;
        for (link, count) in self.cut("new links", bundles, MOST_BUNDLES, |(link, _)| link.start) {
            let (wait, length) = (link.start - previous, link.end - link.start);
            self.links.push([
                wait,
                length,
                link.from as u64,
                link.to as u64,
                count as u64,
                link.directed.into(),
            ]);
            previous = link.start;
        }
    }

    fn add_instances(&mut self, outcome: &Outcome, timeline: &Timeline) {
        let tallies = verdict::tallies(outcome);
        let mut numbers: BTreeSet<Instance> = tallies.keys().copied().collect();
        numbers.extend(timeline.attempts.iter().map(|attempt| attempt.instance));
        numbers.extend(outcome.undecided.iter().map(|undecided| undecided.instance));
        let most = (MOST_RECORDS / outcome.nodes.len().max(1)).clamp(1, MOST_INSTANCES);
        if numbers.len() > most {
            self.caveats.push(format!("Only the first {most} of {} instances are drawn.", numbers.len()));
        }
        let numbers: IndexSet<_> = numbers.into_iter().take(most).collect();

        let attempts = timeline.attempts.iter().filter(|a| numbers.contains(&a.instance));
        let attempts = attempts.map(|attempt| (self.tick(attempt.start), attempt)).collect();
        let attempts = self.thinned("attempts", attempts, |(at, a)| ((a.node, a.instance), *at));
        let rivals = outcome.rivals.iter().filter(|rival| numbers.contains(&rival.instance));
        let rivals = rivals.map(|rival| (self.tick(rival.at), rival)).collect();
        let rivals = self.cut("rival values", rivals, MOST_RECORDS, |(at, _)| *at);

        for number in numbers {
            let mut values: IndexSet<&str> =
                tallies.get(&number).into_iter().flat_map(|t| t.keys().copied()).collect();
            let decisions = self.records(outcome.decisions.iter(), number, &mut values);
            let rivals = self.records(rivals.iter().map(|(_, rival)| *rival), number, &mut values);
            let attempts = attempts.iter().filter(|(_, a)| a.instance == number).map(|&(start, attempt)| {
                let ending = match attempt.phase {
                    AttemptPhase::Started => 0,
                    AttemptPhase::Refused => 1,
                    AttemptPhase::Returned => 2,
                };
                (start, self.tick(attempt.end).saturating_sub(start), attempt.node, attempt.round, ending)
            });
            let (attempts, values) = (attempts.collect(), values.into_iter().map(text::label).collect());
            self.instances.push(InstanceData {
                number: number.to_string(),
                values,
                decisions,
                rivals,
                attempts,
            });
        }
    }

    fn records<'a>(
        &self,
        all: impl Iterator<Item = &'a Record>,
        instance: Instance,
        values: &mut IndexSet<&'a str>,
    ) -> Vec<(Tick, usize, usize)> {
        let own = all.filter(|record| record.instance == instance);
        own.map(|record| (self.tick(record.at), record.node, values.insert_full(&record.value).0)).collect()
    }

    /// Coarsens a list of changes until it fits. `key` gives an entry's owner and time.
    fn thinned<T, K: Hash + Eq>(
        &mut self,
        what: &str,
        mut all: Vec<T>,
        key: impl Fn(&T) -> (K, Tick),
    ) -> Vec<T> {
        let mut used = None;
        for grain in thin::grains(self.end) {
            if all.len() > MOST_CHANGES {
                thin::keep_last(&mut all, grain, &key);
                used = Some(grain);
            }
        }
        if let Some(grain) = used {
            self.caveats
                .push(format!("Of a node's {what}, only the last in each {} is drawn.", self.words(grain)));
        }
        self.cut(what, all, MOST_CHANGES, |entry| key(entry).1)
    }

    fn cut<T>(&mut self, what: &str, mut all: Vec<T>, most: usize, time: impl Fn(&T) -> Tick) -> Vec<T> {
        if let Some(first_lost) = all.get(most) {
            self.caveats.push(format!(
                "From {} on, {what} are not drawn: there are too many.",
                self.words(time(first_lost))
            ));
        }
        all.truncate(most);
        all
    }
}
