//! Settles a table's columns from the settings, its header and its values, in that order.

use super::clock::Notation;
use super::days::Days;
use super::error::{Fault, quote};
use super::header::Header;
use super::lookalike::Suspect;
use super::options::{Columns, Extent, Format, Role, TimeUnit};
use super::preamble::Preamble;
use super::profile::{Column, Profile};
use super::rows::Sheet;
use super::{Reader, guess};

/// How to read the rows of a table.
#[derive(Debug)]
pub(super) struct Layout<'a> {
    pub(super) format: Format,
    pub(super) columns: Columns,
    pub(super) days: Days,
    pub(super) notation: Notation,
    pub(super) preamble: Preamble<'a>,
    pub(super) profile: Profile,
    pub(super) notes: Vec<String>,
}

impl<'a> Layout<'a> {
    pub(super) fn settle(sheet: Sheet<'a>, settings: &Reader) -> Result<Self, Fault> {
        let preamble = Preamble::find(sheet)?;
        let profile = Profile::of(sheet.rows_from(preamble.first.line));
        let mut header = preamble.header(sheet);
        let mut notes = Vec::new();
        let is_konect = has_konect_comments(sheet, preamble.first.line, settings, &mut notes)?;

        let columns = match settings.columns {
            Some(columns) => columns,
            None => {
                if let Some(header) = &mut header {
                    allow_for_row_names(header, &profile)?;
                }
                let first = preamble.first.line;
                let header = header.as_ref();
                let columns = match header.and_then(Header::columns) {
                    Some(columns) => Ok(columns),
                    None => unnamed_columns(&profile, header, settings.format, is_konect),
                };
                let reading = columns.as_ref().ok().copied();
                let suspect = Suspect { sheet, first, profile: &profile, header, reading };
                if settings.format.is_none() {
                    suspect.check()?;
                }
                if suspect.has_two_kinds() {
                    notes.push("the two columns of nodes share no name; both are read as nodes".to_owned());
                }
                let columns = columns.map_err(|fault| fault.at(first))?;
                with_state(columns, &profile)
            }
        };
        let format = format_of(columns, settings.format)?;
        let days = Days::find(columns, &profile);
        notes.extend(days.notes());
        if let Some(header) = header.as_ref().filter(|_| settings.columns.is_none()) {
            days.check_none_is_lost(header, columns, &profile)?;
        }
        let mut notation = settings.notation();
        if let Some(header) = header.as_ref().filter(|_| settings.time_unit.is_none()) {
            [notation.unit, notation.length_unit] = named_units(header, columns, &profile)?;
        }
        if notation.order.is_none()
            && let Some((order, line)) = days.order(sheet.rows_from(preamble.first.line), &profile)?
        {
            notation.order = Some(order);
            notes.push(format!("dates are read with the {order}, as line {line} shows"));
        }

        let mut titles =
            preamble.titles.iter().filter(|row| header.as_ref().is_none_or(|h| h.line != row.line));
        if let Some(title) = titles.next() {
            let more = match titles.count() {
                0 => String::new(),
                count => format!(", and {count} more"),
            };
            notes.push(format!("skipped as a title: line {}, {}{more}", title.line, quote(title.text)));
        }
        Ok(Self { format, columns, days, notation, preamble, profile, notes })
    }
}

/// KONECT's first comment says whether edges have a direction, and whether nodes are of two kinds.
fn has_konect_comments(
    sheet: Sheet<'_>,
    first: usize,
    settings: &Reader,
    notes: &mut Vec<String>,
) -> Result<bool, Fault> {
    for (line, comment) in sheet.comments_above(first).filter(|(_, comment)| comment.contains('%')) {
        match comment.split(|c: char| !c.is_alphanumeric()).find(|word| !word.is_empty()) {
            Some("bip") if settings.columns.is_none() => {
                return Err(Fault::ambiguous(
                    "`bip` marks a KONECT network of two kinds of node, each numbered from 1; if equal ids \
                     are one node, pass --columns a,b,_,t",
                )
                .at(line));
            }
            Some("asym") => {
                notes.push("the file's edges have a direction, but each is read as a link both ways".into());
                return Ok(true);
            }
            Some("sym") => return Ok(true),
            _ => {}
        }
    }
    Ok(false)
}

/// R writes a name before each row, and no heading for it.
fn allow_for_row_names(header: &mut Header, profile: &Profile) -> Result<(), Fault> {
    let Some(first) = profile.at(0).filter(|_| header.roles.len() + 1 == profile.width) else {
        return Ok(());
    };
    let Some(columns) = header.columns() else { return Ok(()) };
    let shifted = columns.moved(|place| place + 1);
    let kinship = |columns: Columns| {
        let is_timed = profile.at(columns.time).is_some_and(Column::is_numeric);
        profile.at(columns.a).zip(profile.at(columns.b)).filter(|_| is_timed).map(|(a, b)| a.overlap(b))
    };
    let fits_shifted = kinship(shifted) > kinship(columns);
    match (first.is_counter() && profile.rows > 1, fits_shifted) {
        (true, true) => header.shift(),
        (false, false) => {}
        (true, false) if kinship(shifted) < kinship(columns) => {}
        (false, true) if first.distinct() < profile.rows.min(super::MAX_NODES) => {}
        _ => {
            return Err(Fault::ambiguous(format!(
                "the header has one name fewer than the rows have fields; pass --columns {shifted} if the \
                 first field numbers the rows, or else --columns {columns}"
            ))
            .at(header.line));
        }
    }
    Ok(())
}

fn unnamed_columns(
    profile: &Profile,
    header: Option<&Header>,
    named: Option<Format>,
    is_konect: bool,
) -> Result<Columns, Fault> {
    let format = match named {
        // KONECT leaves the weight out of some files.
        Some(Format::Konect) if profile.columns.len() == 3 => Format::Snap,
        Some(format) => format,
        None => guess::format(profile, is_konect).map_err(|fault| match header {
            // The formats that the values leave open may all contradict the header.
            Some(header) if header.roles.contains(&Some(Role::B)) && !header.roles.contains(&Some(Role::Time)) => {
                Fault::ambiguous(format!(
                    "the header on line {} names nodes, but no one column of times; call that column `time`, or \
                     name the columns with --columns",
                    header.line
                ))
            }
            _ => fault,
        })?,
    };
    let columns = Columns::of(format).moved(|n| profile.columns.get(n).map_or(n, |column| column.place));
    if let Some(header) = header.filter(|header| named.is_none() && header.weight == Some(columns.time)) {
        return Err(Fault::ambiguous(format!(
            "the header on line {} names weights and no times, as in a static graph; add the times, or pass \
             --columns {columns} if column {} holds them",
            header.line,
            columns.time + 1
        )));
    }
    match header.filter(|header| header.roles.len() == profile.width && !header.agrees_with(columns)) {
        Some(header) => Err(Fault::ambiguous(format!(
            "the header on line {} is only partly understood, and does not fit the columns {columns}; name \
             them with --columns",
            header.line
        ))),
        None => Ok(columns),
    }
}

/// Rows that say `down` must never be read as sightings.
fn with_state(columns: Columns, profile: &Profile) -> Columns {
    match profile.columns.iter().find(|column| column.is_state() && columns.role(column.place).is_none()) {
        Some(state) if columns.extent == Extent::Sample => {
            Columns { extent: Extent::State(state.place), ..columns }
        }
        _ => columns,
    }
}

fn format_of(columns: Columns, named: Option<Format>) -> Result<Format, Fault> {
    let found = columns.format();
    match named {
        None => Ok(found),
        Some(named @ (Format::SocioPatterns | Format::Konect | Format::Snap))
            if columns.extent == Extent::Sample =>
        {
            Ok(named)
        }
        Some(named) if named == found => Ok(named),
        Some(named) => Err(Fault::malformed(format!(
            "the columns are {columns}, which is not the {named} format; leave --format out, or change --columns"
        ))),
    }
}

/// The units that the header gives to moments and to durations.
fn named_units(header: &Header, columns: Columns, profile: &Profile) -> Result<[Option<TimeUnit>; 2], Fault> {
    let unit_of = |place: usize| header.units.get(place).copied().flatten();
    let start = unit_of(columns.time);
    let (Extent::End(place) | Extent::Duration(place)) = columns.extent else { return Ok([start; 2]) };
    let other = unit_of(place);
    if start.unwrap_or(TimeUnit::SECOND) == other.unwrap_or(TimeUnit::SECOND) {
        return Ok([start.or(other); 2]);
    }
    let is_start_plain = start.is_some()
        || profile.at(columns.time).is_some_and(|time| time.is_unix_sized() || time.is_clock());
    if columns.extent == Extent::Duration(place) && other.is_some() && is_start_plain {
        return Ok([start, other]);
    }
    let advice = "the header does not give all times one unit; name the unit of each column, as in `start (ms)`, or \
                  pass --time-unit if they have the same";
    Err(Fault::ambiguous(advice).at(header.line))
}
