//! Who gets each effect of a machine, and in what order.

use std::sync::Arc;

use super::{Outbox, ToAlpha, ToDetector, ToDriver, ToLeases, ToProcess, ToRelay, Wires};
use crate::machine::alpha::AlphaOutbox;
use crate::machine::data::batch::Batch;
use crate::machine::data::doubt::Doubt;
use crate::machine::data::record::{Kind, Publication, Record};
use crate::machine::data::space::Space;
use crate::machine::detector::DetectorOutbox;
use crate::machine::driver::DriverOutbox;
use crate::machine::leases::LeasesOutbox;
use crate::machine::relay::{EraEvent, RelayOutbox};

/// Whether the Alpha of a record's lane gets it.
fn is_for_alpha(kind: Kind) -> bool {
    matches!(kind, Kind::Request | Kind::Reply | Kind::BlockRequest | Kind::BlockReply)
}

/// Whether the driver gets it. From requests it learns that another node is at work.
pub(crate) fn is_for_driver(kind: Kind) -> bool {
    matches!(kind, Kind::Retired | Kind::Proposal | Kind::Request)
}

fn is_for_leases(kind: Kind) -> bool {
    matches!(kind, Kind::Slate | Kind::Renewal | Kind::Answers)
}

#[inline]
fn route_record(record: Arc<Record>, wires: &mut impl Wires) {
    let (kind, lane) = (record.body.kind(), record.lane);
    if is_for_driver(kind) {
        if is_for_alpha(kind) {
            wires.to_alpha(lane, ToAlpha::Heard(Arc::clone(&record)));
        }
        wires.to_driver(ToDriver::Heard(record));
    } else if is_for_alpha(kind) {
        wires.to_alpha(lane, ToAlpha::Heard(record));
    } else if is_for_leases(kind) {
        wires.to_leases(ToLeases::Heard(record));
    } else if kind == Kind::Detector {
        wires.to_detector(lane, ToDetector::Heard(record));
    }
}

/// Most lists have one item or none, and for those a `Vec::drain` costs more than the work.
#[inline]
fn drain_each<T>(items: &mut Vec<T>, mut take: impl FnMut(T)) {
    if items.len() > 1 {
        items.reverse();
    }
    while let Some(item) = items.pop() {
        take(item);
    }
}

/// Tells the Alphas, the lease machine and the relay what the roster now knows against the rule.
pub(crate) fn route_doubt(doubt: Doubt, wires: &mut impl Wires) {
    (0..wires.lanes()).for_each(|lane| wires.to_alpha(lane, ToAlpha::Doubt(doubt)));
    wires.to_leases(ToLeases::Doubt(doubt));
    wires.to_relay(ToRelay::Surplus(doubt.surplus));
    // An Alpha owes answers if it has abstained, or if its replies named more surplus voters.
    wires.to_relay(ToRelay::Redeliver(Kind::Request));
}

fn route_era_event(event: EraEvent, wires: &mut impl Wires) {
    match event {
        EraEvent::Begun { eras, config, seals } => {
            if seals {
                (0..wires.lanes()).for_each(|lane| wires.to_alpha(lane, ToAlpha::Seal));
                wires.to_leases(ToLeases::Seal);
            }
            (0..wires.lanes()).for_each(|lane| wires.to_detector(lane, ToDetector::Era(Arc::clone(&config))));
            wires.to_leases(ToLeases::Era(Arc::clone(&config)));
            wires.to_driver(ToDriver::Era(config));
            wires.to_process(ToProcess::Eras(eras));
        }
        EraEvent::Entered(heritage) => {
            let config = Arc::new(heritage.config.clone());
            for lane in 0..wires.lanes() {
                wires.to_alpha(lane, ToAlpha::Enter(Arc::clone(&heritage)));
                wires.to_detector(lane, ToDetector::Era(Arc::clone(&config)));
            }
            wires.to_leases(ToLeases::Enter(Arc::clone(&heritage)));
            wires.to_driver(ToDriver::Enter(heritage));
            wires.to_process(ToProcess::Entered);
        }
        EraEvent::Propose(batch) => wires.to_driver(ToDriver::Propose(Space::Succession, batch)),
        EraEvent::Ended(call, result) => wires.to_process(ToProcess::Ended(call, result)),
        EraEvent::Moved => wires.to_process(ToProcess::MembersMoved),
    }
}

impl Outbox for RelayOutbox {
    fn is_empty(&self) -> bool {
        self.updates.is_empty()
            && self.packets.is_empty()
            && self.alarms.is_empty()
            && self.retry.is_none()
            && self.floors.is_empty()
            && self.probed.is_empty()
            && self.closed.is_empty()
            && self.era_events.is_empty()
            && self.heard.is_empty()
            && self.heard_again.is_empty()
    }

    fn route(&mut self, wires: &mut impl Wires) {
        // A decision or a floor must be stored before an Alpha drops the votes that it makes needless.
        wires.store(&mut self.updates);
        drain_each(&mut self.packets, |packet| wires.to_process(ToProcess::Transmit(packet)));
        drain_each(&mut self.alarms, |alarm| wires.to_process(ToProcess::Raise(alarm)));
        if let Some(retry) = self.retry.take() {
            wires.to_process(ToProcess::Retry(retry));
        }
        drain_each(&mut self.probed, |(ask, version)| wires.to_process(ToProcess::Probed(ask, version)));
        // The records that follow are of the latest era.
        drain_each(&mut self.era_events, |event| route_era_event(event, wires));
        drain_each(&mut self.floors, |(space, floor)| {
            (0..wires.lanes()).for_each(|lane| wires.to_alpha(lane, ToAlpha::Retire(space, floor)));
            wires.to_driver(ToDriver::Retire(space, floor));
        });
        drain_each(&mut self.closed, |(space, decided)| {
            (0..wires.lanes()).for_each(|lane| wires.to_alpha(lane, ToAlpha::Close(space, decided)));
            wires.to_driver(ToDriver::Close(space, decided));
        });
        drain_each(&mut self.heard, |record| route_record(record, wires));
        drain_each(&mut self.heard_again, |record| wires.to_alpha(record.lane, ToAlpha::Heard(record)));
    }
}

impl Outbox for DetectorOutbox {
    fn is_empty(&self) -> bool {
        self.publications.is_empty() && self.detections.is_empty()
    }

    fn route(&mut self, wires: &mut impl Wires) {
        drain_each(&mut self.publications, |publication| wires.to_relay(ToRelay::Publish(publication)));
        drain_each(&mut self.detections, |detection| {
            wires.to_alpha(detection.lane, ToAlpha::Detected(detection.clone()));
            wires.to_driver(ToDriver::Detected(detection));
        });
    }
}

impl Outbox for AlphaOutbox {
    fn is_empty(&self) -> bool {
        self.updates.is_empty()
            && self.publications.is_empty()
            && self.reports.is_empty()
            && self.sealed.is_empty()
    }

    fn route(&mut self, wires: &mut impl Wires) {
        // A vote must be stored before it is shown, and before anything is decided on it.
        wires.store(&mut self.updates);
        drain_each(&mut self.publications, |publication| wires.to_relay(ToRelay::Publish(publication)));
        drain_each(&mut self.reports, |report| wires.to_driver(ToDriver::Report(report)));
        drain_each(&mut self.sealed, |(lane, votes)| wires.to_relay(ToRelay::SealedVotes(lane, votes)));
    }
}

impl Outbox for DriverOutbox {
    fn is_empty(&self) -> bool {
        self.attempts.is_empty()
            && self.carried.is_empty()
            && self.decisions.is_empty()
            && self.publications.is_empty()
            && self.failures.is_empty()
            && !self.wants_proposals
            && self.needed.is_none()
    }

    fn route(&mut self, wires: &mut impl Wires) {
        drain_each(&mut self.carried, |(space, proposals)| {
            wires.to_alpha(0, ToAlpha::Carry(space, proposals))
        });
        // The first lane goes first, so that a healthy network decides its value alone.
        self.attempts.sort_by_key(|&(lane, ..)| lane);
        drain_each(&mut self.attempts, |(lane, space, proposals)| {
            wires.to_alpha(lane, ToAlpha::Begin(space, proposals))
        });
        drain_each(&mut self.decisions, |(space, batch)| wires.to_relay(ToRelay::Decide(space, batch)));
        drain_each(&mut self.publications, |publication| wires.to_relay(ToRelay::Publish(publication)));
        drain_each(&mut self.failures, |(space, failure)| wires.to_process(ToProcess::Fail(space, failure)));
        if std::mem::take(&mut self.wants_proposals) {
            wires.to_relay(ToRelay::Redeliver(Kind::Proposal));
        }
        if let Some(needed) = self.needed.take() {
            (0..wires.lanes()).for_each(|lane| wires.to_detector(lane, ToDetector::Needed(needed)));
        }
    }
}

impl Outbox for LeasesOutbox {
    fn is_empty(&self) -> bool {
        self.updates.is_empty()
            && self.records.is_empty()
            && self.proposals.is_empty()
            && self.reports.is_empty()
            && self.expects_proposal.is_empty()
            && !self.wants_slates
            && self.sealed.is_none()
            && !self.suspects_loss
    }

    fn route(&mut self, wires: &mut impl Wires) {
        // A lease time must be stored before a support that long is shown.
        wires.store(&mut self.updates);
        drain_each(&mut self.reports, |report| wires.to_process(ToProcess::Lease(report)));
        drain_each(&mut self.records, |body| {
            wires.to_relay(ToRelay::Publish(Publication::to_everyone(0, body)))
        });
        drain_each(&mut self.proposals, |(election, version, value)| {
            wires.to_driver(ToDriver::Propose(Space::Topic(election), Batch::single(version, &value)));
        });
        drain_each(&mut self.expects_proposal, |is_expected| wires.to_driver(ToDriver::Expect(is_expected)));
        if std::mem::take(&mut self.wants_slates) {
            wires.to_relay(ToRelay::Redeliver(Kind::Slate));
        }
        if std::mem::take(&mut self.suspects_loss) {
            wires.to_relay(ToRelay::SuspectLoss);
        }
        if let Some(lease_time) = self.sealed.take() {
            wires.to_relay(ToRelay::SealedLeases(lease_time));
        }
    }
}
