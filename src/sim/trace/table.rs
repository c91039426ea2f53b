//! Reads the formats that are tables: SocioPatterns, intervals, KONECT and SNAP.

use super::collect::Collector;
use super::error::{Fault, quote};
use super::events::{self, Events};
use super::layout::Layout;
use super::options::{Extent, Format};
use super::profile::Column;
use super::rows::{Row, Sheet};
use super::time::{self, Micros};
use super::{Reader, Trace};

pub(super) fn read(sheet: Sheet<'_>, settings: &Reader) -> Result<Trace, Fault> {
    let layout = Layout::settle(sheet, settings)?;
    let mut out = Collector::new(settings, layout.notation);
    let mut events = Events::default();
    for row in &layout.preamble.broken {
        out.reject(row.unexpected("two nodes and a time on one line"));
    }
    for row in sheet.rows_from(layout.preamble.first.line) {
        // Files that were joined repeat their header.
        if layout.preamble.titles.iter().any(|title| title.fields == row.fields) {
            continue;
        }
        match check_width(&row, &layout, settings) {
            Ok(()) => out.attempt(|out| add(&row, &layout, &mut events, out))?,
            Err(fault) => out.reject(fault),
        }
    }
    events.close(&mut out);
    out.notes.extend(layout.notes);
    out.finish(layout.format, Some(layout.columns))
}

/// The nodes are read last, so that a line that is left out adds none.
fn add(row: &Row<'_>, layout: &Layout<'_>, events: &mut Events, out: &mut Collector) -> Result<(), Fault> {
    let columns = layout.columns;
    let (a, b) = (row.field(columns.a), row.field(columns.b));
    // The Copenhagen Networks Study and many after it mark scans and calls in this way.
    if [a, b].into_iter().any(|node| matches!(negative(node), Some(-1.0 | -2.0))) {
        out.skip("lines whose node is -1 or -2, which marks a scan that found nobody in the study");
        return Ok(());
    }
    let at = moment(row, columns.time, layout, out)?;
    let (start, end) = match columns.extent {
        Extent::Sample if layout.format == Format::SocioPatterns => (at - out.sample_length(), at),
        Extent::Sample => (at, at + out.sample_length()),
        Extent::End(end) => (at, moment(row, end, layout, out)?),
        Extent::Duration(length) if negative(row.field(length)) == Some(-1.0) => {
            out.skip("lines whose duration is -1, which marks a missed call");
            return Ok(());
        }
        Extent::Duration(length) => (at, at + out.clock.length(row.field(length), row.line)?),
        Extent::State(state) => {
            let is_up = events::state(row, state)?;
            events.add(out.pair(a, b, row.line)?, at, is_up, "", row.line);
            return Ok(());
        }
    };
    let times = Collector::interval(start, end, row.line)?;
    let pair = out.pair(a, b, row.line)?;
    out.contact(pair, times, row.line);
    Ok(())
}

fn negative(field: &str) -> Option<f64> {
    field.starts_with('-').then(|| time::number(field))?
}

fn moment(row: &Row<'_>, column: usize, layout: &Layout<'_>, out: &mut Collector) -> Result<Micros, Fault> {
    let field = row.field(column);
    let at = match layout.days.of(column) {
        Some(day) => out.clock.moment(&format!("{} {field}", row.field(day)), row.line)?,
        None => out.clock.moment(field, row.line)?,
    };
    // Loggers write 0 or -1 while their clock is not set. In a unit finer than seconds, large times may
    // count from a true 0.
    let is_unset = at <= 0 && layout.notation.unit.is_none() && time::number(field).is_some();
    if is_unset && layout.profile.at(column).is_some_and(Column::is_unix_sized) {
        let advice = format!("the time {} marks a missing value among Unix times or dates", quote(field));
        return Err(Fault::malformed(advice).at(row.line));
    }
    Ok(at)
}

/// A field too many or too few moves the others into the wrong columns, where they may still parse.
fn check_width(row: &Row<'_>, layout: &Layout<'_>, settings: &Reader) -> Result<(), Fault> {
    let (columns, usual, found) = (layout.columns, layout.profile.width, row.fields.len());
    if found < columns.width() {
        return Err(row.unexpected(&format!("{} fields ({columns})", columns.width())));
    }
    if found == usual || settings.columns.is_some() {
        return Ok(());
    }
    let is_stray_word = |place| {
        layout.profile.at(place).is_some_and(Column::is_numeric) && time::number(row.field(place)).is_none()
    };
    let is_headed = layout.preamble.titles.last().is_some_and(|header| header.fields.len() == found);
    if (usual == columns.width() && !is_headed) || is_stray_word(columns.a) || is_stray_word(columns.b) {
        return Err(Fault::ambiguous(format!(
            "{} has {found} fields where most lines have {usual}; mend it (quote names that have spaces), or \
             pass --columns {columns} to read it as it is",
            quote(row.text)
        ))
        .at(row.line));
    }
    Ok(())
}
