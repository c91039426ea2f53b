//! Turns the ups and downs of links into contacts.

use rustc_hash::FxHashSet;
use xxhash_rust::xxh3::xxh3_64;

use super::collect::{Collector, Pair};
use super::error::Fault;
use super::rows::Row;
use super::time::Micros;

/// `None` if the field is neither `up` nor `down`.
pub(super) fn is_up(field: &str) -> Option<bool> {
    let is = |word: &str| field.eq_ignore_ascii_case(word);
    (is("up") || is("down")).then(|| is("up"))
}

/// Whether the column says `up`.
pub(super) fn state(row: &Row<'_>, column: usize) -> Result<bool, Fault> {
    is_up(row.field(column)).ok_or_else(|| row.unexpected(&format!("`up` or `down` in field {}", column + 1)))
}

#[derive(Clone, Copy, Debug)]
struct Event {
    pair: Pair,
    /// A hash of the radio's name. Two nodes may be linked by several radios at once.
    radio: u64,
    at: Micros,
    is_up: bool,
    line: usize,
}

/// Ups and downs, in any order.
#[derive(Debug, Default)]
pub(super) struct Events {
    all: Vec<Event>,
    /// The time of the latest event of any kind.
    last: Option<Micros>,
}

impl Events {
    pub(super) fn add(&mut self, pair: Pair, at: Micros, is_up: bool, radio: &str, line: usize) {
        let pair = (pair.0.min(pair.1), pair.0.max(pair.1));
        self.all.push(Event { pair, radio: xxh3_64(radio.as_bytes()), at, is_up, line });
        self.last_until(at);
    }

    /// Keeps links that never go down up until `at`, at least.
    pub(super) fn last_until(&mut self, at: Micros) {
        self.last = self.last.max(Some(at));
    }

    pub(super) fn close(mut self, out: &mut Collector) {
        let Some(last) = self.last else { return };
        let is_in_order = self.all.is_sorted_by_key(|event| event.at);
        let order = |event: &Event| (event.pair, event.radio, event.at, event.line);
        self.all.sort_unstable_by_key(order);
        for events in self.all.chunk_by_mut(|x, y| x.pair == y.pair).filter(|events| has_false_radios(events))
        {
            out.remark("pairs whose sixth field is ignored, since their links go down under other names");
            events.iter_mut().for_each(|event| event.radio = 0);
            events.sort_unstable_by_key(order);
        }
        for link in self.all.chunk_by(|x, y| (x.pair, x.radio) == (y.pair, y.radio)) {
            let mut since = None;
            for moment in link.chunk_by(|x, y| x.at == y.at) {
                let Event { pair, at, line, is_up, .. } = moment[moment.len() - 1];
                let is_tie = moment.iter().any(|event| event.is_up != is_up);
                // The order of lines means nothing in an unsorted file, so there a tie changes nothing.
                let ends_up = if is_tie && !is_in_order { since.is_some() } else { is_up };
                match (since, ends_up) {
                    (None, true) => since = Some(at),
                    (Some(start), false) => {
                        out.contact(pair, start..at, line);
                        since = None;
                    }
                    (None, false) if is_tie => out.contact(pair, at..at, line),
                    (None, false) => out.skip("`down` on a link that is not up"),
                    (Some(_), true) => {}
                }
            }
            if let (Some(start), Some(event)) = (since, link.last()) {
                out.remark("links that never go down, kept up until the last event");
                out.contact(event.pair, start..last, event.line);
            }
        }
    }
}

/// Whether the sixth field of one pair's events is something else than a radio, such as a distance. Then most
/// links never go down under the name that they came up with, and downs come under other names.
fn has_false_radios(events: &[Event]) -> bool {
    if events.iter().all(|event| event.radio == events[0].radio) {
        return false;
    }
    let radios = |is_up| events.iter().filter(move |event| event.is_up == is_up).map(|event| event.radio);
    let (raised, lowered): (FxHashSet<_>, FxHashSet<_>) = (radios(true).collect(), radios(false).collect());
    let closed = radios(true).filter(|radio| lowered.contains(radio)).count();
    !lowered.is_subset(&raised) && closed * 2 < radios(true).count()
}
