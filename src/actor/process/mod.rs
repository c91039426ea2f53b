//! The process actor. It owns the transport and the store, and is the only way out: frames and
//! decisions leave it after the updates that came before them are durable.

mod book;
mod candidacy;
mod changes;
mod clients;
mod disk;
mod elections;
mod ending;
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) mod fuzzing;
mod health;
mod journal;
mod launch;
mod layout;
mod pacer;
mod permits;
mod port;
mod probing;
mod proposals;
mod requests;
mod running;
mod status;
mod sub_actors;
mod waiters;
mod watches;

use std::pin::Pin;
use std::sync::Arc;
use std::task::{self, Poll};

use actix::{Actor, ActorContext, ActorFuture, Context, Handler};

pub(crate) use self::book::Wanted;
pub(crate) use self::candidacy::Candidacy;
use self::changes::Changes;
use self::clients::Clients;
pub(crate) use self::clients::Target;
pub(crate) use self::disk::AnyStorage;
use self::disk::Disk;
use self::elections::Elections;
use self::ending::Ending;
use self::health::{Health, Signs};
pub(crate) use self::journal::Learned;
pub(crate) use self::launch::Setup;
use self::port::Port;
pub(crate) use self::requests::{
    Await, Campaign, CatchUp, ChangeMembers, GetRivals, ListLeaders, ListMembers, Observe, Read, ReadJournal,
    RetireBelow, WatchMembers,
};
pub(crate) use self::running::Running;
pub(crate) use self::status::Inspect;
use self::sub_actors::SubActors;
pub(crate) use self::waiters::Answer;
pub(crate) use self::watches::{Found, Revision, Selection};
use super::clock::{Clock, Timer};
#[cfg(feature = "sim")]
use super::post::Pause;
use super::post::{Departed, Inputs, Stop};
use crate::base::error::Error;
use crate::base::status::Counters;
use crate::base::time::{Time, earliest};
use crate::base::value::Value;
use crate::machine::data::era::Era;
use crate::machine::data::incarnation::CommitCount;
use crate::machine::data::packet::{Packet, Sender};
use crate::machine::data::space::Space;
use crate::machine::data::stored::{SpaceUpdate, Update};
use crate::machine::gate::Gate;
use crate::machine::roster::{Admission, Roster, RosterOutbox};
use crate::machine::wiring::{self, ToDriver, ToLeases, ToProcess, ToRelay, Wires};
use crate::transport::DropReason;

/// The actor that the application, the store and the network see. It supervises the sub-actors: if one
/// of them ends, all do.
///
/// Its handlers only take things in. [`Process::flush`] runs once the mailbox is empty, and moves them on:
///
/// ```text
/// frames ─► port ─► roster ─► sub-actors ─► gate ─► disk
///                                ▲           │
///                 calls ─► clients ◄─────────┴─► port ─► frames
/// ```
pub(crate) struct Process {
    clock: Clock,
    sub_actors: SubActors,
    port: Port,
    disk: Disk,
    gate: Gate,
    roster: Roster,
    clients: Clients,
    elections: Elections,
    changes: Changes,
    health: Health,
    /// Dropping it tells that the process has ended, so it is the last field.
    ending: Ending,
}

impl Process {
    /// Does all that can be done now. Ready when the process may end.
    fn flush(&mut self, task: &mut task::Context<'_>) -> Poll<()> {
        let now = self.clock.now();
        self.commit(now, task);
        if !self.ending.has_begun {
            self.pass_on_proposals();
            self.changes.answer(self.roster.sender().commits);
            let me = self.roster.speaker();
            self.gate.take_cleared().for_each(|packet| self.port.send(&me, &packet));
            // Frames that are left waiting fill the inbox, which then drops and counts.
            if !self.gate.is_backed_up()
                && let Poll::Ready(packets) = self.port.poll(now, task)
            {
                self.admit(packets, now, task);
            }
        }
        if self.ending.has_begun {
            return if self.disk.committing_since().is_some() { Poll::Pending } else { Poll::Ready(()) };
        }
        self.pass_on_doubt(now);
        self.sub_actors.post.send();
        self.port.send_due(&self.roster.speaker(), now);
        if self.health.is_check_due(now) {
            self.check_health(now);
        }
        Poll::Pending
    }

    fn deadline(&self) -> Option<Time> {
        let deadline = earliest(self.port.deadline(), self.roster.deadline());
        earliest(deadline, self.disk.deadline()).filter(|_| !self.ending.has_begun)
    }

    /// Commits what waits at the gate, for as long as the store keeps up.
    fn commit(&mut self, now: Time, task: &mut task::Context<'_>) {
        loop {
            let can_wait = || self.gate.can_wait(|space| self.clients.is_awaited(space));
            if (!self.ending.has_begun || self.ending.stores_first)
                && !self.disk.puts_off(can_wait, now)
                && let Some(updates) = self.gate.begin_commit()
            {
                self.disk.begin(updates, &self.roster.take_progress(now), now);
            }
            match self.disk.poll(now, task) {
                Poll::Pending => return,
                Poll::Ready(Err(error)) => return self.ending.begin(error),
                Poll::Ready(Ok(())) => {
                    let durable = self.gate.end_commit();
                    self.roster.count_commit(durable.as_slice());
                    pass_on_tenures(durable.as_slice(), &mut self.sub_actors.post);
                    self.clients.take_durable(durable);
                }
            }
        }
    }

    /// Passes `packets` through the roster, and on to the relay.
    fn admit(&mut self, packets: Vec<(Sender, Packet)>, now: Time, task: &mut task::Context<'_>) {
        let mut out = RosterOutbox::default();
        let mut admitted = Vec::with_capacity(packets.len());
        for (sender, packet) in packets {
            let packet = match self.roster.admit(&sender, &packet, now, &mut out) {
                Admission::Whole => packet,
                Admission::Only(rest) => rest,
                Admission::OldRelease => {
                    admitted.push(ToRelay::Overheard(packet));
                    continue;
                }
                Admission::Refused => {
                    self.port.count_dropped(DropReason::Refused);
                    continue;
                }
                Admission::Own => continue,
            };
            if !self.port.take(&self.roster.speaker(), sender.id, &packet) {
                self.health.clear_peer(sender.id, now);
                admitted.push(ToRelay::Received(sender.id, packet));
            }
        }
        if !out.updates.is_empty() || !out.packets.is_empty() {
            task.waker().wake_by_ref();
        }
        self.follow_roster(out, now);
        if self.ending.has_begun {
            return self.commit(now, task);
        }
        // The Alphas must know of surplus voters before they count any reply that came with the news.
        self.pass_on_doubt(now);
        admitted.into_iter().for_each(|message| self.sub_actors.post.to_relay(message));
    }

    fn follow_roster(&mut self, mut out: RosterOutbox, now: Time) {
        for update in out.updates.iter().filter(|_| self.roster.is_in_first_era()) {
            if let &Update::Voter(id, incarnation) = update {
                self.sub_actors.post.to_relay(ToRelay::Founder(id, incarnation.map(|known| known.store)));
            }
        }
        out.updates.extend(out.refusal.map(Update::Refused));
        self.gate.hold_for(&mut out.updates);
        out.packets.into_iter().for_each(|objection| self.transmit(objection));
        out.alarms.into_iter().for_each(|alarm| self.health.raise(alarm, now));
        if let Some(refusal) = out.refusal {
            self.ending.begin(self.roster.error(refusal));
            self.ending.stores_first = true;
        }
    }

    fn begin_eras(&mut self, eras: &[Arc<Era>]) {
        for era in eras {
            let lost = era.assumed_lost();
            tracing::info!(parent: &self.ending.span, era = era.number(), rule = %era.rules, ?lost, "the voters have changed");
        }
        let (mut out, now) = (RosterOutbox::default(), self.clock.now());
        self.roster.begin_eras(eras, now, &mut out);
        self.follow_roster(out, now);
    }

    fn transmit(&mut self, packet: Packet) {
        if !self.gate.send(packet) {
            self.port.count_dropped(DropReason::Overload);
        }
    }

    fn pass_on_proposals(&mut self) {
        self.clients
            .take_proposals(|space, batch| self.sub_actors.post.to_driver(ToDriver::Propose(space, batch)));
    }

    fn pass_on_doubt(&mut self, now: Time) {
        if let Some(doubt) = self.roster.take_doubt(now) {
            wiring::route_doubt(doubt, &mut self.sub_actors.post);
        }
    }

    fn check_health(&mut self, now: Time) {
        let signs = Signs {
            counters: self.counters(),
            standing: self.roster.standing_alarms().chain(self.port.alarms()).collect(),
            floor: self.clients.floor(Space::Default),
            committing_since: self.disk.committing_since(),
            is_waiting: self.clients.is_waiting(),
        };
        self.health.check(signs, now);
    }

    fn counters(&self) -> Counters {
        let me = self.roster.sender();
        let commits = me.commits.0 - me.incarnation.number.0;
        self.port.fill(self.clients.fill(Counters { commits, ..Counters::default() }))
    }
}

/// Tells the lease machine of the versions of elections among `durable`.
fn pass_on_tenures(durable: &[Update], wires: &mut impl Wires) {
    for update in durable {
        let Update::In(space, update) = update else { continue };
        let Some(election) = space.election() else { continue };
        let mut tell =
            |(version, value)| wires.to_leases(ToLeases::Version(election, version, Value::new(value)));
        match update {
            SpaceUpdate::Decided(batch) => batch.iter().for_each(tell),
            SpaceUpdate::Rival(version, value) => tell((*version, value)),
            _ => {}
        }
    }
}

impl Actor for Process {
    type Context = Context<Self>;
}

/// Actix polls this after the mailbox, at every wake.
struct Flushes(Timer);

impl ActorFuture<Process> for Flushes {
    type Output = ();

    fn poll(
        mut self: Pin<&mut Self>,
        process: &mut Process,
        context: &mut Context<Process>,
        task: &mut task::Context<'_>,
    ) -> Poll<()> {
        while process.flush(task).is_pending() {
            task::ready!(self.0.poll(process.deadline(), task));
        }
        context.stop();
        Poll::Ready(())
    }
}

impl Handler<Inputs<Update>> for Process {
    type Result = ();

    fn handle(&mut self, Inputs(mut updates): Inputs<Update>, _: &mut Self::Context) {
        self.gate.hold_for(&mut updates);
    }
}

impl Handler<Inputs<ToProcess>> for Process {
    type Result = ();

    fn handle(&mut self, Inputs(messages): Inputs<ToProcess>, _: &mut Self::Context) {
        for message in messages {
            match message {
                ToProcess::Transmit(packet) => self.transmit(packet),
                ToProcess::Raise(alarm) => self.health.raise(alarm, self.clock.now()),
                ToProcess::Retry(retry) => self.port.set_retry(retry),
                ToProcess::Fail(space, failure) => self.clients.fail(space, failure),
                ToProcess::Probed(ask, version) => self.clients.probing.end(ask, version),
                ToProcess::Lease(report) => self.elections.take(report),
                ToProcess::Eras(eras) => self.begin_eras(&eras),
                ToProcess::Entered => self.roster.enter(),
                ToProcess::Ended(call, result) => {
                    let commit = CommitCount(self.roster.sender().commits.0 + self.gate.commits_due());
                    self.changes.end(call, *result, commit);
                }
                ToProcess::MembersMoved => self.changes.moved.send_replace(()),
            }
        }
    }
}

/// What a [`Candidacy`] says passes through here, so that it stays in order with the campaign's beginning.
impl Handler<Inputs<ToLeases>> for Process {
    type Result = ();

    fn handle(&mut self, Inputs(messages): Inputs<ToLeases>, _: &mut Self::Context) {
        messages.into_iter().for_each(|message| self.sub_actors.post.to_leases(message));
    }
}

#[cfg(feature = "sim")]
impl Handler<Pause> for Process {
    type Result = ();

    fn handle(&mut self, pause: Pause, context: &mut Self::Context) {
        self.sub_actors.pause(pause);
        pause.hold::<Self>(context);
    }
}

impl Handler<Departed> for Process {
    type Result = ();

    fn handle(&mut self, Departed(name): Departed, _: &mut Self::Context) {
        self.ending.begin(Error::Crashed { part: name });
    }
}

impl Handler<Stop> for Process {
    type Result = ();

    fn handle(&mut self, _: Stop, _: &mut Self::Context) {
        self.ending.begin(Error::Stopped);
    }
}
