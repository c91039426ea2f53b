//! The pieces that walkers want of this node.

use std::collections::BTreeMap;

use super::Effect;
use crate::base::id::NodeId;
use crate::base::time::mix;
use crate::machine::data::presence::{Delivery, Piece, Presence, Want};
use crate::machine::data::record::{Audience, Author, Body};

/// Each voter has a channel of its own. Walkers without a seat share this many, from the top.
const SHARED_CHANNELS: u64 = 16;

#[derive(Debug)]
struct Order {
    walker: NodeId,
    /// Of the presence that it came in.
    author: Author,
    /// `None` once the walk is over, so that the last piece is not carried for the rest of the era.
    want: Option<Want>,
    is_filled: bool,
}

/// The latest want in each channel.
#[derive(Debug, Default)]
pub(super) struct Orders(BTreeMap<u16, Order>);

impl Orders {
    /// Takes what `presence` wants of node `me`. A voter has a `place` in the era's list.
    pub(super) fn hear(&mut self, me: NodeId, author: &Author, presence: &Presence, place: Option<usize>) {
        let walker = presence.node;
        let want = presence.wants.iter().find(|want| want.source == me).copied();
        let channel =
            place.map_or(u16::MAX - (mix(0, walker.0) % SHARED_CHANNELS) as u16, |place| place as u16);
        let is_news = match self.0.get(&channel).filter(|known| known.walker == walker) {
            Some(known) => {
                let is_of_store = known.author.incarnation.store == author.incarnation.store;
                known.want != want && (!is_of_store || known.author.version() < author.version())
            }
            None => want.is_some(),
        };
        if is_news {
            self.0.insert(channel, Order { walker, author: *author, want, is_filled: false });
        }
    }

    /// Publishes what `show` gives for each new want. A want for which it gives nothing waits.
    pub(super) fn fill(&mut self, show: impl Fn(&Want) -> Option<Piece>, effects: &mut Vec<Effect>) {
        for (&channel, order) in self.0.iter_mut().filter(|(_, order)| !order.is_filled) {
            let piece = order.want.as_ref().and_then(&show);
            order.is_filled = piece.is_some() == order.want.is_some();
            if order.is_filled {
                let audience =
                    if piece.is_some() { Audience::Node(order.walker) } else { Audience::Everyone };
                effects
                    .push(Effect::Publish(Body::Delivery(Box::new(Delivery { channel, piece })), audience));
            }
        }
    }
}
