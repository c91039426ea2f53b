//! What stands above a table's data: titles, and the line that names the columns.

use super::error::{Fault, quote};
use super::header::Header;
use super::options::Role;
use super::rows::{Row, SAMPLE, Sheet, could_be_contact};
use super::time;

/// How many lines of title a table may have.
const LONGEST_PREAMBLE: usize = 50;

/// The lines above a table's first contact.
#[derive(Debug)]
pub(super) struct Preamble<'a> {
    /// The first row that is data.
    pub(super) first: Row<'a>,
    /// The rows above it, but for the broken ones.
    pub(super) titles: Vec<Row<'a>>,
    /// The rows above it that are contacts with a part missing.
    pub(super) broken: Vec<Row<'a>>,
    /// How many fields a header may name. The first row may have too few.
    width: usize,
}

impl<'a> Preamble<'a> {
    pub(super) fn find(sheet: Sheet<'a>) -> Result<Self, Fault> {
        let mut sample: Vec<_> = sheet.rows().take(SAMPLE).collect();
        let shape = Shape::of(&sample);
        let place = sample.iter().take(LONGEST_PREAMBLE).position(|row| shape.is_data(row));
        let Some(place) = place else { return Err(no_contacts(&sample)) };
        let is_broken: Vec<_> = sample[..place].iter().map(|row| shape.is_short_contact(row)).collect();
        let width = shape.usual_width().max(sample[place].fields.len());
        let first = sample.swap_remove(place);
        let (mut titles, mut broken) = (Vec::new(), Vec::new());
        for (row, is_broken) in sample.into_iter().zip(is_broken) {
            if is_broken { &mut broken } else { &mut titles }.push(row);
        }
        // Taken for a title, such a header would let intervals without their ends pass as samples.
        if let Some(names) = titles.last().filter(|names| names.fields.len() > width) {
            let header = Header::parse(names.line, &names.fields);
            if header.columns().is_some() && header.roles.iter().all(Option::is_some) {
                return Err(
                    first.unexpected(&format!("the {} fields that the header names", header.roles.len()))
                );
            }
        }
        Ok(Self { first, titles, broken, width })
    }

    /// The line that names the most columns. It may be a comment.
    pub(super) fn header(&self, sheet: Sheet<'a>) -> Option<Header> {
        let commented = sheet.comments_above(self.first.line).filter_map(|(line, comment)| {
            let names = comment.rsplit(':').next()?.trim_start_matches(['#', '%', '/', ' ']);
            let header = Header::parse(line, &sheet.split(names.trim_start()));
            // Prose has stray words such as `a`, `to` and `time`.
            let is_whole = header.columns().is_some()
                || header.coordinates().is_some()
                || header.place().is_some_and(|place| header.with_node_at(place).is_some())
                || header.weight.is_some() && header.roles.contains(&Some(Role::B));
            (is_whole && header.roles.len() <= self.width).then_some(header)
        });
        let plain = self.titles.iter().map(|row| Header::parse(row.line, &row.fields));
        let fits = |header: &Header| {
            let named = header.roles.iter().rposition(Option::is_some).map_or(0, |last| last + 1);
            header.roles.len() >= 3 && named <= self.width && (named > 0 || header.coordinates().is_some())
        };
        let mut header =
            commented.chain(plain).filter(fits).max_by_key(|h| h.roles.iter().flatten().count())?;
        if let Some(below) = self.titles.last().filter(|row| row.line > header.line) {
            for (column, unit) in header.units.iter_mut().enumerate() {
                *unit = unit.or(below.field(column).trim_matches(['(', ')', '[', ']']).parse().ok());
            }
        }
        Some(header)
    }
}

/// What a table's first rows are like. A broken first contact must be refused, and not skipped as a title.
struct Shape<'s, 'a> {
    contacts: Vec<&'s Row<'a>>,
    numeric: Vec<usize>,
}

impl<'s, 'a> Shape<'s, 'a> {
    fn of(sample: &'s [Row<'a>]) -> Self {
        let contacts: Vec<_> = sample.iter().filter(|row| could_be_contact(&row.fields)).collect();
        let is_numeric = |column: &usize| {
            contacts.iter().filter(|row| time::looks_like(row.field(*column))).count() * 2 > contacts.len()
        };
        Self { numeric: (0..16).filter(is_numeric).collect(), contacts }
    }

    fn usual_width(&self) -> usize {
        let mut widths: Vec<_> = self.contacts.iter().map(|row| row.fields.len()).collect();
        widths.sort_unstable();
        widths.get(widths.len() / 2).copied().unwrap_or(0)
    }

    fn numbers_in(&self, row: &Row<'_>) -> usize {
        self.numeric.iter().filter(|&&column| time::looks_like(row.field(column))).count()
    }

    /// Whether one of the row's words comes again in a later contact.
    fn names_a_node(&self, row: &Row<'_>) -> bool {
        let mut words =
            row.fields.iter().take(4).filter(|field| !field.is_empty() && !time::looks_like(field));
        words.any(|word| {
            self.contacts
                .iter()
                .any(|later| later.line > row.line && later.fields.iter().take(16).any(|f| f == word))
        })
    }

    fn is_data(&self, row: &Row<'_>) -> bool {
        let is_pandas_header =
            row.field(0).is_empty() && row.fields.iter().skip(1).take(3).eq(["0", "1", "2"]);
        let numbers = self.numbers_in(row);
        row.fields.len() >= 3
            && (numbers > 0 && numbers * 2 >= self.numeric.len() && !is_pandas_header
                || self.names_a_node(row) && Header::parse(row.line, &row.fields).columns().is_none())
    }

    fn is_short_contact(&self, row: &Row<'_>) -> bool {
        row.fields.iter().all(|field| time::number(field).is_some())
            || row.text.matches('"').count() % 2 == 1
            || row.fields.len() < 3 && self.numbers_in(row) > 0 && self.names_a_node(row)
    }
}

fn no_contacts(sample: &[Row<'_>]) -> Fault {
    match sample {
        [] => Fault::malformed("it has no contacts: it is empty, or all comments"),
        [only] if Header::parse(only.line, &only.fields).columns().is_some() => {
            Fault::malformed("it has a header but no contacts").at(only.line)
        }
        [_, second, _, ..] if sample.iter().all(|row| row.fields.len() == 2) => {
            Fault::malformed(
                "no contacts found: a line needs two nodes and a time, but each has two fields, as in a static graph",
            )
            .at(second.line)
        }
        [first, rest @ ..] => {
            let row = rest.first().unwrap_or(first);
            Fault::malformed(format!(
                "no contacts found: a line needs two nodes and a time (a plain number, or a date like \
                 2030-01-31 23:59:00), but this one is {}",
                quote(row.text)
            ))
            .at(row.line)
        }
    }
}
