//! What the application asks of the process.

use actix::{AsyncContext, Handler, Message};
use tokio::sync::{oneshot, watch};

use super::Process;
use super::book::Wanted;
use super::candidacy::Candidacy;
use super::clients::{Replier, Target};
use super::journal::Reader;
use super::waiters::Reply;
use super::watches::{Findings, Revision, Selection};
use crate::base::id::Instance;
use crate::base::members::Membership;
use crate::base::value::Value;
use crate::machine::data::lease::{Tenure, Terms};
use crate::machine::data::probe::Ask;
use crate::machine::data::space::TopicId;
use crate::machine::eras::Wish;
use crate::machine::wiring::{ToLeases, ToRelay, Wires};

/// Is answered once the wanted instances are decided here.
pub(crate) struct Await(pub(crate) Target, pub(crate) Wanted, pub(crate) Reply);

/// Asks for the stored rivals of an instance.
pub(crate) struct GetRivals(pub(crate) Target, pub(crate) Instance, pub(crate) Replier<Vec<Value>>);

/// Asks for the journal's entries after a position.
pub(crate) struct ReadJournal(pub(crate) Target, pub(crate) u64, pub(crate) Reader);

/// Is answered once the floor is stored.
pub(crate) struct RetireBelow(pub(crate) Target, pub(crate) Instance, pub(crate) Replier<()>);

/// Is answered with a version of a setting that is late enough. The process gives it its ticket.
pub(crate) struct CatchUp(pub(crate) Target, pub(crate) Ask, pub(crate) Replier<Instance>);

/// Asks for stored settings or claims: at once, or when they have changed `after` a revision.
pub(crate) struct Read {
    pub(crate) target: Target,
    pub(crate) selection: Selection,
    pub(crate) after: Option<Revision>,
    pub(crate) reply: oneshot::Sender<Findings>,
}

/// Begins a campaign with this payload.
pub(crate) struct Campaign(
    pub(crate) Target,
    pub(crate) Terms,
    pub(crate) Value,
    pub(crate) Replier<Candidacy>,
);

/// Asks for a channel with an election's leader.
pub(crate) struct Observe(
    pub(crate) Target,
    pub(crate) TopicId,
    pub(crate) Replier<watch::Receiver<Option<Tenure>>>,
);

/// Asks for each election's leader, where one is heard.
pub(crate) struct ListLeaders(pub(crate) Replier<Vec<(TopicId, Tenure)>>);

/// Is answered when a change of the voters, or a poll, is over.
pub(crate) struct ChangeMembers(pub(crate) Wish, pub(crate) Replier<Membership>);

/// Is answered with the membership, once that is stored.
pub(crate) struct ListMembers(pub(crate) Replier<Membership>);

/// Asks for a channel that tells when the membership may have changed.
pub(crate) struct WatchMembers(pub(crate) Replier<watch::Receiver<()>>);

/// Makes each type a message that is answered through its own channel, and gives the process its handler.
macro_rules! requests {
    ($process:ident, $context:ident; $($request:ident $fields:tt => $handling:block)*) => {$(
        impl Message for $request {
            type Result = ();
        }

        impl Handler<$request> for Process {
            type Result = ();

            fn handle(&mut $process, $request $fields: $request, $context: &mut Self::Context) $handling
        }
    )*};
}

requests! {
    self, _context;
    Await(target, wanted, reply) => { self.clients.wait_for(&target, wanted, reply) }
    GetRivals(target, instance, reply) => {
        drop(reply.send(self.clients.book_for(&target).and_then(|book| book.rivals(instance))));
    }
    ReadJournal(target, position, reader) => {
        match self.clients.book_for(&target) {
            Ok(book) => book.read_journal(position, reader),
            Err(error) => drop(reader.send(Err(error))),
        }
    }
    RetireBelow(target, floor, reply) => {
        if self.clients.wait_for_floor(&target, floor, reply) {
            self.sub_actors.post.to_relay(ToRelay::Retire(target.space, floor));
            self.sub_actors.post.send();
        }
    }
    CatchUp(target, ask, reply) => {
        for abandoned in self.clients.probing.take_abandoned() {
            self.sub_actors.post.to_relay(ToRelay::Abandon(abandoned));
        }
        if let Some(ask) = self.clients.wait_for_probe(&target, ask, reply) {
            self.sub_actors.post.to_relay(ToRelay::Probe(ask));
        }
    }
    Read { target, selection, after, reply } => { self.clients.read(&target, selection, after, reply) }
    Campaign(target, terms, payload, reply) => {
        let added = self.clients.book_for(&target).and_then(|_| self.elections.add_campaign());
        drop(reply.send(added.map(|(id, fortune)| {
            self.sub_actors.post.to_leases(ToLeases::Campaign(id, terms, payload));
            let (process, clock) = (_context.address(), self.sub_actors.lease_clock);
            Candidacy { id, process, clock, fortune, has_resigned: false.into() }
        })));
    }
    Observe(target, election, reply) => {
        drop(reply.send(self.clients.check_type(&target).map(|()| self.elections.observe(election))));
    }
    ListLeaders(reply) => { drop(reply.send(Ok(self.elections.leaders()))) }
    ChangeMembers(wish, reply) => {
        if let Some(wish) = self.changes.begin(wish, reply) {
            self.sub_actors.post.to_relay(ToRelay::Wish(Box::new(wish)));
        }
    }
    ListMembers(reply) => { self.sub_actors.post.to_relay(ToRelay::ListMembers(self.changes.add(reply))) }
    WatchMembers(reply) => { drop(reply.send(Ok(self.changes.moved.subscribe()))) }
}
