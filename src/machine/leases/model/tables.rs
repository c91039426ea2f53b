//! Gives numbers to members, messages, proposals and tokens, so that a state of the whole system is a few
//! numbers. The real code runs only once for each member and input.

use std::time::Duration;

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::case::Case;
use super::member::{Member, Proposal};
use crate::base::id::Instance;
use crate::base::lease::Token;
use crate::machine::config::{Config, config};
use crate::machine::data::record::Record;
use crate::machine::leases::mutant::{self, Mutant};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct MemberId(u32);

/// Names all that one node had said last, at some moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct MessageId {
    pub(super) from: u8,
    number: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct ProposalId {
    pub(super) version: Instance,
    number: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct TokenId(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Input {
    /// One step of time passes. A bidder may sleep through it.
    Step,
    Wake,
    Campaign,
    Resign,
    Drop,
    Restart,
    Hear(MessageId),
    Learn(ProposalId),
}

/// What the rest of the system sees of a member.
#[derive(Clone, Copy, Debug)]
pub(super) struct Outside {
    pub(super) said: Option<MessageId>,
    pub(super) proposal: Option<ProposalId>,
    pub(super) token: Option<TokenId>,
    pub(super) is_campaigning: bool,
}

pub(super) struct Tables {
    case: Case,
    mutant: Option<Mutant>,
    configs: Vec<Config>,
    members: IndexSet<Member, FxBuildHasher>,
    /// That of each member.
    outsides: Vec<Outside>,
    messages: IndexSet<Vec<Record>, FxBuildHasher>,
    proposals: IndexSet<Proposal, FxBuildHasher>,
    tokens: IndexSet<Token, FxBuildHasher>,
    transitions: FxHashMap<(MemberId, Input), Option<MemberId>>,
}

impl Tables {
    pub(super) fn new(case: &Case, mutant: Option<Mutant>) -> Self {
        let configure = |id| {
            let mut config = config(id as u64, &case.quorum);
            config.voter = id < case.voters;
            // A try then lasts half a lease time, so that a slow bidder's outlives one step.
            config.timing.retry = Duration::from_millis(100);
            config
        };
        Self {
            case: case.clone(),
            mutant,
            configs: (0..case.nodes()).map(configure).collect(),
            members: IndexSet::default(),
            outsides: Vec::new(),
            messages: IndexSet::default(),
            proposals: IndexSet::default(),
            tokens: IndexSet::default(),
            transitions: FxHashMap::default(),
        }
    }

    pub(super) fn start(&mut self, node: usize, is_fast: bool) -> MemberId {
        self.number(Member::new(&self.configs[node], is_fast))
    }

    pub(super) fn outside(&self, member: MemberId) -> Outside {
        self.outsides[member.0 as usize]
    }

    pub(super) fn token(&self, token: TokenId) -> Token {
        self.tokens[token.0 as usize]
    }

    /// What `member` becomes, unless that takes more renewals than the case allows.
    pub(super) fn after(&mut self, member: MemberId, input: Input) -> Option<MemberId> {
        if let Some(&known) = self.transitions.get(&(member, input)) {
            return known;
        }
        let mut next = self.members[member.0 as usize].clone();
        mutant::ACTIVE.set(self.mutant);
        self.apply(&mut next, input);
        mutant::ACTIVE.set(None);
        let next = (next.renewals() <= self.case.renewals(next.id)).then(|| self.number(next));
        self.transitions.insert((member, input), next);
        next
    }

    fn apply(&self, member: &mut Member, input: Input) {
        match input {
            Input::Step => member.let_time_pass(),
            Input::Wake => {}
            Input::Campaign => member.campaign(),
            Input::Resign => member.resign(),
            Input::Drop => member.drop_campaign(),
            Input::Restart => member.restart(&self.configs[member.id]),
            Input::Hear(message) => member.hear(&self.messages[message.number as usize]),
            Input::Learn(proposal) => member.learn(&self.proposals[proposal.number as usize]),
        }
        if input != Input::Step || !self.case.is_bidder(member.id) {
            member.tick();
        }
    }

    fn number(&mut self, member: Member) -> MemberId {
        let (number, is_new) = self.members.insert_full(member);
        if is_new {
            let member = &self.members[number];
            let said = (!member.said.is_empty()).then(|| MessageId {
                from: member.id as u8,
                number: self.messages.insert_full(member.said.clone()).0 as u32,
            });
            let proposal = member.proposal.clone().map(|proposal| ProposalId {
                version: proposal.0,
                number: self.proposals.insert_full(proposal).0 as u32,
            });
            let token = member.token().map(|token| TokenId(self.tokens.insert_full(token).0 as u32));
            self.outsides.push(Outside { said, proposal, token, is_campaigning: member.is_campaigning });
        }
        MemberId(number as u32)
    }
}
