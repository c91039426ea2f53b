//! Reads ION contact plans.

use std::borrow::Cow;

use rustc_hash::FxHashMap;

use super::collect::{Collector, Pair};
use super::error::{Fault, quote};
use super::options::Format;
use super::rows::{Row, Sheet};
use super::time::{self, Micros};
use super::{Reader, Trace};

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
    (is_command(&row, "a", "contact") || is_command(&row, "a", "range")) && time::looks_like(row.field(2))
}

pub(super) fn read(sheet: Sheet<'_>, settings: &Reader) -> Result<Trace, Fault> {
    let mut plan = Plan {
        out: Collector::new(settings, settings.time_unit),
        reference: None,
        is_dated: None,
        added: Vec::new(),
        deleted: FxHashMap::default(),
    };
    for row in sheet.rows().map(words) {
        let has_times = row.fields.iter().filter(|field| time::looks_like(field)).count() >= 4;
        if is_command(&row, "a", "contact") && row.fields.iter().any(|field| time::looks_like(field)) {
            plan.add(&row)?;
        } else if is_command(&row, "d", "contact") {
            plan.delete(&row)?;
        } else if row.field(0) == "@" {
            plan.set_reference(&row)?;
        } else if has_times
            && !row.field(1).eq_ignore_ascii_case("range")
            && !is_command(&row, "c", "contact")
        {
            return Err(row.unexpected(CONTACT));
        } else {
            plan.out.skip("lines other than `a contact`");
        }
    }
    let Plan { mut out, added, deleted, .. } = plan;
    for (pair, start, end, line) in added {
        let is_deleted = |start| deleted.get(&(pair, start)).is_some_and(|&later| later > line);
        if is_deleted(Some(start)) || is_deleted(None) {
            out.skip("contacts that `d contact` deletes");
        } else {
            out.contact(pair, start, end, line)?;
        }
    }
    out.finish(Format::Ion, None)
}

const CONTACT: &str = "`a contact start end from to rate`";

struct Plan {
    out: Collector,
    /// The date that `+0` stands for.
    reference: Option<Micros>,
    /// Whether the times so far are dates, or offsets from a start that is not known.
    is_dated: Option<bool>,
    added: Vec<(Pair, Micros, Micros, usize)>,
    /// The last line that deletes a contact, or all those of a pair.
    deleted: FxHashMap<(Pair, Option<Micros>), usize>,
}

impl Plan {
    fn add(&mut self, row: &Row<'_>) -> Result<(), Fault> {
        let rate = time::number(row.field(6)).filter(|rate| *rate >= 0.0);
        let rate = rate.ok_or_else(|| row.unexpected(CONTACT))?;
        let pair = self.out.pair(row, 4, 5)?;
        // These times register a node or suppose a contact, and schedule nothing.
        if rate == 0.0 || row.field(2) == "-1" || (row.field(2), row.field(3)) == ("0", "0") {
            self.out.skip("contacts with no rate or no schedule");
        } else {
            let (start, end) = (self.time(row, 2)?, self.time(row, 3)?);
            self.added.push((pair, start, end, row.line));
        }
        Ok(())
    }

    fn delete(&mut self, row: &Row<'_>) -> Result<(), Fault> {
        let start = if row.field(2) == "*" { None } else { Some(self.time(row, 2)?) };
        self.deleted.insert((self.out.pair(row, 3, 4)?, start), row.line);
        Ok(())
    }

    fn set_reference(&mut self, row: &Row<'_>) -> Result<(), Fault> {
        self.reference = match row.field(1) {
            "0" | "+0" => None,
            date => Some(time::date(date).ok_or_else(|| row.unexpected("`@ yyyy/mm/dd-hh:mm:ss`"))?),
        };
        Ok(())
    }

    fn time(&mut self, row: &Row<'_>, column: usize) -> Result<Micros, Fault> {
        let at = self.out.time(row, column)?;
        let is_offset = time::number(row.field(column)).is_some();
        let is_dated = !is_offset || self.reference.is_some();
        if *self.is_dated.get_or_insert(is_dated) != is_dated {
            return Err(Fault::ambiguous(format!(
                "{} mixes dates and offsets in one plan; say when +0 is with a first line `@ yyyy/mm/dd-hh:mm:ss`",
                quote(row.field(column))
            ))
            .at(row.line));
        }
        Ok(at + self.reference.filter(|_| is_offset).unwrap_or(0))
    }
}
