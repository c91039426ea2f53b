//! Reads the connection events of The ONE, and turns ups and downs into contacts.

use rustc_hash::FxHashSet;
use xxhash_rust::xxh3::xxh3_64;

use super::collect::{Collector, Pair};
use super::error::Fault;
use super::options::Format;
use super::rows::{Row, Sheet};
use super::time::{self, Micros};
use super::{Reader, Trace};

const EXPECTED: &str = "`time CONN a b up` or `time CONN a b down`";

/// `None` if the field is neither `up` nor `down`.
pub(super) fn is_up(field: &str) -> Option<bool> {
    let is = |word: &str| field.eq_ignore_ascii_case(word);
    (is("up") || is("down")).then(|| is("up"))
}

/// Whether the row is a connection, or a new message, which a file may have thousands of before its first link.
pub(super) fn is_sign(row: &Row<'_>) -> bool {
    let is_new_message =
        || row.field(1) == "C" && row.field(2).starts_with('M') && time::looks_like(row.field(5));
    time::looks_like(row.field(0)) && (row.field(1).eq_ignore_ascii_case("CONN") || is_new_message())
}

pub(super) fn read(sheet: Sheet<'_>, settings: &Reader) -> Result<Trace, Fault> {
    let mut out = Collector::new(settings, settings.time_unit);
    let mut events = Events::default();
    let mut titles = Vec::new();
    let mut has_begun = false;
    for row in sheet.rows() {
        let is_connection = row.field(1).eq_ignore_ascii_case("CONN");
        let has_state = row.fields.iter().any(|field| is_up(field).is_some());
        has_begun |= has_state || time::looks_like(row.field(0)) && (is_connection || is_message_event(&row));
        if !has_begun {
            out.skip("lines of title or header");
            titles.push(row.text);
            titles.truncate(16);
        } else if is_connection && !titles.contains(&row.text) {
            let at = out.time(&row, 0)?;
            let pair = out.pair(&row, 2, 3)?;
            events.add(&row, pair, at, 4, row.field(5))?;
        } else if !has_state
            && time::looks_like(row.field(0))
            && row.field(1).starts_with(char::is_alphabetic)
        {
            events.last = events.last.max(Some(out.time(&row, 0)?));
            out.skip("events other than CONN");
        } else if !titles.contains(&row.text) {
            return Err(row.unexpected(EXPECTED));
        }
    }
    events.close(&mut out)?;
    out.finish(Format::One, None)
}

fn is_message_event(row: &Row<'_>) -> bool {
    matches!(row.field(1), "C" | "S" | "DE" | "A" | "DR" | "R")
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
    pub(super) fn add(
        &mut self,
        row: &Row<'_>,
        pair: Pair,
        at: Micros,
        state: usize,
        radio: &str,
    ) -> Result<(), Fault> {
        let is_up = is_up(row.field(state))
            .ok_or_else(|| row.unexpected(&format!("`up` or `down` in field {}", state + 1)))?;
        let pair = (pair.0.min(pair.1), pair.0.max(pair.1));
        self.all.push(Event { pair, radio: xxh3_64(radio.as_bytes()), at, is_up, line: row.line });
        self.last = self.last.max(Some(at));
        Ok(())
    }

    pub(super) fn close(mut self, out: &mut Collector) -> Result<(), Fault> {
        let Some(last) = self.last else { return Ok(()) };
        self.forget_false_radios();
        let is_in_order = self.all.is_sorted_by_key(|event| event.at);
        self.all.sort_unstable_by_key(|event| (event.pair, event.radio, event.at, event.line));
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
                        out.contact(pair, start, at, line)?;
                        since = None;
                    }
                    (None, false) if is_tie => out.contact(pair, at, at, line)?,
                    (None, false) => out.skip("`down` on a link that is not up"),
                    (Some(_), true) => {}
                }
            }
            if let (Some(start), Some(event)) = (since, link.last()) {
                out.remark("links that never go down, kept up until the last event");
                out.contact(event.pair, start, last, event.line)?;
            }
        }
        Ok(())
    }

    /// A sixth field names a radio only if links go down under the name that they came up with.
    fn forget_false_radios(&mut self) {
        let ups: FxHashSet<_> = self.all.iter().filter(|e| e.is_up).map(|e| (e.pair, e.radio)).collect();
        let linked: FxHashSet<_> = ups.iter().map(|(pair, _)| *pair).collect();
        if self.all.iter().any(|e| linked.contains(&e.pair) && !ups.contains(&(e.pair, e.radio))) {
            self.all.iter_mut().for_each(|event| event.radio = 0);
        }
    }
}
