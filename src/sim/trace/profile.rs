//! What the values of a table's columns are like. It covers every row, so their order does not matter.

use rustc_hash::{FxHashMap, FxHashSet};
use xxhash_rust::xxh3::xxh3_64;

use super::rows::Row;
use super::time::{self, STEP, Spelling};
use super::{MAX_NODES, events};

/// Formats keep what they need in their first few columns.
const WIDEST: usize = 12;

#[derive(Debug, Default)]
pub(super) struct Column {
    /// Its place in the row, with empty columns counted.
    pub(super) place: usize,
    filled: usize,
    numbers: usize,
    fractions: usize,
    unix_sized: usize,
    states: usize,
    /// Numbers with thousands separators, whose values are not known.
    grouped: usize,
    dates: usize,
    /// Times of day without a date.
    clocks: usize,
    pub(super) least: f64,
    pub(super) most: f64,
    first: f64,
    is_off_step: bool,
    is_off_count: bool,
    /// Hashes of its values, until there are too many for nodes.
    values: FxHashSet<u64>,
    /// Rows in which the next column that is not empty holds the same value, and one no smaller.
    pub(super) equals_next: usize,
    pub(super) at_most_next: usize,
}

impl Column {
    fn add(&mut self, field: &str, spelling: Option<Spelling>) {
        let value = spelling.map(Spelling::magnitude);
        self.filled += 1;
        self.dates += usize::from(matches!(spelling, Some(Spelling::Date(_))));
        self.clocks += usize::from(matches!(spelling, Some(Spelling::Clock(_) | Spelling::ShortClock(_))));
        if self.values.len() <= MAX_NODES {
            self.values
                .insert(value.map_or_else(|| xxh3_64(field.as_bytes()), |v| xxh3_64(&v.to_le_bytes())));
        }
        let Some(value) = value else {
            self.states += usize::from(events::is_up(field).is_some());
            let is_grouped = time::is_grouped(field);
            self.grouped += usize::from(is_grouped);
            self.numbers += usize::from(is_grouped);
            return;
        };
        if self.numbers == 0 {
            self.first = value;
            self.least = value;
            self.most = value;
        }
        self.is_off_count |= value != self.first + self.numbers as f64;
        self.numbers += 1;
        self.fractions += usize::from(value.fract() != 0.0);
        self.unix_sized += usize::from(value >= time::UNIX_SIZED);
        self.is_off_step = self.is_off_step || (value - self.first) % STEP != 0.0;
        self.least = self.least.min(value);
        self.most = self.most.max(value);
    }

    /// By majority, so that one bad cell is reported with its line and does not change the format.
    pub(super) fn is_numeric(&self) -> bool {
        self.numbers * 2 > self.filled
    }

    pub(super) fn is_state(&self) -> bool {
        self.states * 2 > self.filled
    }

    pub(super) fn has_grouped_digits(&self) -> bool {
        self.grouped > 0
    }

    pub(super) fn is_dated(&self) -> bool {
        self.dates * 2 > self.filled
    }

    pub(super) fn is_clock(&self) -> bool {
        self.clocks * 2 > self.filled
    }

    /// Whether its values are more like times than like ids.
    pub(super) fn is_timelike(&self) -> bool {
        self.has_fractions()
            || self.is_in_steps() && self.distinct() > 5
            || self.is_unix_sized()
            || self.is_clock()
    }

    pub(super) fn is_unix_sized(&self) -> bool {
        self.unix_sized * 2 > self.filled
    }

    pub(super) fn has_fractions(&self) -> bool {
        self.is_numeric() && self.fractions > 0
    }

    pub(super) fn is_in_steps(&self) -> bool {
        self.is_numeric()
            && !self.is_off_step
            && (self.distinct() > 2 || self.first % STEP == 0.0 && self.most > 0.0)
    }

    /// Whether it numbers the rows.
    pub(super) fn is_counter(&self) -> bool {
        self.numbers == self.filled && !self.is_off_count && (self.first == 0.0 || self.first == 1.0)
    }

    pub(super) fn distinct(&self) -> usize {
        self.values.len()
    }

    /// The share of the two columns' values that both have.
    pub(super) fn overlap(&self, other: &Self) -> f64 {
        let shared = self.values.intersection(&other.values).count();
        shared as f64 / (self.distinct() + other.distinct() - shared).max(1) as f64
    }
}

#[derive(Debug)]
pub(super) struct Profile {
    pub(super) rows: usize,
    /// How many fields most rows have.
    pub(super) width: usize,
    /// The columns within that width that are not wholly empty.
    pub(super) columns: Vec<Column>,
}

impl Profile {
    pub(super) fn of<'a>(table: impl Iterator<Item = Row<'a>>) -> Self {
        let mut columns: Vec<_> = (0..WIDEST).map(|place| Column { place, ..Column::default() }).collect();
        let mut widths = FxHashMap::<usize, usize>::default();
        for row in table {
            *widths.entry(row.fields.len()).or_default() += 1;
            let mut previous = None;
            for (place, field) in row.fields.iter().enumerate().take(WIDEST).filter(|(_, f)| !f.is_empty()) {
                let spelling = Spelling::of(field);
                let value = spelling.map(Spelling::magnitude);
                columns[place].add(field, spelling);
                if let (Some((before, Some(earlier))), Some(value)) = (previous, value) {
                    let before: &mut Column = &mut columns[before];
                    before.equals_next += usize::from(earlier == value);
                    before.at_most_next += usize::from(earlier <= value);
                }
                previous = Some((place, value));
            }
        }
        let rows = widths.values().sum();
        let width =
            widths.into_iter().max_by_key(|&(width, count)| (count, width)).map_or(0, |(width, _)| width);
        columns.retain(|column| column.filled > 0 && column.place < width);
        Self { rows, width, columns }
    }

    pub(super) fn at(&self, place: usize) -> Option<&Column> {
        self.columns.iter().find(|column| column.place == place)
    }
}
