//! A walk: how a node takes all of one source's state, piece by piece, while that state moves on.
//!
//! # Why a walk misses nothing
//!
//! State only moves one way: from an inherited value to a decision, and from a decision to a floor. The walk goes
//! the same way, so whatever leaves a span before the walk comes to it has gone to a later one. A claim's floor is
//! its topic's, so claims come before topics. Any other floor comes in the same piece as the decisions above it.
//!
//! What the source gains meanwhile may land in a span that has been passed. So a walk is worth only what the source
//! has stated in its first piece.

#[cfg(test)]
use super::mutant::Mutant;
use crate::base::id::{Instance, NodeId};
use crate::machine::data::passage::Slot;
use crate::machine::data::presence::{Piece, Span, Statement, Ticket, Want};
use crate::machine::data::space::Space;
use crate::machine::relay::Ledgers;

/// A correct source splits a span at most 16 ways and 16 deep, in each of 16 spaces. Beyond this, a walk begins again.
const MAX_SPANS: usize = 4096;

/// One walk. Send its [`want`](Self::want), merge the piece that answers it, and then [`take`](Self::take) that.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Walk {
    source: NodeId,
    /// What is left. The last is asked for.
    spans: Vec<Span>,
    ticket: Ticket,
    statement: Option<Statement>,
}

impl Walk {
    pub(crate) fn new(source: NodeId, ticket: Ticket) -> Self {
        let default = Span::Instances(Space::Default, 0, Instance::MAX);
        let spans = [default, Span::Topics, Span::Claims, Span::Legacy(Slot::default())];
        #[cfg(test)]
        let spans = if Mutant::DecisionsFirst.is_active() { [3, 1, 2, 0].map(|i| spans[i]) } else { spans };
        Self { source, spans: spans.into(), ticket, statement: None }
    }

    pub(crate) fn want(&self) -> Option<Want> {
        Some(Want { source: self.source, ticket: self.ticket, span: *self.spans.last()? })
    }

    pub(crate) fn is_answered_by(&self, piece: &Piece) -> bool {
        piece.ticket == self.ticket
    }

    /// Moves on past `piece`, and asks for the next under `ticket`. At the end, returns what the walk is worth.
    pub(crate) fn take(&mut self, piece: &Piece, ledgers: &Ledgers, ticket: Ticket) -> Option<Statement> {
        #[cfg(test)]
        self.statement.take_if(|_| Mutant::LateStatement.is_active());
        self.statement.get_or_insert_with(|| piece.statement.clone());
        self.ticket = ticket;
        self.spans.pop();
        let lacks = |&&(span, hash): &&(Span, Option<u64>)| !ledgers.has(span, hash);
        self.spans.extend(piece.content.parts.iter().rev().filter(lacks).map(|&(span, _)| span));
        if self.spans.len() > MAX_SPANS {
            *self = Self::new(self.source, ticket);
        }
        self.statement.take_if(|_| self.spans.is_empty())
    }
}
