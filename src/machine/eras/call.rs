//! One call of the application: a change of the rule, or just a poll of the voters.
//!
//! Once an era is chosen there is no way back, so a call first makes sure that the hand-over can end. It calls a
//! roll, and proposes only when wide sets of both rules have answered and any joiner has copied the state.

use std::time::Duration;

use super::Effect;
use super::company::Company;
use super::plan::{Edit, Plan};
use super::succession::{Succession, wide_sets};
use crate::base::id::{IdSet, NodeId};
use crate::base::members::ChangeError;
use crate::base::time::Time;
use crate::machine::config::Config;
use crate::machine::data::era::{Charter, Cover, Era, EraName, Seating};
use crate::machine::data::incarnation::StoreId;
use crate::machine::data::presence::{Presence, Roll, Stage, Ticket};

/// Numbers a node's calls.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct CallId(pub(crate) u64);

/// The voters that an operator gives up.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Loss {
    Of(Vec<NodeId>),
    OfAllBut(Vec<NodeId>),
}

/// What the application asks for.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Wish {
    pub(crate) call: CallId,
    /// `None` for a poll.
    pub(crate) edit: Option<Edit>,
    pub(crate) loss: Option<Loss>,
    /// How long to wait for answers, if not the default.
    pub(crate) patience: Option<Duration>,
}

/// What a call may look at.
pub(super) struct Situation<'a> {
    pub(super) succession: &'a Succession,
    pub(super) company: &'a Company,
    /// Those of the latest era.
    pub(super) voters: Seating,
    /// How many more are known than its rule allows.
    pub(super) surplus: usize,
}

/// What a call does next.
pub(super) enum Move {
    Wait,
    Begin(Effect),
    End(Result<(), ChangeError>),
}

/// The latest answer of the node that is to join.
#[derive(Clone, Copy, Debug)]
struct Joiner {
    store: StoreId,
    stage: Stage,
    has_copied: bool,
}

#[derive(Debug)]
pub(super) struct Call {
    wish: Wish,
    me: NodeId,
    /// The era that it was made in.
    era: EraName,
    /// Whether another node has answered in that era. Until then, this one may only be behind.
    is_answered: bool,
    ticket: Ticket,
    patience: Duration,
    until: Time,
    joiner: Option<Joiner>,
    /// The era that it has proposed or decreed.
    next: Option<EraName>,
}

impl Call {
    pub(super) fn new(wish: Wish, ticket: Ticket, config: &Config, now: Time) -> Self {
        let patience = wish.patience.unwrap_or(config.timing.default_roll_time());
        Self {
            wish,
            me: config.id,
            era: config.era,
            is_answered: false,
            ticket,
            patience,
            until: now + patience,
            joiner: None,
            next: None,
        }
    }

    pub(super) fn id(&self) -> CallId {
        self.wish.call
    }

    pub(super) fn is_change(&self) -> bool {
        self.wish.edit.is_some()
    }

    pub(super) fn roll(&self) -> Option<Roll> {
        self.next
            .is_none()
            .then_some(Roll { ticket: self.ticket, joiner: self.wish.edit.and_then(Edit::joiner) })
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.next.is_none().then_some(self.until)
    }

    /// Whether voter `id` has answered, if this is a poll.
    pub(super) fn has_reached(&self, id: NodeId, company: &Company) -> Option<bool> {
        (!self.is_change()).then(|| self.is_willing(id, company))
    }

    /// A joiner with much to copy says something with each piece, and is waited for as long as it does.
    pub(super) fn hear(&mut self, store: StoreId, presence: &Presence, now: Time) {
        self.is_answered |= presence.node != self.me && presence.answers.contains(&self.ticket);
        if self.roll().is_some_and(|roll| roll.joiner == Some(presence.node))
            && presence.answers.contains(&self.ticket)
        {
            self.joiner = Some(Joiner { store, stage: presence.stage, has_copied: presence.has_copied });
            if !presence.has_copied {
                self.until = now + self.patience;
            }
        }
    }

    pub(super) fn advance(&mut self, situation: &Situation<'_>, now: Time) -> Move {
        let (chain, is_overdue) = (situation.succession.chain(), now >= self.until);
        let Some(edit) = self.wish.edit else {
            let have_all_answered = self.knows_all_voters(situation)
                && situation.voters.ids().all(|id| self.is_willing(id, situation.company));
            return if have_all_answered || is_overdue { Move::End(Ok(())) } else { Move::Wait };
        };
        if !self.is_answered && self.next.is_none() {
            self.era = chain.name();
        }
        if chain.name() != self.era {
            return match self.next.filter(|&next| chain.includes(next)) {
                Some(_) if situation.succession.passage().is_complete => Move::End(Ok(())),
                Some(_) => Move::Wait,
                None => Move::End(Err(ChangeError::Overtaken)),
            };
        }
        if self.next.is_some() {
            return Move::Wait;
        }
        match self.draft(edit, situation) {
            // A voter is lost, or left off the first list, only if it has had the whole time to answer.
            Ok(_) if (self.wish.loss.is_some() || !self.knows_all_voters(situation)) && !is_overdue => {
                Move::Wait
            }
            Ok(era) => {
                self.next = Some(era.name);
                Move::Begin(if matches!(era.charter.cover, Cover::Wide { .. }) {
                    Effect::Propose(era)
                } else {
                    Effect::Decree(era)
                })
            }
            // A node that has just started may yet learn of another voter or a later era.
            Err(ChangeError::UnknownVoter { .. } | ChangeError::UnknownSeats { .. })
                if !is_overdue && !self.knows_all_voters(situation) =>
            {
                Move::Wait
            }
            Err(error) if error.is_transient() && !is_overdue => Move::Wait,
            Err(error) => Move::End(Err(error)),
        }
    }

    /// The next era, if the answers so far allow it.
    fn draft(&self, edit: Edit, situation: &Situation<'_>) -> Result<Era, ChangeError> {
        let Situation { succession, company, voters, surplus } = situation;
        let (config, latest) = (succession.config(), succession.chain().latest());
        let is_complete = succession.passage().is_complete;
        // Until a hand-over has ended, its sources may have state that no voter has.
        let mut holders = voters.clone();
        holders.0.extend(
            latest.filter(|_| !is_complete).into_iter().flat_map(|era| {
                era.charter.sources.0.clone().into_iter().filter(|&(id, _)| !voters.has_id(id))
            }),
        );
        let lost = self.lost_among(&holders, situation)?;
        let plan = latest
            .map_or_else(|| Plan::of_first(&config.rules, voters), |era| Plan(era.charter.lanes.clone()));

        let wide = wide_sets(&config.rules, *surplus);
        let entered = voters.ids().filter(|&id| company.answer_of(id, self.ticket) == Some(Stage::Entered));
        let (in_reach, needed) = wide.reach(&entered.collect());
        let no_wide_set =
            if is_complete { ChangeError::NoWideSet { in_reach, needed } } else { ChangeError::UnderWay };
        let Plan(lanes) = match plan.edited(edit, &lost) {
            Err(_) if in_reach < needed && lost.is_empty() && !self.knows_all_voters(situation) => {
                Err(no_wide_set.clone())
            }
            plan => plan,
        }?;
        let (sources, cover) = if in_reach >= needed {
            (voters.clone(), Cover::Wide { surplus: (*surplus).try_into().unwrap_or(u16::MAX) })
        } else if let Some(loss) = &self.wish.loss {
            if matches!(loss, Loss::Of(_))
                && !self.knows_all_voters(situation)
                && !wide.is_enough(&holders.ids().collect())
            {
                let limit = config.rules.voter_limit().unwrap_or_default();
                return Err(ChangeError::UnknownSeats { known: voters.0.len(), limit });
            }
            holders.0.retain(|id, _| !lost.contains(id));
            if let Some(id) = holders.ids().find(|&id| !self.is_willing(id, company)) {
                return Err(ChangeError::NotInReach { id });
            }
            (holders, Cover::All { lost })
        } else {
            return Err(no_wide_set);
        };

        let joiner = edit.joiner().map(|id| self.store_of_joiner(id, &sources)).transpose()?;
        let store_of = |id| voters.0.get(&id).copied().unwrap_or(joiner);
        let seated = lanes.iter().flatten().flat_map(|site| &site.voters).map(|&id| (id, store_of(id)));
        let charter = Charter { after: self.era, voters: Seating(seated.collect()), lanes, sources, cover };
        let era = Era::try_from(charter)
            .and_then(|era| Config { rules: era.rules.clone(), ..config.clone() }.validate().map(|()| era))
            .map_err(|error| ChangeError::ImpossibleRule { advice: error.to_string() })?;
        let is_ready = |&id: &NodeId| Some(id) == edit.joiner() || self.is_willing(id, company);
        let ready: IdSet = era.charter.voters.ids().filter(is_ready).collect();
        match era.rules.wide().reach(&ready) {
            (in_reach, needed) if in_reach < needed => Err(ChangeError::NoWideSetAfter { in_reach, needed }),
            _ => Ok(era),
        }
    }

    /// Those of `holders` that the operator gives up.
    fn lost_among(&self, holders: &Seating, situation: &Situation<'_>) -> Result<Vec<NodeId>, ChangeError> {
        let Some(loss @ (Loss::Of(named) | Loss::OfAllBut(named))) = &self.wish.loss else {
            return Ok(Vec::new());
        };
        if let Some(&id) = named.iter().find(|&&id| !holders.has_id(id)) {
            let may_be_a_voter = matches!(loss, Loss::OfAllBut(_)) && !self.knows_all_voters(situation);
            return Err(if may_be_a_voter {
                ChangeError::NotInReach { id }
            } else {
                ChangeError::UnknownVoter { id }
            });
        }
        let lost =
            Vec::from_iter(holders.ids().filter(|id| named.contains(id) == matches!(loss, Loss::Of(_))));
        match lost.iter().find(|&&id| situation.company.answer_of(id, self.ticket).is_some()) {
            Some(&id) => Err(ChangeError::InReach { id }),
            None => Ok(lost),
        }
    }

    fn store_of_joiner(&self, id: NodeId, sources: &Seating) -> Result<StoreId, ChangeError> {
        match self.joiner {
            Some(Joiner { stage: Stage::Unwilling, .. }) => Err(ChangeError::NotAJoiner { id }),
            // A roster follows one store for each id.
            Some(Joiner { store, .. }) if sources.has_id(id) && !sources.has(id, store) => {
                Err(ChangeError::AlreadyVoter { id })
            }
            Some(Joiner { store, has_copied: true, .. }) => Ok(store),
            _ => Err(ChangeError::JoinerAbsent { id }),
        }
    }

    fn is_willing(&self, id: NodeId, company: &Company) -> bool {
        company.answer_of(id, self.ticket).is_some_and(|stage| stage != Stage::Unwilling)
    }

    /// Under "at most N" there may be voters that this node has not met.
    fn knows_all_voters(&self, situation: &Situation<'_>) -> bool {
        let rules = &situation.succession.config().rules;
        !rules.is_assumed() && rules.voter_limit().is_none_or(|limit| situation.voters.0.len() >= limit)
    }
}
