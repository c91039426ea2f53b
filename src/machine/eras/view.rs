//! The voters as the application is shown them.

use super::Eras;
use super::succession::wide_sets;
use crate::base::id::{IdSet, NodeId};
use crate::base::members::{HandOver, Membership, Role};
use crate::machine::data::era::Cover;
use crate::machine::data::presence::Stage;

impl Eras {
    /// `is_in_reach` is asked about the other voters.
    pub(crate) fn membership(&self, is_in_reach: impl Fn(NodeId) -> bool) -> Membership {
        let (config, voters) = (self.succession.config(), self.voters());
        let role = self.role();
        let has_seat = matches!(role, Role::Voter | Role::Entering);
        let in_reach: IdSet =
            voters.ids().filter(|&id| if id == config.id { has_seat } else { is_in_reach(id) }).collect();
        let eras = self.succession.chain().after(0).iter();
        Membership {
            era: config.era.number().into(),
            k: config.rules.k(),
            voters: voters.ids().collect(),
            in_reach: in_reach.as_slice().to_vec(),
            may_fail: wide_sets(&config.rules, self.surplus)
                .spare(&in_reach)
                .filter(|_| config.has_wide_sets()),
            role,
            recovered_in: eras
                .clone()
                .rfind(|era| matches!(era.charter.cover, Cover::All { .. }))
                .map(|era| era.number().into()),
            rules: config.rules.clone(),
            hand_over: (!self.succession.passage().is_complete).then(|| self.hand_over()),
            assumed_lost: IdSet::from_iter(eras.flat_map(|era| era.assumed_lost()).copied())
                .as_slice()
                .to_vec(),
        }
    }

    fn role(&self) -> Role {
        let (config, store) = (self.succession.config(), self.succession.store());
        let mut eras = self.succession.chain().after(0).iter();
        match self.succession.passage().entered {
            _ if config.is_voter() => Role::Voter,
            _ if config.voter && self.succession.has_seat() => Role::Entering,
            _ if self.succession.has_seat() => Role::NonVoter,
            Some(_)
                if eras
                    .any(|era| era.involves(config.id, store) || era.assumed_lost().contains(&config.id)) =>
            {
                Role::Removed
            }
            None if config.voter => Role::Joiner,
            _ => Role::NonVoter,
        }
    }

    fn hand_over(&self) -> HandOver {
        let offered = self.company.all().flat_map(|presence| &presence.covers);
        let (sealed, entered): (IdSet, IdSet) =
            (offered.copied().collect(), self.company.at(Stage::Entered).collect());
        HandOver {
            sealed: sealed.as_slice().to_vec(),
            sealed_needed: self.succession.reach_of_cover(&sealed).1,
            entered: entered.as_slice().to_vec(),
            entered_needed: self.succession.config().rules.wide().reach(&entered).1,
        }
    }
}
