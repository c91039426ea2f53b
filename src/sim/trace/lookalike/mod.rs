//! Refuses tables that hold something other than contacts: positions, static graphs, visits to places, and
//! the log of one device.
//!
//! These checks only ever refuse, and none runs once the user has named the format or the columns. A header
//! that names two nodes and a time is believed.

mod positions;

use rustc_hash::FxHashSet;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::error::{Fault, quote};
use super::guess::{KIN, is_interval};
use super::header::Header;
use super::options::{Columns, Role};
use super::profile::{Column, Profile};
use super::rows::Sheet;
use super::time;

/// Fewer rows fit any pattern by chance.
const FEWEST_ROWS: usize = 4;

/// How often names must come again with a new partner before it is no chance that they keep to one column.
const FEWEST_RETURNS: usize = 6;

const FROM_VISITS: &str = "write a line `a b first last` for each two that are at one place together";
const FROM_ONE_DEVICE: &str = "it seems to be one device's own log. Put that device's name before each line, \
                               as in `a b first last`, and join the logs of all devices";
const STATIC_GRAPH: &str = "it seems to be a static graph, and a replay needs the time of each contact";

/// A table, and what it would be read as.
pub(super) struct Suspect<'s, 'a> {
    pub(super) sheet: Sheet<'a>,
    /// The line of its first row.
    pub(super) first: usize,
    pub(super) profile: &'s Profile,
    pub(super) header: Option<&'s Header>,
    /// `None` if its columns fit no format, or several.
    pub(super) reading: Option<Columns>,
}

impl Suspect<'_, '_> {
    pub(super) fn check(&self) -> Result<(), Fault> {
        let by_header = self.header.and_then(|header| Some((self.named_otherwise(header)?, header.line)));
        match by_header.or_else(|| Some((self.named_weights().or_else(|| self.by_values())?, self.first))) {
            Some((advice, line)) => Err(Fault::ambiguous(advice).at(line)),
            None => Ok(()),
        }
    }

    fn by_values(&self) -> Option<String> {
        if self.profile.rows < FEWEST_ROWS || self.header.is_some_and(|header| header.columns().is_some()) {
            return None;
        }
        if self.header.is_some_and(|header| header.roles.contains(&Some(Role::B))) {
            return self.weights();
        }
        let signs = [
            Self::points,
            Self::coordinates,
            Self::matrix,
            Self::roll_call,
            Self::one_device,
            Self::weights,
            Self::people_and_places,
        ];
        signs.iter().find_map(|sign| sign(self))
    }

    /// A header that names coordinates, a place, or two times and no second node.
    fn named_otherwise(&self, header: &Header) -> Option<String> {
        if header.is_sure() || header.columns().is_some() && !self.nodes_share_nothing() {
            return None;
        }
        let has = |role| header.roles.contains(&Some(role));
        let is_node = |place| self.reading.is_none_or(|columns| [columns.a, columns.b].contains(&place));
        let place = header.place().filter(|&place| is_node(place) || header.columns().is_some());
        let is_one_device = has(Role::Time) && has(Role::End) && header.roles.len() == 3;
        (self.named_coordinates(header)).or_else(|| Some(self.visits(header, place?))).or_else(|| {
            is_one_device
                .then(|| format!("two columns hold times, and only one holds nodes: {FROM_ONE_DEVICE}"))
        })
    }

    /// A header that names two nodes and a weight, over rows in which no time was found.
    fn named_weights(&self) -> Option<String> {
        let header = self.header.filter(|header| header.weight.is_some() && self.reading.is_none())?;
        (header.roles.contains(&Some(Role::B)) && !header.roles.contains(&Some(Role::Time))).then(|| {
            format!(
                "the header names weights and no times: {STATIC_GRAPH}. If a column does hold times, name it \
                 `time`, or pass --columns"
            )
        })
    }

    fn visits(&self, header: &Header, place: usize) -> String {
        let columns = header.with_node_at(place).or(self.reading);
        let nodes = columns.and_then(|columns| self.profile.at(columns.a).zip(self.profile.at(columns.b)));
        let apart = match nodes {
            Some((a, b)) if a.overlap(b) == 0.0 => ", and the two columns share no name",
            _ => "",
        };
        format!(
            "the column {} seems to hold places, not nodes{apart}; {FROM_VISITS}. If the places are nodes that \
             vote, pass --columns{}",
            quote(&header.names[place]),
            columns.map_or(String::new(), |columns| format!(" {columns}"))
        )
    }

    /// A square of numbers with zeros on its diagonal.
    fn matrix(&self) -> Option<String> {
        let labels = self.profile.width.checked_sub(self.profile.rows).filter(|&labels| labels <= 1)?;
        let mut rows = self.sheet.rows_from(self.first).enumerate();
        rows.all(|(index, row)| time::number(row.field(labels + index)) == Some(0.0))
            .then(|| format!("the table is an adjacency matrix: {STATIC_GRAPH}, as in `a b first last`"))
    }

    /// `peer first last`, or `first last peer`.
    fn one_device(&self) -> Option<String> {
        let columns = self.profile.columns.as_slice();
        let (peer, start, end) = match columns {
            [peer, start, end, ..] if !peer.is_timelike() && self.are_times(start, end) => (peer, start, end),
            [start, end, peer] if start.is_timelike() && !peer.is_timelike() => (peer, start, end),
            _ => return None,
        };
        let has_kin = self.nodes().is_some_and(|(a, b)| a.overlap(b) >= KIN) || peer.overlap(start) >= KIN;
        let are_timelike = start.is_timelike() && end.is_timelike();
        if has_kin && !are_timelike || !self.are_times(start, end) {
            return None;
        }
        let (start_column, end_column) = (start.place + 1, end.place + 1);
        let finding =
            format!("two columns ({start_column} and {end_column}) hold times, and only one holds nodes");
        // Large ids look like times too, but they come in both columns, and never in both at once.
        if are_timelike && (!has_kin || start.equals_next > 0) {
            return Some(format!("{finding}: {FROM_ONE_DEVICE}"));
        }
        (start.is_unix_sized() || peer.distinct() * 2 <= start.distinct().min(end.distinct())).then(|| {
            format!("{finding}: {FROM_ONE_DEVICE}. If both hold nodes, name the columns with --columns")
        })
    }

    /// `a b weight`, with each pair once.
    fn weights(&self) -> Option<String> {
        let [a, b, third] = self.profile.columns.as_slice() else { return None };
        let has_nodes_first = match self.reading {
            Some(columns) => columns.time == third.place,
            None => a.overlap(b) >= KIN && a.equals_next == 0,
        };
        let may_start_with_time =
            self.reading.is_none() && b.equals_next == 0 && b.overlap(third) > a.overlap(b);
        let or_else = if may_start_with_time { ", or --format sociopatterns if the first does" } else { "" };
        let may_be_time = third.is_unix_sized() || third.is_clock() || third.has_grouped_digits();
        (has_nodes_first && third.is_numeric() && !may_be_time && self.is_key(a, b)).then(|| {
            format!(
                "each pair comes once, so the third column seems to hold weights: {STATIC_GRAPH}. If the third \
                 column does hold times, pass --format snap{or_else}"
            )
        })
    }

    /// People and places under names that say nothing, or under none.
    fn people_and_places(&self) -> Option<String> {
        let (columns, (a, b)) = self.reading.zip(self.nodes())?;
        let name = |column: &Column| {
            let name = self.header.and_then(|header| header.names.get(column.place));
            name.map_or_else(|| (column.place + 1).to_string(), |name| quote(name))
        };
        self.has_two_kinds().then(|| {
            format!(
                "the columns {} and {} share no name, so one may hold places, not nodes; if so, {FROM_VISITS}. \
                 If both hold nodes that vote, pass --columns {columns}",
                name(a),
                name(b)
            )
        })
    }

    /// Whether the two columns of nodes share no name, though names in both have several partners. Fixed
    /// couples, and hubs with their own spokes, share none either.
    pub(super) fn has_two_kinds(&self) -> bool {
        self.nodes().filter(|(a, b)| a.overlap(b) == 0.0).is_some_and(|(a, b)| {
            let pairs = self.pairs(a, b).collect::<FxHashSet<_>>().len();
            let returns = [a, b].map(|column| pairs.saturating_sub(column.distinct()));
            returns.iter().all(|&count| count > 1) && returns[0] + returns[1] >= FEWEST_RETURNS
        })
    }

    fn nodes(&self) -> Option<(&Column, &Column)> {
        self.reading.and_then(|columns| self.profile.at(columns.a).zip(self.profile.at(columns.b)))
    }

    fn nodes_share_nothing(&self) -> bool {
        let counts_rows = |column: &Column| column.is_counter() && self.profile.rows >= FEWEST_ROWS;
        self.nodes().is_some_and(|(a, b)| a.overlap(b) == 0.0 || counts_rows(a))
    }

    fn neighbours(&self) -> impl Iterator<Item = (&Column, &Column)> {
        self.profile.columns.iter().zip(self.profile.columns.iter().skip(1))
    }

    /// Whether two neighbours are a start and an end in nine rows of ten.
    fn are_times(&self, start: &Column, end: &Column) -> bool {
        is_interval(self.profile, start, end) && start.at_most_next * 10 >= self.profile.rows * 9
    }

    /// Whether no two rows agree in both columns.
    fn is_key(&self, one: &Column, other: &Column) -> bool {
        let mut seen = FxHashSet::default();
        self.pairs(one, other).all(|pair| seen.insert(pair))
    }

    /// A hash of the two fields of each row. This reads the table again, so it is asked last.
    fn pairs(&self, one: &Column, other: &Column) -> impl Iterator<Item = u64> {
        self.sheet.rows_from(self.first).map(|row| {
            let seed = xxh3_64(row.field(one.place).as_bytes());
            xxh3_64_with_seed(row.field(other.place).as_bytes(), seed)
        })
    }
}
