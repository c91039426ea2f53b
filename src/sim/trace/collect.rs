//! Gathers what any format says into one list of contacts.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use super::clock::{Clock, Notation};
use super::error::{Fault, quote};
use super::names::Names;
use super::options::{Columns, Format};
use super::rejects::Rejects;
use super::time::{self, Micros};
use super::{MAX_SPAN, Reader, Summary, Trace};
use crate::sim::{Contact, Contacts, Rate};

/// SocioPatterns' sensors report every 20 seconds.
const DEFAULT_LENGTH: Duration = Duration::from_secs(20);

/// Two nodes, by their numbers in [`Names`].
pub(super) type Pair = (u32, u32);

/// A link, with its rate if it has one, and a start and an end.
type Sighting = ((Pair, Option<Rate>), Micros, Micros);

#[derive(Debug)]
pub(super) struct Collector {
    names: Names,
    pub(super) clock: Clock,
    rejects: Rejects,
    skip_bad_lines: bool,
    wants_rates: bool,
    min_contact: Option<Micros>,
    sightings: Vec<Sighting>,
    /// The first start and the last end, each with its line.
    bounds: Option<[(Micros, usize); 2]>,
    skipped: BTreeMap<&'static str, usize>,
    remarks: BTreeMap<&'static str, usize>,
    pub(super) notes: Vec<String>,
}

impl Collector {
    pub(super) fn new(settings: &Reader, notation: Notation) -> Self {
        Self {
            names: Names::default(),
            clock: Clock::new(notation),
            rejects: Rejects::default(),
            skip_bad_lines: settings.skip_bad_lines,
            wants_rates: settings.rates,
            min_contact: settings.min_contact.map(time::micros),
            sightings: Vec::new(),
            bounds: None,
            skipped: BTreeMap::new(),
            remarks: BTreeMap::new(),
            notes: Vec::new(),
        }
    }

    pub(super) fn sample_length(&self) -> Micros {
        self.min_contact.unwrap_or(time::micros(DEFAULT_LENGTH))
    }

    /// Reads one line of data. If only that line is wrong, it is counted and the reading goes on.
    pub(super) fn attempt(&mut self, read: impl FnOnce(&mut Self) -> Result<(), Fault>) -> Result<(), Fault> {
        match read(self) {
            Ok(()) => self.rejects.accept(),
            Err(fault) if fault.is_malformed() => self.reject(fault),
            Err(fault) => return Err(fault),
        }
        Ok(())
    }

    /// Counts a wrong line.
    pub(super) fn reject(&mut self, fault: Fault) {
        self.rejects.reject(fault);
    }

    pub(super) fn interval(start: Micros, end: Micros, line: usize) -> Result<Range<Micros>, Fault> {
        if end < start {
            return Err(Fault::malformed("the contact ends before it starts").at(line));
        }
        Ok(start..end)
    }

    /// Makes the two names nodes of the trace.
    pub(super) fn pair(&mut self, a: &str, b: &str, line: usize) -> Result<Pair, Fault> {
        self.names.pair(a, b).map_err(|fault| fault.at(line))
    }

    /// `None` unless both names are nodes already.
    pub(super) fn known_pair(&self, a: &str, b: &str) -> Option<Pair> {
        self.names.find(a).zip(self.names.find(b))
    }

    /// Counts something that was left out, for the summary.
    pub(super) fn skip(&mut self, what: &'static str) {
        *self.skipped.entry(what).or_default() += 1;
    }

    /// Counts something that was mended, for the summary.
    pub(super) fn remark(&mut self, what: &'static str) {
        *self.remarks.entry(what).or_default() += 1;
    }

    pub(super) fn contact(&mut self, pair: Pair, times: Range<Micros>, line: usize) {
        self.contact_at(None, pair, times, line);
    }

    /// The rate is kept only if the user has asked for it.
    pub(super) fn contact_at(&mut self, rate: Option<Rate>, pair: Pair, times: Range<Micros>, line: usize) {
        let Range { start, end } = times;
        if pair.0 == pair.1 {
            return self.skip("contacts of a node with itself");
        }
        // A length that the file states is kept, unless the user asks for more.
        let shortest = if end == start { self.sample_length() } else { self.min_contact.unwrap_or(0) };
        if end - start < shortest {
            self.remark("contacts lengthened to --min-contact (20 s unless given)");
        }
        let end = end.max(start + shortest);
        let [first, last] = self.bounds.unwrap_or([(start, line), (end, line)]);
        self.bounds = Some([first.min((start, line)), last.max((end, line))]);
        self.sightings.push(((pair, rate.filter(|_| self.wants_rates)), start, end));
    }

    pub(super) fn finish(mut self, format: Format, columns: Option<Columns>) -> Result<Trace, Fault> {
        if self.wants_rates && format != Format::Ion {
            let advice = format!("read as {format}, and only an ION plan has rates; leave out --rates");
            return Err(Fault::malformed(advice));
        }
        // Grouped digits make contacts end before they start, so they are the better cause to name.
        self.notes.extend(self.clock.check_digits()?);
        self.notes.extend(self.rejects.finish(self.skip_bad_lines, columns)?);
        // The formats that are no tables define their times as seconds.
        if columns.is_some() {
            self.notes.extend(self.clock.check_unit()?);
        }
        let skipped = self.skipped.iter().map(|(what, count)| format!("skipped {what}: {count}"));
        self.notes.extend(skipped.chain(self.remarks.iter().map(|(what, count)| format!("{what}: {count}"))));
        let Some([(origin, first_line), (end, last_line)]) = self.bounds else {
            let notes: String = self.notes.iter().map(|note| format!("; {note}")).collect();
            return Err(Fault::malformed(format!("read as {format}, it has no contacts{notes}")));
        };
        let since_origin = |at: Micros| Duration::from_micros(at.abs_diff(origin));
        if since_origin(end) > MAX_SPAN {
            return Err(Fault::too_large(format!(
                "this contact ends over 25 years after the one on line {first_line} starts; mend the stray \
                 time, or pass --time-unit if times are not in seconds"
            ))
            .at(last_line));
        }
        if let Some((one, other)) = self.names.lookalikes() {
            self.notes.push(format!("{} and {} look alike, but are two nodes", quote(one), quote(other)));
        }
        if let Some(name) = self.names.lone_negative() {
            self.notes.push(format!("{} is read as a node, though no other is negative", quote(name)));
        }
        if let Some(name) = self.names.lone_word() {
            self.notes.push(format!("{} is read as a node, though all the others are numbers", quote(name)));
        }

        let (names, places) = self.names.into_sorted();
        let is_directed = format.is_directed();
        let records = self.sightings.len();
        for ((pair, _), ..) in &mut self.sightings {
            let (a, b) = (places[pair.0 as usize], places[pair.1 as usize]);
            *pair = if is_directed { (a, b) } else { (a.min(b), a.max(b)) };
        }
        let link = if is_directed { Contact::one_way } else { Contact::between };
        let contacts: Vec<_> = merged(self.sightings)
            .into_iter()
            .map(|(((a, b), rate), start, end)| Contact {
                rate,
                ..link(a as usize, b as usize, since_origin(start), since_origin(end))
            })
            .collect();
        let summary = Summary {
            format,
            columns,
            nodes: names.len(),
            records,
            contacts: contacts.len(),
            span: since_origin(end),
            origin_micros: origin,
            notes: self.notes,
        };
        let contacts = Contacts::new(names, contacts).map_err(|error| Fault::malformed(error.to_string()))?;
        Ok(Trace { summary, contacts })
    }
}

/// Joins the sightings of a pair that overlap or touch.
fn merged(mut sightings: Vec<Sighting>) -> Vec<Sighting> {
    sightings.sort_unstable();
    sightings.dedup_by(|(pair, start, end), (kept_pair, _, kept_end)| {
        let joins = pair == kept_pair && start <= kept_end;
        if joins {
            *kept_end = (*kept_end).max(*end);
        }
        joins
    });
    sightings
}
