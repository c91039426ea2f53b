//! When a request to write may leave while updates are still on their way to the store.
//!
//! A leader's own vote then goes to its disk while the other voters store theirs, which saves a decision
//! one flush in a row.
//!
//! # Why that is safe
//!
//! A request to write rests on two things that its sender must not forget. One is its ballot, which it
//! must never use for other values. The other is its own votes for the attempt's earlier requests, which it
//! has counted. It does not rest on the sender's vote for this very request: if a crash loses that vote,
//! the request has simply not reached that acceptor. The attempt counts the vote at once, but all that
//! follows from the count waits for it here, be that the next write or the decision.

#[cfg(test)]
use crate::machine::alpha::ladder::mutant::Mutant;
use crate::machine::data::batch::Batch;
use crate::machine::data::packet::{Item, Packet};
use crate::machine::data::record::{Body, Record};
use crate::machine::data::rung::Rung;
use crate::machine::data::stored::{SpaceUpdate, Update};
use crate::machine::data::vote::{Ballot, Vote};

/// Whether `packet` has only requests to write, and none of them rests on one of the `pending` updates.
#[inline]
pub(super) fn is_safe(packet: &Packet, pending: &[Update]) -> bool {
    let may_leave = |item: &Item| {
        let Item::Record(record) = item else { return false };
        let Body::Write { rung, batch } = &record.body else { return false };
        pending.iter().all(|update| is_independent(record, rung, batch, update))
    };
    !packet.items.is_empty() && packet.items.iter().all(may_leave)
}

/// Only the updates that are listed here are overtaken. Any other may be a ballot, a seat or the like.
fn is_independent(write: &Record, rung: &Rung, batch: &Batch, update: &Update) -> bool {
    #[cfg(test)]
    if Mutant::HastyWrites.is_active() {
        return true;
    }
    let (instances, ballot) = (batch.instances(), Ballot { round: rung.round(), owner: write.author.id });
    let is_for_this_write = |vote: &Vote| vote.ballot == ballot && vote.rung() == Some(rung);
    match update {
        Update::In(space, _) if *space != write.space => false,
        Update::In(_, SpaceUpdate::Votes(_, page, votes)) => {
            let mut in_its_instances =
                votes.iter().filter(|vote| vote.instances().mask.overlaps(instances.mask));
            *page != instances.page || in_its_instances.all(is_for_this_write)
        }
        Update::In(_, SpaceUpdate::Decided(_) | SpaceUpdate::Floor(_)) => true,
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::id::NodeId;
    use crate::base::topic::TopicKind;
    use crate::machine::data::batch::batch;
    use crate::machine::data::instances::InstanceSet;
    use crate::machine::data::page::Page;
    use crate::machine::data::record::record;
    use crate::machine::data::space::{Space, topic};
    use crate::machine::data::vote::Held;

    const BALLOT: Ballot = Ballot { round: 2, owner: NodeId(1) };

    fn write() -> Item {
        Item::Record(record(1, 0, Body::Write { rung: Rung::new(&[2]).unwrap(), batch: batch(7, "a") }))
    }

    fn vote(ballot: Ballot, rounds: &[u32], instance: u64) -> Update {
        let held = Rung::new(rounds).map(|rung| Held::Values(rung, batch(instance, "a")));
        let vote = Vote { ballot, held: held.unwrap_or(Held::Nothing(InstanceSet::of(instance))) };
        Update::In(Space::Default, SpaceUpdate::Votes(0, Page::of(instance), [vote].into()))
    }

    fn overtakes(update: Update) -> bool {
        is_safe(&Packet::unlinked(Default::default(), write()), &[update, vote(BALLOT, &[2], 7)])
    }

    #[test]
    fn a_write_overtakes_its_own_vote_and_what_is_of_other_instances() {
        assert!(overtakes(vote(BALLOT, &[2], 7)));
        assert!(overtakes(vote(BALLOT, &[], 8)));
        assert!(overtakes(vote(BALLOT, &[], 7 + Page::LEN)));
        assert!(overtakes(Update::In(Space::Default, SpaceUpdate::Decided(batch(6, "b")))));
    }

    #[test]
    fn a_write_waits_for_its_ballot_and_for_the_votes_that_it_has_counted() {
        assert!(!overtakes(Update::In(Space::Default, SpaceUpdate::Promise(0, Page::FIRST.block(), BALLOT))));
        assert!(!overtakes(vote(BALLOT, &[], 7)));
        assert!(!overtakes(vote(BALLOT, &[1, 2], 7)));
        assert!(!overtakes(vote(Ballot { owner: NodeId(2), ..BALLOT }, &[2], 7)));
    }

    #[test]
    fn a_write_waits_for_seats_and_other_spaces() {
        assert!(!overtakes(Update::Voter(NodeId(2), Some(Default::default()))));
        let other = Space::Topic(topic("other", TopicKind::Instances, false));
        assert!(!overtakes(Update::In(other, SpaceUpdate::Decided(batch(6, "b")))));
    }

    #[test]
    fn nothing_leaves_with_a_write() {
        let items = [write(), Item::Decided(Space::Default, batch(6, "b"))].into_iter().collect();
        assert!(!is_safe(&Packet { items, ..Packet::default() }, &[vote(BALLOT, &[2], 7)]));
    }
}
