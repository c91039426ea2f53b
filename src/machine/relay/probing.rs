//! How the relay carries [`Probes`](super::probes::Probes).

use std::sync::Arc;

use super::table::Offer;
use super::{Relay, RelayOutbox};
use crate::base::time::Time;
use crate::machine::data::packet::Item;
use crate::machine::data::probe::{Ask, Probe};
use crate::machine::data::record::{Author, Body, Record};
use crate::machine::data::space::Space;

impl Relay {
    /// Finds a version of a setting that is late enough for `ask`, and tells the process of it.
    pub(crate) fn probe(&mut self, ask: Ask, now: Time, out: &mut RelayOutbox) {
        // Only a voter has records of its own, as a rule. A wrong guess costs a writer one failed write.
        let level_voters = self.neighbours.level(now).filter(|&id| self.table.latest_author(id).is_some());
        if ask.trusts_recent_contact && self.probes.is_in_touch(&ask, level_voters, now) {
            out.probed.push((ask, self.ledgers.floor(Space::Topic(ask.setting))));
        } else {
            self.probes.queue(ask);
        }
    }

    /// No call waits for `ask`, or for one like it.
    pub(crate) fn abandon_probe(&mut self, ask: Ask) {
        self.probes.abandon(ask);
    }

    /// For a probe that is overdue, how many voters have answered and how many must.
    pub(crate) fn overdue_probe(&self, now: Time) -> Option<(usize, usize)> {
        self.probes.overdue(now)
    }

    /// Sends the probes that are due.
    #[inline]
    pub(super) fn send_probes(&mut self, now: Time, out: &mut RelayOutbox) {
        self.probes.tick(now);
        while let Some((author, probe)) = self.probes.next(|| self.author.next(self.eras.is_seated()), now) {
            self.beacons.suspect_loss_at.get_or_insert(now + self.retry);
            self.publish_probe(author, probe, now, out);
        }
    }

    /// Takes a probe that is new here, or has new answers.
    pub(super) fn take_probe(&mut self, author: Author, probe: &Probe, now: Time, out: &mut RelayOutbox) {
        let latest = |setting| self.ledgers.floor(Space::Topic(setting));
        if self.probes.hear(&author, probe, latest, now, &mut out.probed) {
            // The next beacon has the neighbours send what this node lacks.
            self.stir(now);
        }
        if let Some(answer) = self.probes.answer(probe) {
            self.publish_probe(author, answer, now, out);
        }
    }

    /// Whether `record` is a probe that a voter has answered already.
    pub(super) fn is_answered_probe(record: &Record) -> bool {
        matches!(&record.body, Body::Probe(probe) if probe.responders.iter().any(|&id| id != record.author.id))
    }

    fn publish_probe(&mut self, author: Author, probe: Probe, now: Time, out: &mut RelayOutbox) {
        let record = Arc::new(Record::new(author, 0, Body::Probe(Box::new(probe))));
        let Offer::New(merged) = self.table.publish(record, now) else { return };
        if let Body::Probe(probe) = &merged.body {
            let latest = |setting| self.ledgers.floor(Space::Topic(setting));
            self.probes.hear(&author, probe, latest, now, &mut out.probed);
        }
        self.outgoing.push(None, Item::Record(merged));
    }
}
