//! Reads the formats that are tables: SocioPatterns, intervals, KONECT and SNAP.

use super::collect::Collector;
use super::error::{Fault, quote};
use super::events::Events;
use super::layout::Layout;
use super::options::{Extent, Format};
use super::profile::Column;
use super::rows::{Row, Sheet};
use super::{Reader, Trace, time};

pub(super) fn read(sheet: Sheet<'_>, settings: &Reader) -> Result<Trace, Fault> {
    let layout = Layout::settle(sheet, settings)?;
    let columns = layout.columns;
    let mut out = Collector::new(settings, layout.unit);
    let mut events = Events::default();
    for row in sheet.rows_from(layout.preamble.first.line) {
        // Files that were joined repeat their header.
        if layout.preamble.titles.iter().any(|title| title.fields == row.fields) {
            continue;
        }
        check_width(&row, &layout, settings)?;
        let at = out.time(&row, columns.time)?;
        let pair = out.pair(&row, columns.a, columns.b)?;
        let (start, end) = match columns.extent {
            Extent::Sample if layout.format == Format::SocioPatterns => (at - out.sample_length(), at),
            Extent::Sample => (at, at + out.sample_length()),
            Extent::End(end) => (at, out.time(&row, end)?),
            Extent::Duration(length) => (at, at + out.time(&row, length)?),
            Extent::State(state) => {
                events.add(&row, pair, at, state, "")?;
                continue;
            }
        };
        out.contact(pair, start, end, row.line)?;
    }
    events.close(&mut out)?;
    out.notes.extend(layout.notes);
    out.finish(layout.format, Some(columns))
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
