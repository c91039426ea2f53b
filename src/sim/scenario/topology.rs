//! The links that a scenario has before its script changes them.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::ops::Range;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use super::movement::Movement;
use super::plan::merge;
use crate::base::error::ConfigError;
use crate::sim::contacts::{Contact, Contacts};
use crate::sim::network::{Graph, NetworkChange, Rate};

/// Who is connected to whom. The fixed shapes take the nodes in order, and parse from their names in
/// lower case, such as `one-way-ring`.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Topology {
    /// Everyone hears everyone.
    #[default]
    Complete,
    /// Each node hears the one before it and the one after it.
    Line,
    /// A line whose ends are connected.
    Ring,
    /// Each node hears only the one before it, and the first hears the last.
    OneWayRing,
    /// The first node is connected to all others.
    Star,
    /// Rows of ⌈√n⌉ nodes, each connected to those beside, above and below it.
    Grid,
    /// No links but those that the script makes.
    Empty,
    /// These one-way links, each from the node that is heard to the node that hears, by index.
    Links(Vec<(usize, usize)>),
    /// Links that come and go as listed.
    Contacts(Arc<Contacts>),
    /// Links between moving nodes that are in radio range.
    Moving(Movement),
}

const SHAPES: [(&str, Topology); 7] = [
    ("complete", Topology::Complete),
    ("line", Topology::Line),
    ("ring", Topology::Ring),
    ("one-way-ring", Topology::OneWayRing),
    ("star", Topology::Star),
    ("grid", Topology::Grid),
    ("empty", Topology::Empty),
];

impl FromStr for Topology {
    type Err = ConfigError;

    fn from_str(name: &str) -> Result<Self, ConfigError> {
        SHAPES.into_iter().find(|(known, _)| *known == name).map(|(_, shape)| shape).ok_or_else(|| {
            let names = SHAPES.map(|(known, _)| known).join(", ");
            ConfigError::new("topology", format!("{name:?} is unknown; choose one of {names}"))
        })
    }
}

impl Topology {
    pub(crate) fn is_shape(&self) -> bool {
        !matches!(self, Self::Links(_) | Self::Contacts(_) | Self::Moving(_))
    }

    /// Gives the nodes of one island their fixed links.
    pub(super) fn connect(&self, island: Range<usize>, graph: &mut Graph) {
        let (first, last) = (island.start, island.end - 1);
        let closing = (first < last).then_some((last, first));
        let chain = (first..last).map(|node| (node, node + 1));
        let width = (island.len() - 1).isqrt() + 1;
        let links: Vec<_> = match self {
            Self::Complete => return graph.connect_all(island),
            Self::Line => chain.collect(),
            Self::Ring | Self::OneWayRing => chain.chain(closing).collect(),
            Self::Star => chain.map(|(_, node)| (first, node)).collect(),
            Self::Grid => {
                let across = chain.filter(|(_, right)| !(right - first).is_multiple_of(width));
                across.chain((first + width..=last).map(|below| (below - width, below))).collect()
            }
            Self::Links(links) => links.clone(),
            Self::Empty | Self::Contacts(_) | Self::Moving(_) => return,
        };
        let connect = if matches!(self, Self::OneWayRing | Self::Links(_)) {
            NetworkChange::ConnectOneWay
        } else {
            NetworkChange::Connect
        };
        links.into_iter().for_each(|(a, b)| graph.apply(&connect(a, b)));
    }
}

/// The changes that `contacts` make, which must be sorted by their start.
pub(super) fn contact_changes(contacts: &[Contact]) -> impl Iterator<Item = (Duration, NetworkChange)> {
    merge(rate_changes(contacts), ups_and_downs(contacts))
}

/// At each start and end of a contact with a rate, its link gets the highest rate that then covers it.
fn rate_changes(contacts: &[Contact]) -> impl Iterator<Item = (Duration, NetworkChange)> + use<> {
    let mut edges = Vec::new();
    for &Contact { start, end, from, to, directed, rate } in contacts {
        let Some(rate) = rate else { continue };
        for link in [(from, to)].into_iter().chain((!directed).then_some((to, from))) {
            edges.extend([(start, false, link, rate), (end, true, link, rate)]);
        }
    }
    edges.sort_unstable();
    let mut covers = BTreeMap::<_, Vec<Rate>>::new();
    edges.into_iter().filter_map(move |(at, is_end, link, rate)| {
        let rates = covers.entry(link).or_default();
        match rates.iter().position(|&other| other == rate).filter(|_| is_end) {
            Some(place) => drop(rates.swap_remove(place)),
            None => rates.push(rate),
        }
        Some((at, NetworkChange::OneRate(link.0, link.1, *rates.iter().max()?)))
    })
}

/// The moments at which `contacts` bring a link up or take its last cover away.
fn ups_and_downs(contacts: &[Contact]) -> impl Iterator<Item = (Duration, NetworkChange)> {
    let directions = |contact: &Contact| {
        let back = (!contact.directed).then_some((contact.start, contact.end, (contact.to, contact.from)));
        [(contact.start, contact.end, (contact.from, contact.to))].into_iter().chain(back)
    };
    let mut starts = contacts.iter().flat_map(directions).peekable();
    let mut ends = BinaryHeap::<Reverse<(Duration, (usize, usize))>>::new();
    let mut covers = BTreeMap::<(usize, usize), usize>::new();
    std::iter::from_fn(move || {
        loop {
            // Starts go first, so that a link stays up between contacts that touch.
            let next_end = ends.peek().map_or(Duration::MAX, |end| end.0.0);
            if let Some((start, end, link)) = starts.next_if(|&(start, ..)| start <= next_end) {
                ends.push(Reverse((end, link)));
                if *covers.entry(link).and_modify(|count| *count += 1).or_insert(1) == 1 {
                    return Some((start, NetworkChange::ConnectOneWay(link.0, link.1)));
                }
            } else {
                let Reverse((end, link)) = ends.pop()?;
                if *covers.entry(link).and_modify(|count| *count -= 1).or_insert(0) == 0 {
                    covers.remove(&link);
                    return Some((end, NetworkChange::DisconnectOneWay(link.0, link.1)));
                }
            }
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::Scenario;

    fn hearers(shape: &str, nodes: usize, islands: usize) -> Vec<Vec<usize>> {
        let graph = Scenario::new(nodes).topology(shape.parse().unwrap()).islands(islands).initial_graph();
        (0..nodes).map(|node| graph.hearers(node).collect()).collect()
    }

    #[test]
    fn shapes_have_their_links_within_each_island() {
        assert_eq!(hearers("complete", 5, 2), [&[1][..], &[0], &[3, 4], &[2, 4], &[2, 3]]);
        assert_eq!(hearers("line", 3, 1), [&[1][..], &[0, 2], &[1]]);
        assert_eq!(hearers("ring", 4, 1), [[1, 3], [0, 2], [1, 3], [0, 2]]);
        assert_eq!(hearers("one-way-ring", 6, 2), [[1], [2], [0], [4], [5], [3]]);
        assert_eq!(hearers("star", 3, 1), [&[1, 2][..], &[0], &[0]]);
        assert_eq!(hearers("grid", 5, 1), [&[1, 3][..], &[0, 2, 4], &[1], &[0, 4], &[1, 3]]);
        for (shape, _) in SHAPES {
            assert_eq!(hearers(shape, 1, 1), [[0; 0]], "{shape}");
        }
    }

    #[test]
    fn contacts_that_overlap_or_touch_make_one_link() {
        let second = Duration::from_secs;
        let contacts = [
            Contact::one_way(0, 1, second(0), second(5)),
            Contact::between(0, 1, second(1), second(2)),
            Contact::one_way(0, 1, second(5), second(7)),
        ];
        let expected = [
            (second(0), NetworkChange::ConnectOneWay(0, 1)),
            (second(1), NetworkChange::ConnectOneWay(1, 0)),
            (second(2), NetworkChange::DisconnectOneWay(1, 0)),
            (second(7), NetworkChange::DisconnectOneWay(0, 1)),
        ];
        assert_eq!(contact_changes(&contacts).collect::<Vec<_>>(), expected);
    }
}
