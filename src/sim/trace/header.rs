//! What stands above the data: titles, and the names of columns.

use super::error::{Fault, quote};
use super::options::{Columns, Role, TimeUnit};
use super::rows::{Fields, Row, SAMPLE, Sheet, could_be_contact};
use super::time;

/// How many lines of title a table may have.
const LONGEST_PREAMBLE: usize = 50;

/// The words for a node. A header names two: `from` and `to`, or `node1` and `node2`.
const NODE_WORDS: &str = "a b i j u v id from to source target src dst tgt dest destination sender receiver \
                          recipient tx rx node host user device person peer tag ego alter observer observed indid";
const TIME_WORDS: &str = "t ts time timestamp unixts unixtime epoch contacttime timestep date datetime start first begin onset firstseen";
const END_WORDS: &str = "end last stop finish terminus lastseen until";
const DURATION_WORDS: &str = "duration dur length contactduration";
/// The words for numbers that stand where a time could, and are none.
const WEIGHT_WORDS: &str = "w weight count rating value sign score rssi distance";

fn is_among(words: &str, word: &str) -> bool {
    words.split(' ').any(|listed| listed == word)
}

/// The lines above a table's first contact.
#[derive(Debug)]
pub(super) struct Preamble<'a> {
    /// The first row that is data.
    pub(super) first: Row<'a>,
    /// The rows above it.
    pub(super) titles: Vec<Row<'a>>,
}

impl<'a> Preamble<'a> {
    pub(super) fn find(sheet: Sheet<'a>) -> Result<Self, Fault> {
        let mut sample: Vec<_> = sheet.rows().take(SAMPLE).collect();
        let shape = Shape::of(&sample);
        let place = sample.iter().take(LONGEST_PREAMBLE).position(|row| shape.is_data(row));
        let Some(place) = place else { return Err(no_contacts(&sample)) };
        if let Some(short) = sample[..place].iter().find(|row| shape.is_short_contact(row)) {
            return Err(short.unexpected("two nodes and a time on one line"));
        }
        let first = sample.swap_remove(place);
        sample.truncate(place);
        // Taken for a title, such a header would let intervals without their ends pass as samples.
        if let Some(names) = sample.last().filter(|names| names.fields.len() > first.fields.len()) {
            let header = Header::parse(names.line, &names.fields);
            if header.columns().is_some() && header.roles.iter().all(Option::is_some) {
                return Err(
                    first.unexpected(&format!("the {} fields that the header names", header.roles.len()))
                );
            }
        }
        Ok(Self { first, titles: sample })
    }

    /// The line that names the most columns. It may be a comment.
    pub(super) fn header(&self, sheet: Sheet<'a>) -> Option<Header> {
        let commented = sheet.comments_above(self.first.line).filter_map(|(line, comment)| {
            let names = comment.rsplit(':').next()?.trim_start_matches(['#', '%', '/', ' ']);
            let header = Header::parse(line, &sheet.split(names.trim_start()));
            // Prose has stray words such as `a`, `to` and `time`.
            let is_whole = header.columns().is_some()
                || header.weight.is_some() && header.roles.contains(&Some(Role::B));
            (is_whole && header.roles.len() <= self.first.fields.len()).then_some(header)
        });
        let plain = self.titles.iter().map(|row| Header::parse(row.line, &row.fields));
        let fits = |header: &Header| {
            let named = header.roles.iter().rposition(Option::is_some).map_or(0, |last| last + 1);
            header.roles.len() >= 3 && (1..=self.first.fields.len()).contains(&named)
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
        [first, rest @ ..] => {
            let row = rest.first().unwrap_or(first);
            Fault::malformed(format!(
                "no contacts found: a line needs two nodes and a time (a plain number, or a date like \
                 2030-01-31T23:59:00), but this one is {}",
                quote(row.text)
            ))
            .at(row.line)
        }
    }
}

/// What a line of column names says.
#[derive(Clone, Debug)]
pub(super) struct Header {
    pub(super) line: usize,
    pub(super) roles: Vec<Option<Role>>,
    pub(super) units: Vec<Option<TimeUnit>>,
    pub(super) weight: Option<usize>,
}

impl Header {
    pub(super) fn parse(line: usize, names: &Fields<'_>) -> Self {
        let (words, units): (Vec<_>, Vec<_>) = names.iter().map(|name| word_and_unit(name)).unzip();
        let mut roles: Vec<_> = words.iter().map(|word| role_of(word)).collect();
        let count = |roles: &[Option<Role>], role| roles.iter().filter(|&&held| held == Some(role)).count();
        // These names count only where no better one does: `id` is often the row's own.
        for (weak, role, wanted) in [("id", Role::A, 2), ("datetime", Role::Time, 1), ("date", Role::Time, 1)]
        {
            if count(&roles, role) > wanted {
                words
                    .iter()
                    .zip(&mut roles)
                    .filter(|(word, _)| *word == weak)
                    .for_each(|(_, role)| *role = None);
            }
        }
        if count(&roles, Role::End) > 0 {
            roles.iter_mut().filter(|role| **role == Some(Role::Duration)).for_each(|role| *role = None);
        }
        if let Some(second) = roles.iter_mut().filter(|role| **role == Some(Role::A)).nth(1) {
            *second = Some(Role::B);
        }
        Self { line, roles, units, weight: words.iter().position(|word| is_among(WEIGHT_WORDS, word)) }
    }

    pub(super) fn columns(&self) -> Option<Columns> {
        Columns::from_roles(&self.roles)
    }

    /// Whether each name that is understood stands over what `columns` has there.
    pub(super) fn agrees_with(&self, columns: Columns) -> bool {
        let either_node = |role| if role == Role::B { Role::A } else { role };
        self.roles.iter().enumerate().all(|(column, named)| match (*named, columns.role(column)) {
            (Some(named), Some(held)) => either_node(named) == either_node(held),
            (Some(Role::End | Role::Duration), None) => false,
            _ => true,
        })
    }

    /// Makes room for a first column that has no name.
    pub(super) fn shift(&mut self) {
        self.roles.insert(0, None);
        self.units.insert(0, None);
        self.weight = self.weight.map(|place| place + 1);
    }
}

/// `Start time (ms)` gives `starttime` and milliseconds.
fn word_and_unit(name: &str) -> (String, Option<TimeUnit>) {
    let name = name.to_lowercase();
    let mut parts: Vec<_> =
        name.split(|c: char| !c.is_alphanumeric()).filter(|part| !part.is_empty()).collect();
    let unit = parts.last().filter(|_| parts.len() > 1).and_then(|last| last.parse().ok());
    parts.truncate(parts.len() - usize::from(unit.is_some()));
    (parts.concat(), unit)
}

fn role_of(word: &str) -> Option<Role> {
    let bare_time =
        (word.strip_suffix("time").or(word.strip_prefix("time"))).or(word.strip_prefix('t')).unwrap_or(word);
    let is_in = |words| is_among(words, word) || is_among(words, bare_time);
    if is_in(END_WORDS) {
        Some(Role::End)
    } else if is_in(TIME_WORDS) {
        Some(Role::Time)
    } else if is_in(DURATION_WORDS) {
        Some(Role::Duration)
    } else {
        names_a_node(word).then_some(Role::A)
    }
}

/// One of the words for a node, or a compound such as `FromNodeId`, `user_a` or `id2`.
fn names_a_node(word: &str) -> bool {
    let word = match word.strip_suffix(['1', '2']) {
        Some("n" | "p") => return true,
        stem => stem.unwrap_or(word),
    };
    let is_node = |word: &str| is_among(NODE_WORDS, word);
    let is_compound = |word: &str| {
        let mut rests = NODE_WORDS
            .split(' ')
            .filter(|first| first.len() > 1)
            .filter_map(|first| word.strip_prefix(first));
        is_node(word) || rests.any(is_node)
    };
    is_compound(word) || word.strip_suffix("id").is_some_and(|rest| rest.len() > 1 && is_compound(rest))
}
