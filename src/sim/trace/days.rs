//! What only a whole table can say about its dates: which columns hold them, and in which order.

use super::date::OrderSearch;
use super::error::{Fault, quote};
use super::header::Header;
use super::options::{Columns, DateOrder, Role};
use super::profile::{Column, Profile};
use super::rows::Row;

const SECONDS_IN_A_DAY: f64 = 86_400.0;

/// The columns of a table's moments. Spreadsheets often keep the date and the time of day apart.
#[derive(Debug)]
pub(super) struct Days {
    /// Each column of moments, and the column of its dates if it has only times of day.
    moments: Vec<(usize, Option<usize>)>,
}

impl Days {
    /// A time of day takes the column of dates just before it, or else the only one.
    pub(super) fn find(columns: Columns, profile: &Profile) -> Self {
        let is_spare = |column: &&Column| column.is_dated() && columns.role(column.place).is_none();
        let dated: Vec<_> = profile.columns.iter().filter(is_spare).map(|column| column.place).collect();
        let day_of = |place: usize| match dated[..] {
            _ if !profile.at(place).is_some_and(Column::is_clock) => None,
            [only] => Some(only),
            _ => dated.iter().copied().find(|day| day + 1 == place),
        };
        let moments = columns.places().filter(|(_, role)| matches!(role, Role::Time | Role::End));
        Self { moments: moments.map(|(place, _)| (place, day_of(place))).collect() }
    }

    /// The column that holds the dates of the times in `column`.
    pub(super) fn of(&self, column: usize) -> Option<usize> {
        self.moments.iter().find(|&&(place, _)| place == column)?.1
    }

    pub(super) fn notes(&self) -> impl Iterator<Item = String> {
        self.moments.iter().filter_map(|&(place, day)| {
            Some(format!("the times in column {} take their dates from column {}", place + 1, day? + 1))
        })
    }

    /// Refuses a table whose times start again on each of its days, if those days would be ignored.
    pub(super) fn check_none_is_lost(
        &self,
        header: &Header,
        columns: Columns,
        profile: &Profile,
    ) -> Result<(), Fault> {
        let day = header.day().filter(|&day| columns.role(day).is_none() && self.of(columns.time).is_none());
        let day = day.filter(|&day| profile.at(day).is_some_and(|days| days.distinct() > 1));
        match day.filter(|_| profile.at(columns.time).is_some_and(|time| time.most <= SECONDS_IN_A_DAY)) {
            Some(day) => Err(Fault::ambiguous(format!(
                "the times may start again on each {}; write each with its date, or pass --columns {columns} if \
                 they count from one start",
                quote(&header.names[day])
            ))
            .at(header.line)),
            None => Ok(()),
        }
    }

    /// The one order that fits all the dates, and the line that shows it.
    pub(super) fn order<'a>(
        &self,
        rows: impl Iterator<Item = Row<'a>>,
        profile: &Profile,
    ) -> Result<Option<(DateOrder, usize)>, Fault> {
        // A column beyond the profile may hold anything.
        let may_be_dated = |place: &usize| profile.at(*place).is_none_or(Column::is_dated);
        let places: Vec<_> =
            self.moments.iter().map(|&(place, day)| day.unwrap_or(place)).filter(may_be_dated).collect();
        if places.is_empty() {
            return Ok(None);
        }
        let mut search = OrderSearch::default();
        for row in rows {
            places.iter().try_for_each(|&place| search.add(row.field(place), row.line))?;
        }
        search.finish()
    }
}
