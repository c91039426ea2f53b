//! Reads ION contact plans, as ionrc(5) defines them, and DtnSim's `a ocontact`.

use std::borrow::Cow;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::collect::{Collector, Pair};
use super::error::{Fault, quote};
use super::options::Format;
use super::rows::{Row, Sheet};
use super::time::{self, FARTHEST, Micros};
use super::{Reader, Trace};
use crate::sim::Rate;

const CONTACT: &str = "`a contact start end from to rate`";

/// What else a plan or a combined host file adds with many numbers. Any other noun may be a misspelt `contact`.
const OTHER_NOUNS: &str = "range orange span seat entity plan planduct group exit protocol induct outduct";

/// Commands are words with spaces between, whatever else a spreadsheet has put there.
fn words(row: Row<'_>) -> Row<'_> {
    if !row.fields.iter().any(|field| field.is_empty() || field.contains(' ')) {
        return row;
    }
    let words = row.fields.iter().flat_map(|field| field.split_ascii_whitespace());
    Row { fields: words.map(|word| Cow::Owned(word.to_owned())).collect(), ..row }
}

fn is_command(row: &Row<'_>, verb: &str, noun: &str) -> bool {
    row.field(0).eq_ignore_ascii_case(verb) && row.field(1).eq_ignore_ascii_case(noun)
}

pub(super) fn is_sign(row: Row<'_>) -> bool {
    let row = words(row);
    ["contact", "ocontact", "range"].iter().any(|noun| is_command(&row, "a", noun))
        && time::looks_like(row.field(2))
}

/// Whether a line that is no known command has the numbers of a contact.
fn may_be_contact(row: &Row<'_>) -> bool {
    let is_other_verb = ["c", "d", "i", "m"].iter().any(|verb| row.field(0).eq_ignore_ascii_case(verb));
    !is_other_verb
        && !OTHER_NOUNS.split(' ').any(|noun| is_command(row, "a", noun))
        && row.fields.iter().filter(|field| time::looks_like(field)).count() >= 4
}

pub(super) fn read(sheet: Sheet<'_>, settings: &Reader) -> Result<Trace, Fault> {
    let mut out = Collector::new(settings, settings.notation());
    let mut plan = Plan::default();
    for row in sheet.rows().map(words) {
        let is_added = is_command(&row, "a", "contact") || is_command(&row, "a", "ocontact");
        if is_added && row.fields.iter().any(|field| time::looks_like(field)) {
            out.attempt(|out| plan.add(&row, out))?;
        } else if is_command(&row, "d", "contact") {
            out.attempt(|out| plan.delete(&row, out))?;
        } else if row.field(0).starts_with('@') {
            // This line is never skipped, since every later time depends on it.
            plan.set_reference(&row, &mut out)?;
        } else if may_be_contact(&row) {
            out.reject(row.unexpected(CONTACT));
        } else {
            out.skip("lines other than `a contact`");
        }
    }
    for (pair, times, rate, line) in plan.added {
        let is_deleted = |start| plan.deleted.get(&(pair, start)).is_some_and(|&later| later > line);
        if is_deleted(Some(times.start)) || is_deleted(None) {
            out.skip("contacts that `d contact` deletes");
        } else {
            out.contact_at(Some(rate), pair, times, line);
        }
    }
    out.finish(Format::Ion, None)
}

/// The time that `+0` stands for.
#[derive(Clone, Copy, Default)]
struct Reference {
    at: Micros,
    /// Whether `at` is a date. If not, it counts from the unknown moment at which the plan is loaded.
    is_dated: bool,
}

#[derive(Default)]
struct Plan {
    reference: Reference,
    /// Whether the contacts so far have dates.
    is_dated: Option<bool>,
    added: Vec<(Pair, Range<Micros>, Rate, usize)>,
    /// The last line that deletes a contact, or all those of a pair.
    deleted: FxHashMap<(Pair, Option<Micros>), usize>,
}

impl Plan {
    fn add(&mut self, row: &Row<'_>, out: &mut Collector) -> Result<(), Fault> {
        let rate = time::number(row.field(6)).filter(|rate| *rate >= 0.0);
        let rate = rate.ok_or_else(|| row.unexpected(CONTACT))?;
        let times = match (row.field(2), row.field(3)) {
            ("-1", _) => Err("registrations, which start at -1"),
            ("0", _) | (_, "0") => Err("hypothetical contacts, which start or end at a bare 0 and not at +0"),
            _ if rate == 0.0 => Err("contacts with rate 0"),
            _ => Ok(Collector::interval(self.time(row, 2, out)?, self.time(row, 3, out)?, row.line)?),
        };
        let (from, to) = out.pair(row.field(4), row.field(5), row.line)?;
        // A plan gives bytes a second.
        let rate = Rate::bits_a_second((rate * 8.0) as u64);
        match times {
            Ok(times) if is_command(row, "a", "ocontact") => {
                self.added.extend([(from, to), (to, from)].map(|pair| (pair, times.clone(), rate, row.line)));
            }
            Ok(times) => self.added.push(((from, to), times, rate, row.line)),
            Err(what) => out.skip(what),
        }
        Ok(())
    }

    fn delete(&mut self, row: &Row<'_>, out: &mut Collector) -> Result<(), Fault> {
        if row.fields.len() < 5 {
            return Err(row.unexpected("`d contact start from to`"));
        }
        let start = match row.field(2) {
            "*" => None,
            // These delete a hypothetical contact or a registration, and neither is a link.
            "0" | "-1" => return Ok(()),
            _ => Some(self.time(row, 2, out)?),
        };
        if let Some(pair) = out.known_pair(row.field(3), row.field(4)) {
            self.deleted.insert((pair, start), row.line);
        }
        Ok(())
    }

    /// `@ 0` is the moment of loading, and an offset counts from the reference so far.
    fn set_reference(&mut self, row: &Row<'_>, out: &mut Collector) -> Result<(), Fault> {
        self.reference = match (row.field(0), row.field(1)) {
            ("@", "0") => Reference::default(),
            ("@", time) if time::looks_like(time) => self.resolve(row, 1, out)?,
            _ => return Err(row.unexpected("`@ +seconds` or `@ yyyy/mm/dd-hh:mm:ss`")),
        };
        Ok(())
    }

    fn resolve(&self, row: &Row<'_>, column: usize, out: &mut Collector) -> Result<Reference, Fault> {
        let at = out.clock.moment(row.field(column), row.line)?;
        Ok(match time::number(row.field(column)) {
            Some(_) => {
                Reference { at: (self.reference.at + at).clamp(-FARTHEST, FARTHEST), ..self.reference }
            }
            None => Reference { at, is_dated: true },
        })
    }

    fn time(&mut self, row: &Row<'_>, column: usize, out: &mut Collector) -> Result<Micros, Fault> {
        let Reference { at, is_dated } = self.resolve(row, column, out)?;
        if *self.is_dated.get_or_insert(is_dated) != is_dated {
            return Err(Fault::ambiguous(format!(
                "{} mixes dates and offsets in one plan; say when +0 is with a first line `@ yyyy/mm/dd-hh:mm:ss`",
                quote(row.field(column))
            ))
            .at(row.line));
        }
        Ok(at)
    }
}
