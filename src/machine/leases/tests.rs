//! Schedules that go wrong if one rule is left out. Records move only when a test moves them.

use std::sync::Arc;

use super::*;
use crate::base::id::NodeId;
use crate::base::lease::Reluctance;
use crate::base::topic::TopicKind;
use crate::machine::config::config;
use crate::machine::data::incarnation::CommitCount;
use crate::machine::data::lease::{
    Answer, Bid, CHANNEL_BIDDERS, CHANNEL_SUPPORTS, CHANNELS, Renewal, RenewalNumber, SLATE_BIDS, Serial,
    Serials, Slate,
};
use crate::machine::data::record::record;
use crate::machine::data::space::topic;
use crate::wire::MAX_ITEM_LEN;

const LEASE: u64 = 1000;

fn election() -> TopicId {
    topic("dispatcher", TopicKind::Election, false)
}

fn at(millis: u64) -> Time {
    Time(millis * 1000)
}

/// One lease machine under "2 of the voters 1 to 3". Any other id is a non-voter.
struct Member {
    id: u64,
    leases: Leases,
    stored: Stored,
    /// The latest of the first campaign.
    hold: Option<Hold>,
    proposals: Vec<(Instance, Vec<u8>)>,
}

/// What a member has published at one time.
type Said = Vec<Arc<Record>>;

impl Member {
    fn new(id: u64) -> Self {
        Self::start(id, 0, Stored::default())
    }

    fn start(id: u64, starts: u64, stored: Stored) -> Self {
        let incarnation = Incarnation { number: CommitCount(starts), ..Incarnation::NONE };
        let leases = Leases::new(&config(id, &Quorum::anchors([1, 2, 3])), incarnation, &stored);
        Self { id, leases, stored, hold: None, proposals: Vec::new() }
    }

    /// Its clock begins at 0 again.
    fn restart(self) -> Self {
        Self::start(self.id, 1, self.stored)
    }

    fn campaign(&mut self, id: u16, lease_millis: u64, millis: u64) -> Said {
        let terms = Terms { election: election(), lease_millis: lease_millis as u32, priority: 0 };
        self.leases.campaign(CampaignId(id), terms, Value::new(b""));
        self.hear(&[], millis)
    }

    /// Hears `records` and ticks.
    fn hear(&mut self, records: &[Arc<Record>], millis: u64) -> Said {
        let mut out = LeasesOutbox::default();
        // The second pass stands for the relay, which hands out a new bidder's slates again.
        records.iter().chain(records).for_each(|record| self.leases.hear(record, at(millis), &mut out));
        self.leases.tick(at(millis), &mut out);
        out.updates.into_iter().for_each(|update| self.stored.apply(update));
        self.proposals.extend(out.proposals.into_iter().map(|(_, version, value)| (version, value)));
        for report in out.reports {
            match report {
                LeaseReport::Held(_, hold) => self.hold = Some(hold),
                LeaseReport::Lost(_) => self.hold = None,
                LeaseReport::Ended(_) | LeaseReport::Leader(..) => {}
            }
        }
        out.records.into_iter().map(|body| record(self.id, 0, body)).collect()
    }

    /// Has two voters answer what it has `said`, with no delay. Returns what it says next.
    fn ask(&mut self, voters: &mut [Member; 2], said: &Said, millis: u64) -> Said {
        let answers: Said = voters.iter_mut().flat_map(|voter| voter.hear(said, millis)).collect();
        self.hear(&answers, millis)
    }

    /// Learns that its latest proposal is decided.
    fn win_version(&mut self, millis: u64) -> Said {
        let (version, value) = self.proposals.last().unwrap().clone();
        self.leases.learn(election(), version, &value);
        self.hear(&[], millis)
    }

    fn holds_at(&self, millis: u64) -> bool {
        self.hold.is_some_and(|hold| at(millis) < hold.until)
    }
}

fn answers(said: &Said) -> impl Iterator<Item = &Answer> {
    said.iter().flat_map(|record| if let Body::Answers(all) = &record.body { &all.answers[..] } else { &[] })
}

/// Whether a voter has `said` that it supports one of the first bids of node `id`.
fn supports(said: &Said, id: u64) -> bool {
    let mut to_id = answers(said).filter(|answer| answer.bidder.node == NodeId(id));
    to_id.any(|answer| (1..10).any(|serial| answer.supported.contains(Serial(serial))))
}

/// Node 4 leads from time 0, with the support of voters 1 and 2.
fn led_by_4() -> (Member, [Member; 2]) {
    let (mut leader, mut voters) = (Member::new(4), [1, 2].map(Member::new));
    let bid = leader.campaign(0, LEASE, 0);
    let backed = leader.ask(&mut voters, &bid, 0);
    leader.ask(&mut voters, &backed, 0);
    leader.win_version(0);
    assert!(leader.holds_at(0));
    (leader, voters)
}

#[test]
fn a_holder_counts_less_than_its_voters_by_the_ratio_of_clocks() {
    let (leader, [mut voter, _]) = led_by_4();
    assert_eq!(leader.hold.unwrap().until, at(800));
    let bid = Member::new(5).campaign(0, LEASE, 0);
    assert!(!supports(&voter.hear(&bid, LEASE - 1), 5));
    assert!(supports(&voter.hear(&[], LEASE), 5));
}

#[test]
fn a_support_counts_from_when_its_renewal_was_sent_however_late_or_often_it_comes() {
    let (mut leader, mut voters) = led_by_4();
    let renewal = leader.hear(&[], 250);
    let answers: Said = voters.iter_mut().flat_map(|voter| voter.hear(&renewal, 250)).collect();
    for millis in [700, 1000] {
        leader.hear(&answers, millis);
        assert_eq!(leader.hold.unwrap().until, at(250 + 800));
    }
}

#[test]
fn an_answer_to_an_earlier_incarnation_is_no_support() {
    let (mut candidate, mut voters) = (Member::new(4), [1, 2].map(Member::new));
    let bid = candidate.campaign(0, LEASE, 0);
    let answers: Said = voters.iter_mut().flat_map(|voter| voter.hear(&bid, 0)).collect();
    let mut restarted = candidate.restart();
    restarted.campaign(0, LEASE, 0);
    restarted.hear(&answers, 0);
    assert_eq!(restarted.proposals, []);
}

#[test]
fn a_restarted_voter_supports_nobody_for_the_longest_lease_that_it_had_supported() {
    let mut voter = Member::new(1);
    assert!(supports(&voter.hear(&Member::new(4).campaign(0, 60_000, 0), 0), 4));
    let mut voter = voter.restart();
    let bid = Member::new(5).campaign(0, 2000, 0);
    assert!(!supports(&voter.hear(&bid, 59_999), 5));
    assert_eq!(voter.leases.wait_left(at(59_999)), Some(Duration::from_millis(1)));
    assert!(supports(&voter.hear(&[], 60_000), 5));
}

#[test]
fn the_stored_lease_time_is_lowered_only_once_it_has_passed() {
    let mut voter = Member::new(1);
    voter.hear(&Member::new(4).campaign(0, 60_000, 0), 0);
    let mut voter = voter.restart();
    voter.hear(&[], 59_999);
    assert_eq!(voter.stored.lease_time, Duration::from_secs(60));
    voter.hear(&Member::new(5).campaign(0, 2000, 0), 60_000);
    assert_eq!(voter.stored.lease_time, Duration::from_secs(2));
}

#[test]
fn a_late_release_does_not_free_the_next_tenure_of_the_same_node() {
    let (mut leader, [mut voter, _]) = led_by_4();
    leader.leases.withdraw(CampaignId(0));
    let release = leader.hear(&[], 100);
    assert!(supports(&voter.hear(&leader.campaign(1, LEASE, 200), 200), 4));
    let rival = Member::new(5).campaign(0, LEASE, 0);
    assert!(!supports(&voter.hear(&[release, rival].concat(), 300), 5));
}

#[test]
fn a_better_and_shorter_bid_of_the_same_node_does_not_cut_a_support() {
    let (mut bidder, mut voter) = (Member::new(4), Member::new(1));
    assert!(supports(&voter.hear(&bidder.campaign(0, LEASE, 0), 0), 4));
    let terms = Terms { election: election(), lease_millis: 100, priority: 1 };
    bidder.leases.campaign(CampaignId(1), terms, Value::new(b""));
    let said = voter.hear(&bidder.hear(&[], 10), 10);
    assert_eq!(answers(&said).next().unwrap().supported, Serials::from_iter([Serial(1)]));
    assert!(!supports(&voter.hear(&Member::new(0).campaign(0, LEASE, 0), 500), 0));
}

#[test]
fn a_resigned_lease_keeps_its_support_until_it_is_dropped() {
    let (mut leader, [mut voter, _]) = led_by_4();
    leader.leases.resign(CampaignId(0), &mut LeasesOutbox::default());
    let (resigned, rival) = (leader.hear(&[], 100), Member::new(5).campaign(0, LEASE, 0));
    assert!(!supports(&voter.hear(&[resigned, rival].concat(), 100), 5));
    leader.leases.withdraw(CampaignId(0));
    assert!(supports(&voter.hear(&leader.hear(&[], 200), 200), 5));
}

#[test]
fn a_lapse_ends_a_lease_though_the_same_voters_support_it_again() {
    let (mut leader, mut voters) = led_by_4();
    let renewal = leader.hear(&[], 700);
    leader.ask(&mut voters, &renewal, 800);
    assert_eq!(leader.hold, None);
}

/// Another could have led with version 2 meanwhile, so the tokens would fall.
#[test]
fn a_bid_whose_support_has_lapsed_since_it_wrote_its_version_does_not_lead_with_that() {
    let (mut stalled, mut voters) = (Member::new(4), [1, 2].map(Member::new));
    let bid = stalled.campaign(0, LEASE, 0);
    stalled.ask(&mut voters, &bid, 0);
    let (version, value) = stalled.proposals[0].clone();

    stalled.hear(&[], 5000);
    let next_bid = stalled.hear(&[], 6000);
    stalled.ask(&mut voters, &next_bid, 6000);
    stalled.leases.learn(election(), version, &value);
    stalled.hear(&[], 6000);
    assert_eq!(stalled.hold, None);
    stalled.win_version(6000);
    assert_eq!(stalled.hold.unwrap().token.version(), 2);
}

#[test]
fn a_voter_with_a_namesake_supports_nobody() {
    let mut voter = Member::new(1);
    voter.leases.allow_for(Doubt { surplus: 0, namesake: true });
    assert!(!supports(&voter.hear(&Member::new(4).campaign(0, LEASE, 0), 0), 4));
    voter.leases.allow_for(Doubt::NONE);
    assert!(supports(&voter.hear(&[], 1), 4));
}

/// Node 4 has led and died, and node 5 leads now. Relays hand the last records of both to a voter that starts.
#[test]
fn the_last_renewal_of_a_former_leader_takes_no_support_from_the_present_one() {
    let last_words = |id, latest: Option<&(Instance, Vec<u8>)>| {
        let mut leader = Member::new(id);
        latest.iter().for_each(|(version, value)| leader.leases.learn(election(), *version, value));
        let bid = leader.campaign(0, LEASE, 0);
        let backed = leader.ask(&mut [1, 2].map(Member::new), &bid, 0);
        let slates = bid.into_iter().filter(|record| matches!(record.body, Body::Slate(_)));
        (Said::from_iter(slates.chain(backed)), leader.proposals.remove(0))
    };
    let (former, first) = last_words(4, None);
    let (present, (version, value)) = last_words(5, Some(&first));

    let [mut voter, mut candidate] = [3, 6].map(Member::new);
    for member in [&mut voter, &mut candidate] {
        member.leases.learn(election(), version, &value);
        assert!(!supports(&member.hear(&former, 0), 4));
    }
    assert!(supports(&voter.hear(&present, 1), 5));
    candidate.campaign(0, LEASE, 0);
    assert!(matches!(candidate.leases.progress(at(0)), Some(Progress::NoSupport { .. })));
    candidate.hear(&present, 1);
    assert_eq!(candidate.leases.progress(at(1)), Some(Progress::AwaitingVacancy { holder: NodeId(5) }));
}

#[test]
fn a_version_that_names_no_bid_is_passed_over() {
    let (mut candidate, mut voters) = (Member::new(4), [1, 2].map(Member::new));
    candidate.leases.learn(election(), 1, b"");
    let bid = candidate.campaign(0, LEASE, 0);
    candidate.ask(&mut voters, &bid, 0);
    candidate.win_version(0);
    assert_eq!(candidate.hold.unwrap().token.version(), 2);
}

#[test]
fn a_campaign_wins_even_if_each_version_takes_several_lease_times_to_write() {
    let (mut candidate, mut voters) = (Member::new(4), [1, 2].map(Member::new));
    let (mut said, mut written) = (candidate.campaign(0, LEASE, 0), 0);
    let has_won = (50..60 * LEASE).step_by(50).any(|millis| {
        // The first value that is proposed for a version wins it.
        let next = candidate.proposals.iter().find(|(version, _)| *version > written);
        if let Some((version, value)) = next.filter(|_| millis % (5 * LEASE) == 0) {
            candidate.leases.learn(election(), *version, value);
            written = *version;
        }
        said = candidate.ask(&mut voters, &said, millis);
        candidate.holds_at(millis)
    });
    assert!(has_won);
}

#[test]
fn the_reluctance_of_a_voter_that_has_since_fallen_silent_is_not_given_as_the_reason() {
    let stored = Stored { lease_time: Duration::from_secs(60), ..Stored::default() };
    let (mut candidate, mut voter) = (Member::new(4), Member::start(1, 1, stored));
    let answer = voter.hear(&candidate.campaign(0, LEASE, 0), 0);
    candidate.hear(&answer, 0);
    let reason = |reluctance| Some(Progress::NoSupport { supporters: 0, needed: 2, reluctance });
    assert_eq!(candidate.leases.progress(at(LEASE - 1)), reason(Some(Reluctance::Restarted)));
    assert_eq!(candidate.leases.progress(at(LEASE)), reason(None));
}

/// A renewal and its slates, with `count` bids in elections of their own. All such bidders share a channel, and
/// each number takes as many bytes as it can.
fn bulky_bids(id: u64, count: usize) -> Said {
    bids_in_channel(0, id, count)
}

fn bids_in_channel(channel: u64, id: u64, count: usize) -> Said {
    let (bidder, number) = (Bidder { node: NodeId(!id), incarnation: channel }, RenewalNumber(u64::MAX));
    let bids = Vec::from_iter((0..count as u64).map(|place| {
        let election = topic(&format!("{id}/{place}"), TopicKind::Election, false);
        let terms = Terms { election, lease_millis: LEASE as u32, priority: 0 };
        Bid { serial: Serial(u64::MAX - 2 * place), terms, since: 0 }
    }));
    let (asking, none) = (bids.iter().map(|bid| bid.serial).collect(), Serials::default);
    let renewal = Renewal { bidder, number, backed: none(), ending: none(), asking, wants_answer: true };
    let slates = bids.chunks(SLATE_BIDS).zip(0..).map(|(bids, index)| {
        Body::Slate(Box::new(Slate { bidder, index, renewal: number, bids: bids.to_vec() }))
    });
    slates.chain([Body::Renewal(Box::new(renewal))]).map(|body| record(id, 0, body)).collect()
}

#[test]
fn a_voter_takes_on_no_more_than_its_answers_can_tell_of_and_says_so() {
    let bids = (0..1500).flat_map(|id| bulky_bids(id, if id < 3 { CampaignId::COUNT } else { 0 }));
    let said = Member::new(1).hear(&Said::from_iter(bids), 0);
    let len = postcard::to_stdvec(&*said[0]).unwrap().len();
    assert!((MAX_ITEM_LEN * 9 / 10..MAX_ITEM_LEN - 1024).contains(&len), "{len}");

    let serials = || (0..CampaignId::COUNT as u64).map(|place| Serial(u64::MAX - 2 * place));
    let busy = Vec::from_iter(answers(&said).filter(|answer| !answer.supported.is_empty()));
    let count = |answer: &&Answer| serials().filter(|&serial| answer.supported.contains(serial)).count();
    assert_eq!(busy.iter().map(count).sum::<usize>(), CHANNEL_SUPPORTS);
    assert!(busy.iter().all(|answer| answer.reluctance == Some(Reluctance::TooManyLeases)));
}

#[test]
fn a_bidder_counts_no_voter_that_knows_of_more_voters_than_it_does() {
    let (mut candidate, mut voters) = (Member::new(4), [1, 2].map(Member::new));
    voters[0].leases.allow_for(Doubt { surplus: 1, namesake: false });
    let bid = candidate.campaign(0, LEASE, 0);
    assert!(supports(&voters[0].hear(&bid, 0), 4));
    let renewal = candidate.hear(&[], 20);
    candidate.ask(&mut voters, &[bid, renewal].concat(), 20);
    assert_eq!(candidate.proposals, []);
}

/// Node 4 campaigns while its voters have just heard `load`, which then falls silent. Returns why it waited.
fn leads_once_silent(load: &Said) -> Option<Progress> {
    let (mut candidate, mut voters) = (Member::new(4), [1, 2].map(Member::new));
    voters.iter_mut().for_each(|voter| drop(voter.hear(load, 0)));
    let bid = candidate.campaign(0, LEASE, 0);
    let mut said = [candidate.ask(&mut voters, &bid, 0), bid].concat();
    assert_eq!(candidate.proposals, []);
    let reason = candidate.leases.progress(at(0));
    // A silent bidder is kept for a heartbeat, which is two lease times.
    let backed_at = (2 * LEASE..4 * LEASE).step_by(20).find(|&millis| {
        let next = candidate.ask(&mut voters, &said, millis);
        said.splice(0..0, next);
        !candidate.proposals.is_empty()
    });
    candidate.win_version(backed_at.unwrap());
    assert!(candidate.holds_at(backed_at.unwrap()));
    reason
}

fn channel_of_4() -> u64 {
    Member::new(4).leases.me.channel().into()
}

const UNHEARD: Option<Progress> = Some(Progress::NoSupport { supporters: 0, needed: 2, reluctance: None });

#[test]
fn a_candidate_beyond_the_nodes_that_are_heard_leads_once_those_fall_silent() {
    let load = (0..Quorum::MAX_VOTERS as u64 + 1024).flat_map(|id| bids_in_channel(id, id, 0));
    assert_eq!(leads_once_silent(&load.collect()), UNHEARD);
}

#[test]
fn a_candidate_beyond_the_nodes_of_its_group_leads_once_those_fall_silent() {
    let channel = channel_of_4();
    let load = (0..CHANNEL_BIDDERS as u64).flat_map(|id| bids_in_channel(channel, id, 0));
    assert_eq!(leads_once_silent(&load.collect()), UNHEARD);
}

#[test]
fn a_candidate_beyond_the_leases_of_its_group_says_so_and_leads_once_those_lapse() {
    let load = (0..2).flat_map(|id| bids_in_channel(channel_of_4(), id, CampaignId::COUNT));
    let reluctance = Some(Reluctance::TooManyLeases);
    assert_eq!(
        leads_once_silent(&load.collect()),
        Some(Progress::NoSupport { supporters: 0, needed: 2, reluctance })
    );
}

#[test]
fn an_answer_to_a_forgotten_renewal_is_ignored_and_the_next_one_counts() {
    for (later_renewals, counts) in [(4095, true), (4096, false)] {
        let (mut candidate, mut voters) = (Member::new(4), [1, 2].map(Member::new));
        let bid = candidate.campaign(0, LEASE, 0);
        let answers: Said = voters.iter_mut().flat_map(|voter| voter.hear(&bid, 0)).collect();
        // Each new bid makes a renewal.
        let latest = (0..later_renewals).fold(bid, |_, _| candidate.campaign(1, LEASE, 0));
        candidate.hear(&answers, 0);
        assert_eq!(!candidate.proposals.is_empty(), counts);
        candidate.ask(&mut voters, &latest, 0);
        candidate.win_version(0);
        assert!(candidate.holds_at(0));
    }
}

#[test]
fn all_that_a_node_says_of_leases_takes_193_records() {
    let (mut member, mut voters) = (Member::new(3), [1, 2].map(Member::new));
    let mut said = member.campaign(0, LEASE, 0);
    for id in 1..CampaignId::COUNT as u16 {
        let election = topic(&id.to_string(), TopicKind::Election, false);
        let terms = Terms { election, lease_millis: LEASE as u32, priority: 0 };
        member.leases.campaign(CampaignId(id), terms, Value::new(b""));
    }
    let others = (0..3 * CHANNELS as u64).flat_map(|id| bids_in_channel(id, id, 1));
    said.extend(member.hear(&others.collect::<Said>(), 0));
    said.extend(member.ask(&mut voters, &said, 0));
    let keys: std::collections::HashSet<_> = said.iter().map(|record| record.key()).collect();
    assert_eq!((keys.len(), member.proposals.len()), (193, CampaignId::COUNT));
}

/// The settings of node `id` in an era in which voter 1 is a quorum by itself.
fn next_era(id: u64) -> Config {
    config(id, &Quorum::anchors([1]))
}

#[test]
fn a_sealed_voter_supports_nobody_and_a_holder_is_not_exempt_from_the_wait() {
    let (mut holder, mut voters) = (Member::new(4), [Member::new(1), Member::new(3)]);
    let said = holder.campaign(0, LEASE, 0);
    let said = holder.ask(&mut voters, &said, 0);
    let said = [holder.win_version(0), said].concat();
    holder.ask(&mut voters, &said, 0);
    let ([sealed, _], mut out) = (&mut voters, LeasesOutbox::default());
    sealed.leases.seal(&mut out);
    assert_eq!(out.sealed, Some(Duration::from_millis(LEASE)));
    assert!(!supports(&sealed.hear(&holder.hear(&[], 250), 250), 4));

    // Voter 3 has not sealed. It lets the holder lapse at 1,000 ms, and may then support another.
    holder.leases.begin_era(&next_era(4));
    sealed.leases.begin_era(&next_era(1));
    sealed.leases.enter(&next_era(1), Duration::from_millis(LEASE), at(300));
    for millis in (300..1300).step_by(50) {
        let answers = sealed.hear(&holder.hear(&[], millis), millis);
        holder.hear(&answers, millis);
        assert_eq!(holder.holds_at(millis), millis < 800, "at {millis} ms");
    }
}

#[test]
fn a_support_of_one_era_counts_for_nothing_under_the_next_rule() {
    let (mut bidder, mut voter) = (Member::new(4), Member::new(1));
    let answers = voter.hear(&bidder.campaign(0, LEASE, 0), 0);
    bidder.hear(&answers, 0);
    bidder.leases.begin_era(&next_era(4));
    bidder.hear(&[], 1);
    assert!(supports(&answers, 4) && bidder.proposals.is_empty());
}
