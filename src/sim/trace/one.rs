//! Reads the connection events of The ONE simulator.

use std::collections::HashMap;

use super::collect::Collector;
use super::error::{Fault, quote};
use super::events::{self, Events, is_up};
use super::options::Format;
use super::rows::{Row, Sheet};
use super::{MAX_NAME_LEN, MAX_NODES, Reader, Trace, time};

const EXPECTED: &str = "`time CONN a b up` or `time CONN a b down`";

/// Reads the same lines as a table, in which each name is a node.
const AS_TABLE: &str = "--columns t,_,a,b,state";

/// Whether the row is a connection, or a new message, which a file may have thousands of before its first link.
pub(super) fn is_sign(row: &Row<'_>) -> bool {
    let is_new_message =
        || row.field(1) == "C" && row.field(2).starts_with('M') && time::looks_like(row.field(5));
    time::looks_like(row.field(0)) && (row.field(1).eq_ignore_ascii_case("CONN") || is_new_message())
}

fn is_message_event(row: &Row<'_>) -> bool {
    matches!(row.field(1), "C" | "S" | "DE" | "A" | "DR" | "R")
}

pub(super) fn read(sheet: Sheet<'_>, settings: &Reader) -> Result<Trace, Fault> {
    let mut out = Collector::new(settings, settings.notation());
    let mut events = Events::default();
    let mut hosts = Hosts::default();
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
            if settings.format.is_none() {
                check_two_hosts(&row)?;
            }
            out.attempt(|out| {
                let at = out.clock.moment(row.field(0), row.line)?;
                let is_up = events::state(&row, 4)?;
                let [a, b] = hosts.names([row.field(2), row.field(3)]);
                events.add(out.pair(a, b, row.line)?, at, is_up, row.field(5), row.line);
                Ok(())
            })?;
        } else if !has_state
            && time::looks_like(row.field(0))
            && row.field(1).starts_with(char::is_alphabetic)
        {
            out.attempt(|out| {
                events.last_until(out.clock.moment(row.field(0), row.line)?);
                out.skip("events other than CONN");
                Ok(())
            })?;
        } else if !titles.contains(&row.text) {
            out.reject(row.unexpected(EXPECTED));
        }
    }
    events.close(&mut out);
    out.notes.extend(hosts.note);
    out.finish(Format::One, None)
}

/// Splits `p12` into its group and its address. The ONE knows a host by its address alone.
fn group_and_address(name: &str) -> Option<(&str, u32)> {
    let (group, address) = name.split_at(name.find(|c: char| c.is_ascii_digit())?);
    let is_sound =
        name.len() <= MAX_NAME_LEN && !group.starts_with(['-', '"']) && !group.contains(char::is_control);
    Some((group, address.parse().ok().filter(|_| is_sound)?))
}

/// A link between `car1` and `bus1` shows that the file does not name hosts as The ONE does.
fn check_two_hosts(row: &Row<'_>) -> Result<(), Fault> {
    let (a, b) = (row.field(2), row.field(3));
    match group_and_address(a).zip(group_and_address(b)) {
        Some(((group, address), (other, same)))
            if address == same && group != other && !group.is_empty() && !other.is_empty() =>
        {
            Err(Fault::ambiguous(format!(
                "{} and {} are linked, but The ONE takes them for one host; pass {AS_TABLE} if they are two \
                 nodes, or else --format one",
                quote(a),
                quote(b)
            ))
            .at(row.line))
        }
        _ => Ok(()),
    }
}

/// Gives each host the name under which it first comes.
#[derive(Default)]
struct Hosts {
    by_address: HashMap<u32, String>,
    /// Tells of the first host with two names.
    note: Option<String>,
}

impl Hosts {
    fn names<'s>(&'s mut self, written: [&'s str; 2]) -> [&'s str; 2] {
        let addresses = written.map(|name| group_and_address(name).map(|(_, address)| address));
        for (name, address) in written.into_iter().zip(addresses) {
            // A file with more hosts than this is refused when they become nodes.
            let Some(address) = address.filter(|_| self.by_address.len() <= 2 * MAX_NODES) else { continue };
            let known = self.by_address.entry(address).or_insert_with(|| name.to_owned());
            if known != name && self.note.is_none() {
                let (known, name) = (quote(known), quote(name));
                self.note = Some(format!(
                    "{known} and {name} are one host, as in The ONE; {AS_TABLE} keeps such names apart"
                ));
            }
        }
        [0, 1].map(|side| {
            addresses[side]
                .and_then(|address| self.by_address.get(&address))
                .map_or(written[side], String::as_str)
        })
    }
}
