//! Plays a scenario's script against a network and its nodes.

use std::collections::BTreeSet;
use std::mem::take;
use std::rc::Rc;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout_at};

use super::abilities::Abilities;
use super::adapter::{Adapter, Seat};
use super::candidate::Order;
use super::client::Watched;
use super::healing::Healing;
use super::idle::Idling;
use super::incarnation::Incarnation;
use super::journal::{Journal, NodeLog};
use super::observer::Observer;
use super::store::{Disk, Failure};
use super::verdicts::{Ended, describe_assumption};
use super::{RunProgress, lock};
use crate::base::error::Error;
use crate::base::id::Instance;
use crate::base::quorum::{Rule, Rules};
use crate::sim::check::DetectorHistory;
use crate::sim::check::verdict::{Property, Verdict};
use crate::sim::elections::Campaign;
use crate::sim::members::{self, Change, ChangeResult};
use crate::sim::names::Call;
use crate::sim::network::{Network, NetworkChange};
use crate::sim::outcome::{NodeOutcome, Outcome, Reason, Undecided};
use crate::sim::scenario::{Action, Scenario, Stream};
use crate::sim::timeline::Timeline;

const MILLISECOND: Duration = Duration::from_millis(1);

pub(super) struct Runner<'a, A> {
    scenario: &'a Scenario,
    abilities: Abilities,
    adapter: Rc<A>,
    network: Network,
    journal: Arc<Mutex<Journal>>,
    hosts: Vec<Host>,
    watched: Rc<BTreeSet<Watched>>,
}

/// What lasts of a node from one incarnation to the next.
#[derive(Default)]
struct Host {
    disk: Disk,
    scripted_proposals: Vec<(Instance, String)>,
    /// Those that it takes up again at each start.
    lasting_campaigns: Vec<Campaign>,
    incarnation: Option<Incarnation>,
}

impl<'a, A: Adapter> Runner<'a, A> {
    pub(super) fn new(scenario: &'a Scenario, abilities: Abilities, adapter: A) -> Result<Self, Error> {
        let graph = scenario.initial_graph();
        let network =
            scenario.network.clone().seed(scenario.seed_of(Stream::Network)).start_with(graph.clone())?;
        let members = scenario.members.iter().enumerate();
        let logs = members.map(|(node, member)| NodeLog::new(&member.name, adapter.id(node, member.id)));
        let mut journal = Journal::new(logs.collect(), graph, scenario.timeline);
        journal.outside_assumptions = scenario.outside_assumptions;
        if let Some(rules) = adapter.rules().filter(|_| scenario.has_changes()) {
            journal.members = members::Log::new(&scenario.members, rules);
        }
        for (lane, rule) in adapter.rules().iter().flat_map(Rules::lanes).enumerate() {
            if scenario.detectors_settled.is_some() || matches!(rule, Rule::Assumed { .. }) {
                journal.detectors.insert(lane, DetectorHistory::new());
            }
        }
        let hosts = scenario.members.iter().map(|_| Host::default()).collect();
        Ok(Self {
            scenario,
            abilities,
            adapter: Rc::new(adapter),
            network,
            journal: Arc::new(Mutex::new(journal)),
            hosts,
            watched: Rc::new(Watched::all_in(scenario)),
        })
    }

    pub(super) async fn run(mut self, progress: &mut dyn FnMut(RunProgress)) -> Result<Outcome, Error> {
        let (scenario, began) = (self.scenario, Instant::now());
        let (limit, changed) = (scenario.limit(), Arc::clone(&lock(&self.journal).changed));
        let earliest_end = scenario.earliest_end();
        let mut links = scenario.topology_changes().peekable();
        let mut script = scenario.script.iter().peekable();
        (0..self.hosts.len()).filter(|&node| !scenario.members[node].down).for_each(|node| self.start(node));
        let mut next_report = Duration::ZERO;
        let mut idling = Idling::new(scenario, self.abilities);
        loop {
            let now = began.elapsed();
            while let Some((_, change)) = links.next_if(|&(at, _)| at <= now) {
                self.change_network(change)?;
            }
            while let Some((_, action)) = script.next_if(|&&(at, _)| at <= now) {
                self.perform(action)?;
            }
            if let Some(refusal) = lock(&self.journal).refusal.take() {
                return Err(refusal);
            }
            if now >= limit || script.peek().is_none() && now >= earliest_end && self.is_settled() {
                break;
            }
            if now >= next_report {
                progress(self.progress(now, limit));
                next_report = now + (now / 100).min(limit / 1000).max(10 * MILLISECOND);
            }
            let events = [links.peek().map(|next| next.0), script.peek().map(|next| next.0)];
            let next_event = events.into_iter().flatten().fold(limit, Duration::min);
            if let Some(length) = idling.take_rest(&lock(&self.journal), next_event) {
                let incarnations = self.hosts.iter().filter_map(|host| host.incarnation.as_ref());
                incarnations.for_each(|incarnation| incarnation.order(Order::Rest(length)));
            }
            let due = [
                Some(next_event),
                idling.due(&lock(&self.journal), next_event).filter(|&due| due > now),
                Some(next_report),
                Some(earliest_end).filter(|&end| end > now),
            ];
            let _ =
                timeout_at(began + due.into_iter().flatten().fold(limit, Duration::min), changed.notified())
                    .await;
        }
        if let Some((at, _)) = script.peek() {
            lock(&self.journal)
                .note(format!("The run ended before the event scripted for {} s.", at.as_secs_f64()));
        }
        progress(self.progress(began.elapsed(), limit));
        self.conclude().await
    }

    fn is_settled(&self) -> bool {
        let journal = lock(&self.journal);
        let have_elections_settled =
            || self.unsettled_elections(&journal, journal.now()).iter().all(Option::is_none);
        if self.scenario.strain.ends_with_elections {
            return have_elections_settled();
        }
        let awaits_rivals = self.abilities.rivals && !self.scenario.script.is_empty();
        journal.all_decided(self.scenario.instances)
            && !(awaits_rivals && journal.rivals_can_spread())
            && self.with_healing(&journal, |healing| healing.is_at_rest()).unwrap_or(true)
            && have_elections_settled()
            && self.unsettled_members(&journal).is_none()
    }

    /// Those of the latest era, if the protocol has any.
    fn rules(&self, journal: &Journal) -> Option<Rules> {
        journal.members.changed_rules().cloned().or_else(|| self.adapter.rules())
    }

    fn unsettled_members(&self, journal: &Journal) -> Option<String> {
        let rules = if journal.members.is_empty() { None } else { self.rules(journal) };
        Healing { scenario: self.scenario, journal, rules: &rules? }.unsettled_members()
    }

    fn unsettled_elections(&self, journal: &Journal, now: Duration) -> Vec<Option<String>> {
        let rules = if journal.elections.is_empty() { None } else { self.rules(journal) };
        let ask =
            |rules| Healing { scenario: self.scenario, journal, rules: &rules }.unsettled_elections(now);
        rules.map(ask).unwrap_or_default()
    }

    /// Asks about the run's settings and claims, if it has any.
    fn with_healing<T>(&self, journal: &Journal, ask: impl FnOnce(Healing<'_>) -> T) -> Option<T> {
        if journal.names.is_empty() {
            return None;
        }
        Some(ask(Healing { scenario: self.scenario, journal, rules: &self.rules(journal)? }))
    }

    fn progress(&self, simulated: Duration, limit: Duration) -> RunProgress {
        let nodes = &lock(&self.journal).nodes;
        let decided = nodes.iter().filter(|log| log.has_decided(self.scenario.instances)).count();
        RunProgress { simulated, limit, decided, nodes: nodes.len() }
    }

    fn change_network(&self, change: NetworkChange) -> Result<(), Error> {
        lock(&self.journal).network_changed(&change);
        Ok(self.network.apply(change)?)
    }

    fn perform(&mut self, action: &Action) -> Result<(), Error> {
        lock(&self.journal).record(|recorder, now| {
            action.describe(&self.scenario.members).into_iter().for_each(|text| recorder.event(now, text));
        });
        match *action {
            Action::Network(ref change) => self.change_network(change.clone())?,
            Action::Crash(node) => self.crash(node),
            Action::Start(node) => {
                self.crash(node);
                self.start(node);
            }
            Action::Propose(node, instance, ref value) => {
                self.hosts[node].scripted_proposals.push((instance, value.clone()));
                self.propose(node, instance, value);
            }
            Action::FailWrite(node) => self.hosts[node].disk.fail_next_write(Failure::BeforeWrite),
            Action::FailAfterWrite(node) => self.hosts[node].disk.fail_next_write(Failure::AfterWrite),
            Action::SlowStore(node, delay) => self.hosts[node].disk.slow_down(delay),
            Action::Call(node, ref call) => self.call(node, call),
            Action::Campaign(node, ref campaign) => {
                self.hosts[node].lasting_campaigns.extend(campaign.again.then(|| campaign.clone()));
                self.campaign(node, campaign);
            }
            Action::Resign(node, ref election) => {
                self.hosts[node].lasting_campaigns.retain(|campaign| campaign.election != *election);
                self.order(node, Order::Resign(election.clone()));
            }
            Action::Pause(node, length) => self.order(node, Order::Pause(length)),
            Action::Change(node, ref change) => self.change(node, change),
            Action::Wait => {}
        }
        Ok(())
    }

    fn start(&mut self, node: usize) {
        let member = &self.scenario.members[node];
        let (id, incarnation) = {
            let mut journal = lock(&self.journal);
            journal.set_running(node, true);
            (journal.nodes[node].id, journal.nodes[node].incarnations)
        };
        let seat = Seat {
            id,
            voter: member.voter,
            joins: member.joins,
            clock_rate: member.rate(),
            seed: self.scenario.seed_of(Stream::Node { node, incarnation }),
            endpoint: self.network.endpoint(node),
            store: self.hosts[node].disk.open(),
            observer: Observer { journal: Arc::clone(&self.journal), node, incarnation },
        };
        self.hosts[node].incarnation =
            Some(Incarnation::begin(Rc::clone(&self.adapter), seat, Rc::clone(&self.watched)));
        if let Some(value) = member.proposal() {
            (0..self.scenario.instances).for_each(|instance| self.propose(node, instance, value));
        }
        for (instance, value) in &self.hosts[node].scripted_proposals {
            self.propose(node, *instance, value);
        }
        self.hosts[node].lasting_campaigns.iter().for_each(|campaign| self.campaign(node, campaign));
    }

    fn propose(&self, node: usize, instance: Instance, value: &str) {
        let mut journal = lock(&self.journal);
        if let Some(incarnation) =
            self.hosts[node].incarnation.as_ref().filter(|_| journal.nodes[node].running)
        {
            journal.history.proposed(instance, value.to_owned());
            journal.members.proposed(instance);
            incarnation.propose(instance, value.to_owned());
        }
    }

    fn call(&self, node: usize, call: &Call) {
        let mut journal = lock(&self.journal);
        let (now, running) = (journal.now(), journal.nodes[node].running);
        let place = journal.names.begin(now, node, call.clone(), running);
        if let Some(incarnation) = self.hosts[node].incarnation.as_ref().filter(|_| running) {
            incarnation.call(place, call.clone());
        }
    }

    fn change(&self, node: usize, change: &Change) {
        let mut journal = lock(&self.journal);
        let now = journal.now();
        let place = journal.members.begin(now, node, change.describe(&self.scenario.members));
        match self.hosts[node].incarnation.as_ref().filter(|_| journal.nodes[node].running) {
            Some(incarnation) => incarnation.change(place, change.clone()),
            None => journal.members.end(now, place, ChangeResult::Crashed),
        }
    }

    fn campaign(&self, node: usize, campaign: &Campaign) {
        let mut journal = lock(&self.journal);
        let election = journal.elections.open(campaign, self.adapter.k());
        if journal.nodes[node].running {
            let (now, lease_time) = (journal.now(), campaign.lease_time_under(self.scenario.pace()));
            let id = journal.elections.enter(now, node, election, lease_time);
            drop(journal);
            self.order(node, Order::Campaign(id, campaign.clone()));
        }
    }

    fn order(&self, node: usize, order: Order) {
        if let Some(incarnation) = &self.hosts[node].incarnation {
            // The node has yet to obey, so the run must not count as settled.
            lock(&self.journal).note_disturbance();
            incarnation.order(order);
        }
    }

    fn crash(&mut self, node: usize) {
        if self.hosts[node].incarnation.take().is_some() {
            self.network.unplug(node);
            self.hosts[node].disk.cut_power();
            lock(&self.journal).set_running(node, false);
        }
    }

    /// The live nodes that are undecided, with their own reasons.
    async fn question_the_undecided(&self, journal: &Journal) -> Vec<Undecided> {
        let stuck =
            journal.nodes.iter().enumerate().filter(|(_, log)| log.running).filter_map(|(node, log)| {
                let instance =
                    (0..self.scenario.instances).find(|instance| !log.decided.contains(instance))?;
                Some((node, instance, self.hosts[node].incarnation.as_ref()?.explain()))
            });
        let (questions, now) = (Vec::from_iter(stuck), journal.now());
        if !questions.is_empty() {
            // The clock moves only once every task has done all that it can.
            sleep(MILLISECOND).await;
        }
        let answer = |(node, instance, mut reply): (_, _, tokio::sync::oneshot::Receiver<String>)| {
            let is_paused = journal.elections.is_paused(now, node);
            let why_silent = if is_paused { "it is paused" } else { "its store is still busy" };
            let reason = Reason::Waiting(reply.try_recv().unwrap_or_else(|_| why_silent.to_owned()));
            Undecided { node, instance, reason }
        };
        questions.into_iter().map(answer).collect()
    }

    async fn conclude(self) -> Result<Outcome, Error> {
        let scenario = self.scenario;
        // The nodes run on while the meter is read, and could unsettle a run that has just been found settled.
        let mut journal = lock(&self.journal).close();
        let meter = self.network.meter().await?;
        let end = journal.now();
        if let Some(refusal) = journal.refusal.take() {
            return Err(refusal);
        }
        let mut undecided = self.question_the_undecided(&journal).await;
        let (k, mut notes) = (journal.members.k().unwrap_or(self.adapter.k()), take(&mut journal.notes));
        let mut violations = journal.history.safety(k);
        violations.extend(self.adapter.audit());
        violations.extend(journal.members.violations(&journal.decisions));
        notes.extend(self.adapter.notes());
        violations.extend(journal.names.violations(k));
        let after_healing = self.with_healing(&journal, |healing| healing.judge(end)).unwrap_or_default();
        for (_, verdict) in &after_healing {
            if let Verdict::Broken(violation) = verdict {
                violations.push(violation.clone());
            }
        }

        // After a change, a node's own reason for a wait is better than any from the first rule.
        let rules = self.adapter.rules().filter(|_| journal.members.changed_rules().is_none());
        let ended = Ended { scenario, journal: &journal, rules, end };
        ended.explain(&mut undecided, self.abilities.relays);
        let detectors = ended.judge_detectors();
        for finding in &detectors {
            match (finding.property, &finding.verdict) {
                _ if ended.is_assumed(finding) => notes.push(describe_assumption(finding)),
                (Property::Intersection | Property::SelfInclusion, Verdict::Broken(violation)) => {
                    violations.push(violation.clone());
                }
                _ => {}
            }
        }
        let forgetful = journal.nodes.iter().filter(|log| log.running && !log.unrepeated.is_empty());
        notes.extend(
            forgetful
                .map(|log| format!("Node {} has not repeated its decision since it restarted.", log.name)),
        );

        let unsettled = self.unsettled_elections(&journal, end);
        let unsettled_members = self.unsettled_members(&journal);
        let (mut elections, pauses) = journal.elections.finish(end, unsettled);
        elections.iter_mut().filter(|election| !election.strict).for_each(|election| election.bound = k);
        let name = |node: usize| scenario.members[node].name.clone();
        violations.extend(elections.iter().flat_map(|election| election.violations(&name)));

        let summarise = |log: &NodeLog| NodeOutcome {
            name: log.name.to_string(),
            id: log.id,
            live: log.running,
            decided: log.has_decided(scenario.instances),
        };
        Ok(Outcome {
            title: scenario.title.clone(),
            protocol: scenario.protocol,
            settings: self.adapter.settings(),
            k,
            seed: scenario.seed,
            simulated: end,
            nodes: journal.nodes.iter().map(summarise).collect(),
            decisions: journal.decisions,
            rivals: journal.rivals,
            undecided,
            names: journal.names.finish(after_healing),
            elections,
            members: journal.members.finish(unsettled_members),
            pauses,
            highest_round: journal.highest_round,
            traffic: meter.total,
            violations,
            detectors,
            notes,
            timeline: journal
                .recorder
                .map(|recorder| Timeline { traffic: meter.samples(), ..recorder.finish(end) }),
        })
    }
}
