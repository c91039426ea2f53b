//! The signs that a table says where nodes are.

use super::Suspect;
use crate::sim::network::MAX_NODES;
use crate::sim::trace::error::quote;
use crate::sim::trace::foreign::FROM_POSITIONS;
use crate::sim::trace::guess::KIN;
use crate::sim::trace::header::Header;
use crate::sim::trace::options::{Columns, Format};
use crate::sim::trace::profile::Column;

impl Suspect<'_, '_> {
    /// A header that names coordinates, unless they only stand beside two columns of nodes.
    pub(super) fn named_coordinates(&self, header: &Header) -> Option<String> {
        let axes = header.coordinates()?;
        let has_other_nodes = self.nodes().is_some_and(|(a, b)| {
            a.overlap(b) >= KIN && !axes.contains(&a.place) && !axes.contains(&b.place)
        });
        let [x, y] = axes.map(|axis| quote(&header.names[axis]));
        (!has_other_nodes)
            .then(|| format!("the columns {x} and {y} hold positions, not contacts; {FROM_POSITIONS}"))
    }

    /// A field such as `POINT(41.9 12.5)`, which is how databases write a position.
    pub(super) fn points(&self) -> Option<String> {
        let has_point = self.sheet.rows_from(self.first).next()?.text.contains("POINT");
        (has_point && self.reading.is_none())
            .then(|| format!("each `POINT` is a position, so the file holds no contacts; {FROM_POSITIONS}"))
    }

    /// Two columns of decimals side by side, which are no start and end, in a table without two of nodes.
    pub(super) fn coordinates(&self) -> Option<String> {
        let is_axis = |column: &Column| column.has_fractions() && !column.is_unix_sized();
        let are_axes = |(x, y): &(&Column, &Column)| is_axis(x) && is_axis(y) && !self.are_times(x, y);
        let (x, y) = self.neighbours().take(4).filter(are_axes).last()?;
        let are_nodes = |(a, b): (&Column, &Column)| {
            !a.has_fractions() && !b.has_fractions() && a.overlap(b) >= KIN
                || !a.is_numeric() && !b.is_numeric()
        };
        let is_read_well = self.reading.zip(self.nodes()).is_some_and(|(columns, (a, b))| {
            let are_unused = [x, y].iter().all(|axis| columns.role(axis.place).is_none());
            let are_ids = a.place == x.place && a.overlap(b) >= KIN;
            are_unused || are_ids
        });
        (!is_read_well && !self.neighbours().any(are_nodes)).then(|| in_decimals(x, y))
    }

    /// `t node x y`, `node t x y` or `node x y t`, in which no node comes twice at one time.
    pub(super) fn roll_call(&self) -> Option<String> {
        let [first, second, third, fourth, ..] = self.profile.columns.as_slice() else { return None };
        let may_end_in_time = fourth.is_numeric()
            && fourth.distinct() > 2
            && (fourth.is_timelike() || !first.is_timelike() && first.distinct() < fourth.distinct())
            && !self.are_times(third, fourth);
        let (x, y) = if self.is_roll_call([first, second], [third, fourth]) {
            (third, fourth)
        } else if may_end_in_time && self.is_roll_call([first, fourth], [second, third]) {
            (second, third)
        } else {
            return None;
        };
        if x.has_fractions() || y.has_fractions() {
            return Some(in_decimals(x, y));
        }
        let is_likely = |format: &Format| *format != Format::Intervals || self.are_times(third, fourth);
        let format = self.reading.map(Columns::format).filter(is_likely).unwrap_or(Format::SocioPatterns);
        Some(format!(
            "each node comes once at each time, so columns {} and {} seem to hold positions, not contacts; \
             {FROM_POSITIONS}. If they are contacts, pass --format {}",
            x.place + 1,
            y.place + 1,
            format.name()
        ))
    }

    /// `keys` would be the node and the time, in either order.
    fn is_roll_call(&self, keys: [&Column; 2], [x, y]: [&Column; 2]) -> bool {
        let is_axis = |axis: &Column| axis.is_numeric() && !axis.is_unix_sized() && axis.distinct() > 2;
        let [few, many] = if keys[0].distinct() <= keys[1].distinct() { keys } else { [keys[1], keys[0]] };
        // A scanner that reports once at each time finds other scanners, and never itself.
        let finds_peers = keys
            .iter()
            .any(|key| key.place + 1 == x.place && key.equals_next == 0 && key.overlap(x) >= 2.0 * KIN);
        // One coordinate may always be under the other, as a start is under its end.
        let may_be_pair = few.is_timelike() == many.is_timelike()
            && (keys[0].equals_next == 0 || few.distinct() == many.distinct());
        if !is_axis(x) || !is_axis(y) || finds_peers || may_be_pair && self.are_times(x, y) {
            return false;
        }
        let has_all_at_all_times = few.distinct() > 1
            && (3..=MAX_NODES).contains(&many.distinct())
            && self.profile.rows * 10 >= few.distinct() * many.distinct() * 9;
        let has_one_column_of_nodes = !few.is_timelike()
            && !few.is_in_steps()
            && few.overlap(many) < KIN
            && few.overlap(x) < KIN
            && few.distinct() * 2 < x.distinct().min(y.distinct())
            && x.least.max(y.least) < x.most.min(y.most)
            && !self.are_times(x, y);
        (has_all_at_all_times || has_one_column_of_nodes) && self.is_key(few, many)
    }
}

fn in_decimals(x: &Column, y: &Column) -> String {
    format!(
        "columns {} and {} hold decimals that seem to be coordinates, so the file holds positions, not contacts; \
         {FROM_POSITIONS}",
        x.place + 1,
        y.place + 1
    )
}
