//! Refuses tables that hold something other than contacts: positions, static graphs, visits to places, and
//! the log of one device.
//!
//! These checks only ever refuse, and none runs once the user has named the format or the columns. A header
//! that names two nodes and a time is believed.

use rustc_hash::FxHashSet;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::error::{Fault, quote};
use super::foreign::FROM_POSITIONS;
use super::guess::{KIN, is_interval};
use super::header::Header;
use super::options::{Columns, Extent, Format, Role};
use super::profile::{Column, Profile};
use super::rows::Sheet;
use super::{MAX_NODES, time};

/// Fewer rows fit any pattern by chance.
const FEWEST_ROWS: usize = 4;

/// Two columns of nodes may share no name by chance in fewer rows than this.
const FEWEST_ROWS_APART: usize = 8;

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
        let by_values = || {
            let is_named = self.header.is_some_and(|header| header.columns().is_some());
            (!is_named && self.profile.rows >= FEWEST_ROWS).then_some(())?;
            (self.coordinates())
                .or_else(|| self.matrix())
                .or_else(|| self.roll_call())
                .or_else(|| self.one_device())
                .or_else(|| self.weights())
                .or_else(|| self.two_kinds())
        };
        let by_header = self.header.and_then(|header| Some((self.named_otherwise(header)?, header.line)));
        match by_header.or_else(|| Some((self.named_weights().or_else(by_values)?, self.first))) {
            Some((advice, line)) => Err(Fault::ambiguous(advice).at(line)),
            None => Ok(()),
        }
    }

    /// A header that names coordinates, a place, or times but no second node.
    fn named_otherwise(&self, header: &Header) -> Option<String> {
        if header.is_sure() || header.columns().is_some() && !self.nodes_share_nothing() {
            return None;
        }
        let has = |role| header.roles.contains(&Some(role));
        let is_node = |place| self.reading.is_none_or(|columns| [columns.a, columns.b].contains(&place));
        let has_other_nodes = self.nodes().is_some_and(|(a, b)| a.overlap(b) >= KIN)
            && header.coordinates().is_some_and(|[x, y]| !is_node(x) && !is_node(y));
        if let Some([x, y]) = header.coordinates().filter(|_| !has_other_nodes) {
            let (x, y) = (quote(&header.names[x]), quote(&header.names[y]));
            return Some(format!("the columns {x} and {y} hold positions, not contacts; {FROM_POSITIONS}"));
        }
        if let Some(place) = header.place().filter(|&place| is_node(place) || has(Role::B) && has(Role::Time))
        {
            return Some(self.visits(header, place));
        }
        (has(Role::Time) && has(Role::End) && header.roles.len() == 3)
            .then(|| format!("two columns hold times, and only one holds nodes: {FROM_ONE_DEVICE}"))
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

    /// Two columns of decimals side by side, which are no start and end, in a table without two of nodes.
    fn coordinates(&self) -> Option<String> {
        let is_axis = |column: &Column| column.has_fractions() && !column.is_unix_sized();
        let (x, y) =
            self.neighbours().filter(|(x, y)| is_axis(x) && is_axis(y) && !self.are_times(x, y)).last()?;
        let are_nodes = |(a, b): (&Column, &Column)| {
            !a.has_fractions() && !b.has_fractions() && a.overlap(b) >= KIN
                || !a.is_numeric() && !b.is_numeric()
        };
        let is_read_without_them = self.reading.zip(self.nodes()).is_some_and(|(columns, (a, b))| {
            let is_unused = |axis: &Column| columns.role(axis.place).is_none();
            is_unused(x) && is_unused(y) || a.place == x.place && a.overlap(b) >= KIN
        });
        (!is_read_without_them && !self.neighbours().any(are_nodes)).then(|| decimal_positions(x, y))
    }

    /// `t node x y`, `node t x y` or `node x y t`, in which no node comes twice at one time.
    fn roll_call(&self) -> Option<String> {
        let [first, second, third, fourth, ..] = self.profile.columns.as_slice() else { return None };
        let fits = |[one, other, x, y]: &[&Column; 4]| {
            let is_axis = |axis: &Column| axis.is_numeric() && !axis.is_unix_sized() && axis.distinct() > 2;
            let (few, many) = if one.distinct() <= other.distinct() { (one, other) } else { (other, one) };
            let is_full = few.distinct() > 1
                && (3..=MAX_NODES).contains(&many.distinct())
                && self.profile.rows * 10 >= few.distinct() * many.distinct() * 9;
            let has_no_kin = few.overlap(many) < KIN
                && few.overlap(x) < KIN
                && few.distinct() * 2 < x.distinct().min(y.distinct())
                && x.least.max(y.least) < x.most.min(y.most);
            is_axis(x)
                && is_axis(y)
                && !self.are_times(x, y)
                && (is_full || has_no_kin)
                && self.is_key(one, other)
        };
        if self.are_times(third, fourth)
            && self.reading.is_some_and(|columns| columns.extent != Extent::Sample)
        {
            return None;
        }
        let [.., x, y] =
            [[first, second, third, fourth], [first, fourth, second, third]].into_iter().find(fits)?;
        if x.has_fractions() || y.has_fractions() {
            return Some(decimal_positions(x, y));
        }
        Some(format!(
            "each node comes once at each time, so columns {} and {} seem to hold positions, not contacts; \
             {FROM_POSITIONS}. If they are contacts, pass --format {}",
            x.place + 1,
            y.place + 1,
            self.reading.map_or(Format::SocioPatterns, Columns::format).name()
        ))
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
        if has_kin && !(are_timelike && start.equals_next > 0) || !self.are_times(start, end) {
            return None;
        }
        let (start_column, end_column) = (start.place + 1, end.place + 1);
        let finding =
            format!("two columns ({start_column} and {end_column}) hold times, and only one holds nodes");
        if are_timelike {
            return Some(format!("{finding}: {FROM_ONE_DEVICE}"));
        }
        (peer.distinct() * 2 <= start.distinct().min(end.distinct())).then(|| {
            format!("{finding}: {FROM_ONE_DEVICE}. If both hold nodes, name the columns with --columns")
        })
    }

    /// `a b weight`, with each pair once.
    fn weights(&self) -> Option<String> {
        let [a, b, third] = self.profile.columns.as_slice() else { return None };
        let has_nodes_first = match self.reading {
            Some(columns) => columns.time == third.place,
            None => a.overlap(b) >= KIN && a.overlap(b) >= b.overlap(third) && a.equals_next == 0,
        };
        let is_time = third.is_unix_sized() || third.is_clock();
        (has_nodes_first && third.is_numeric() && !is_time && self.is_key(a, b)).then(|| {
            format!(
                "each pair comes once, so the third column seems to hold weights: {STATIC_GRAPH}. If the third \
                 column does hold times, pass --format snap"
            )
        })
    }

    /// People and places under names that say nothing, or under none.
    fn two_kinds(&self) -> Option<String> {
        let (columns, (a, b)) = self.reading.zip(self.nodes())?;
        let name = |column: &Column| {
            let name = self.header.and_then(|header| header.names.get(column.place));
            name.map_or_else(|| (column.place + 1).to_string(), |name| quote(name))
        };
        are_two_kinds(self.profile, columns).then(|| {
            format!(
                "the columns {} and {} share no name, so one may hold places, not nodes; if so, {FROM_VISITS}. \
                 If both hold nodes that vote, pass --columns {columns}",
                name(a),
                name(b)
            )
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

    /// Whether no two rows agree in both columns. It reads the table again, so it is asked last.
    fn is_key(&self, one: &Column, other: &Column) -> bool {
        let mut seen = FxHashSet::default();
        self.sheet.rows_from(self.first).all(|row| {
            let seed = xxh3_64(row.field(one.place).as_bytes());
            seen.insert(xxh3_64_with_seed(row.field(other.place).as_bytes(), seed))
        })
    }
}

/// Whether the two columns of nodes share no name, in so many rows that it is no chance.
pub(super) fn are_two_kinds(profile: &Profile, columns: Columns) -> bool {
    profile.at(columns.a).zip(profile.at(columns.b)).is_some_and(|(a, b)| {
        a.distinct().min(b.distinct()) > 1
            && profile.rows >= FEWEST_ROWS_APART.max(a.distinct() + b.distinct())
            && a.overlap(b) == 0.0
    })
}

fn decimal_positions(x: &Column, y: &Column) -> String {
    format!(
        "columns {} and {} hold decimals that seem to be coordinates, so the file holds positions, not contacts; \
         {FROM_POSITIONS}",
        x.place + 1,
        y.place + 1
    )
}
