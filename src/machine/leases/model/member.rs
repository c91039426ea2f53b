//! One node: the real lease machine, with a clock, a store and an application.

use std::time::Duration;

use crate::base::id::Instance;
use crate::base::lease::{MAX_CLOCK_RATIO, Token};
use crate::base::time::Time;
use crate::base::topic::TopicKind;
use crate::base::value::Value;
use crate::machine::config::Config;
use crate::machine::data::incarnation::{CommitCount, Incarnation};
use crate::machine::data::lease::Terms;
use crate::machine::data::record::{Body, Record, record};
use crate::machine::data::space::{TopicId, topic};
use crate::machine::data::stored::{Stored, Update};
use crate::machine::leases::mutant::Mutant;
use crate::machine::leases::{CampaignId, Hold, LeaseReport, Leases, LeasesOutbox};

const LEASE_MILLIS: u32 = 1000;
/// What a fast clock counts in one step of time. A slow one is slower by the whole ratio that is allowed, so
/// a slow holder's lease ends at the very instant at which a fast voter's support does.
const FAST_STEP: Duration = Duration::from_millis(LEASE_MILLIS as u64 / 2);

/// A value for a version of the election.
pub(super) type Proposal = (Instance, Vec<u8>);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Member {
    pub(super) id: usize,
    leases: Leases,
    is_fast: bool,
    now: Time,
    restarts: u64,
    stored_time: Duration,
    /// The latest record under each key, as a relay carries them. The renewal comes before its slates.
    pub(super) said: Vec<Record>,
    /// The latest.
    pub(super) proposal: Option<Proposal>,
    /// How many campaigns this incarnation has dropped. That is also the id of its present one.
    dropped: u16,
    pub(super) is_campaigning: bool,
    /// The application goes by this until it drops the campaign. News of a loss may always be late, so it has none.
    hold: Option<Hold>,
}

impl Member {
    pub(super) fn new(config: &Config, is_fast: bool) -> Self {
        Self::start(config, is_fast, 0, Duration::ZERO)
    }

    fn start(config: &Config, is_fast: bool, restarts: u64, stored_time: Duration) -> Self {
        let incarnation = Incarnation { number: CommitCount(restarts), ..Incarnation::NONE };
        let stored = Stored { lease_time: stored_time, ..Stored::default() };
        let mut member = Self {
            id: config.id.0 as usize,
            leases: Leases::new(config, incarnation, &stored),
            is_fast,
            now: Time(0),
            restarts,
            stored_time,
            said: Vec::new(),
            proposal: None,
            dropped: 0,
            is_campaigning: false,
            hold: None,
        };
        member.tick();
        member
    }

    pub(super) fn restart(&mut self, config: &Config) {
        let restarts = self.restarts + u64::from(!Mutant::SameIncarnation.is_active());
        let stored_time = if Mutant::NoRestartWait.is_active() { Duration::ZERO } else { self.stored_time };
        *self = Self::start(config, self.is_fast, restarts, stored_time);
    }

    /// The token of the lease that the application holds at this instant.
    pub(super) fn token(&self) -> Option<Token> {
        self.hold.filter(|hold| self.now < hold.until).map(|hold| hold.token)
    }

    /// How many this incarnation has made.
    pub(super) fn renewals(&self) -> u64 {
        match self.said.first().map(|record| &record.body) {
            Some(Body::Renewal(renewal)) => renewal.number.0,
            _ => 0,
        }
    }

    /// Only its clock moves, as in a process that is paused.
    pub(super) fn let_time_pass(&mut self) {
        self.now = self.now + if self.is_fast { FAST_STEP } else { FAST_STEP.div_f64(MAX_CLOCK_RATIO) };
    }

    pub(super) fn campaign(&mut self) {
        let terms = Terms { election: election(), lease_millis: LEASE_MILLIS, priority: 0 };
        self.leases.campaign(CampaignId(self.dropped), terms, Value::new(b""));
        self.is_campaigning = true;
    }

    pub(super) fn resign(&mut self) {
        self.leases.resign(CampaignId(self.dropped), &mut LeasesOutbox::default());
    }

    pub(super) fn drop_campaign(&mut self) {
        self.leases.withdraw(CampaignId(self.dropped));
        self.dropped += 1;
        self.is_campaigning = false;
        self.hold = None;
    }

    pub(super) fn hear(&mut self, records: &[Record]) {
        records.iter().for_each(|record| self.leases.hear(record, self.now, &mut LeasesOutbox::default()));
    }

    pub(super) fn learn(&mut self, (version, value): &Proposal) {
        self.leases.learn(election(), *version, value);
    }

    pub(super) fn tick(&mut self) {
        let mut out = LeasesOutbox::default();
        self.leases.tick(self.now, &mut out);
        for update in out.updates {
            let Update::LeaseTime(time) = update else { panic!("the model does not store {update:?}") };
            self.stored_time = time;
        }
        for body in out.records {
            let new = Record::clone(&record(self.id as u64, 0, body));
            self.said.retain(|old| old.key() != new.key());
            self.said.push(new);
        }
        self.said.sort_by_key(|record| {
            (!matches!(record.body, Body::Renewal(_)), record.body.kind() as u8, record.key().channel)
        });
        if let Some((_, version, value)) = out.proposals.pop() {
            self.proposal = Some((version, value));
        }
        for report in out.reports {
            if let LeaseReport::Held(_, hold) = report {
                self.hold = Some(hold);
            }
        }
    }
}

fn election() -> TopicId {
    topic("dispatcher", TopicKind::Election, false)
}
