//! Reads contact traces: SocioPatterns, intervals, The ONE, KONECT, SNAP, and the plans of ION and HDTN.
//!
//! A [`Reader`] detects the format, the compression, the encoding and the separator. Where a file could be
//! read in two ways, it refuses and names the setting that chooses. It also refuses files that hold no
//! contacts, such as positions. Messages spell a setting as the flag of the `simulate` example:
//! `--time-unit` is [`Reader::time_unit`].
//!
//! ```
//! use kset::sim::trace::{Format, Reader};
//!
//! let file = "t,i,j\n20,ann,bob\n40,ann,bob\n100,bob,cy\n";
//! let trace = Reader::new().read_from("ward.csv", file.as_bytes())?;
//! assert_eq!(trace.summary().format, Format::SocioPatterns);
//! assert_eq!(trace.contacts().names(), ["ann", "bob", "cy"]);
//! assert_eq!(trace.contacts().contacts().len(), 2);
//! # Ok::<(), kset::sim::trace::TraceError>(())
//! ```

mod clock;
mod collect;
mod date;
mod days;
mod digits;
mod error;
mod events;
mod foreign;
mod guess;
mod hdtn;
mod header;
mod ion;
mod layout;
mod lookalike;
mod names;
mod one;
mod options;
mod preamble;
mod profile;
mod rejects;
mod rows;
mod summary;
mod table;
mod text;
mod time;
mod voters;

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::time::Duration;

use clock::Notation;
use error::Fault;
pub use error::{TraceError, TraceErrorKind};
pub use options::{Columns, DateOrder, Encoding, Format, TimeUnit};
use rows::Sheet;
pub use summary::Summary;
pub use voters::Voters;

use super::{Contacts, MAX_NODES};

/// The most bytes in a file, before and after it is unpacked.
pub const MAX_BYTES: usize = 256 << 20;

/// The most lines in a file.
pub const MAX_LINES: usize = 10_000_000;

/// The most bytes in a line.
pub const MAX_LINE_LEN: usize = 16 << 10;

/// The most bytes in a node's name.
pub const MAX_NAME_LEN: usize = 256;

/// The longest trace: 25 years. One that mixes Unix times with times from 0 is longer.
pub const MAX_SPAN: Duration = Duration::from_secs(25 * 365 * 86_400);

/// The contacts of a file, and an account of how it was read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Trace {
    summary: Summary,
    contacts: Contacts,
}

impl Trace {
    /// What was read.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// The nodes, in the natural order of their names, and their contacts. The first starts at time 0, and
    /// those of one pair and rate neither overlap nor touch.
    pub fn contacts(&self) -> &Contacts {
        &self.contacts
    }

    /// The same, by value.
    pub fn into_contacts(self) -> Contacts {
        self.contacts
    }
}

/// Reads traces. Every setting is optional, and `None` leaves it to the file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Reader {
    format: Option<Format>,
    columns: Option<Columns>,
    time_unit: Option<TimeUnit>,
    min_contact: Option<Duration>,
    encoding: Option<Encoding>,
    date_order: Option<DateOrder>,
    skip_bad_lines: bool,
    rates: bool,
}

impl Reader {
    /// A reader that detects everything.
    pub fn new() -> Self {
        Self::default()
    }

    /// Names the format. A header may still put its columns in another order.
    pub fn format(self, format: impl Into<Option<Format>>) -> Self {
        Self { format: format.into(), ..self }
    }

    /// Names the columns of a table, whatever its header says.
    pub fn columns(self, columns: impl Into<Option<Columns>>) -> Self {
        Self { columns: columns.into(), ..self }
    }

    /// Names the unit of the times. The default is the header's, or else seconds.
    pub fn time_unit(self, unit: impl Into<Option<TimeUnit>>) -> Self {
        Self { time_unit: unit.into(), ..self }
    }

    /// Sets the length of a sample, and lengthens every shorter contact to it. By default, samples and
    /// contacts of no length last 20 s, and the others keep their length.
    pub fn min_contact(self, length: impl Into<Option<Duration>>) -> Self {
        Self { min_contact: length.into(), ..self }
    }

    /// Names the encoding of a file that has no byte-order mark. The default is UTF-8 or UTF-16.
    pub fn encoding(self, encoding: impl Into<Option<Encoding>>) -> Self {
        Self { encoding: encoding.into(), ..self }
    }

    /// Names the order of dates such as `01/02/2030`. By default, the file's dates must fit only one.
    pub fn date_order(self, order: impl Into<Option<DateOrder>>) -> Self {
        Self { date_order: order.into(), ..self }
    }

    /// Sets whether wrong lines are left out and counted in a note. By default they are an error.
    pub fn skip_bad_lines(self, skip: bool) -> Self {
        Self { skip_bad_lines: skip, ..self }
    }

    /// Sets whether contacts get the [rates](super::Contact::rate) that an ION plan gives. By default they have
    /// none. Asking for them in any other format is an error.
    pub fn rates(self, rates: bool) -> Self {
        Self { rates, ..self }
    }

    /// Reads the file at `path`.
    ///
    /// # Errors
    /// If it cannot be read, is no trace, has a wrong line, is ambiguous, or is over a limit.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<Trace, TraceError> {
        let name = path.as_ref().display().to_string();
        let file = File::open(path)
            .map_err(|cause| Fault::unreadable(format!("cannot be opened: {cause}")).in_file(&name))?;
        self.read_from(&name, file)
    }

    /// Reads `source` to its end. Errors call it `name`.
    ///
    /// # Errors
    /// As for [`Reader::read`].
    pub fn read_from(&self, name: &str, source: impl Read) -> Result<Trace, TraceError> {
        self.parse(source).map_err(|fault| fault.in_file(name))
    }

    fn parse(&self, source: impl Read) -> Result<Trace, Fault> {
        if self.min_contact.is_some_and(|length| length < Duration::from_micros(1) || length > MAX_SPAN) {
            return Err(Fault::malformed("--min-contact must be between a microsecond and 25 years"));
        }
        let text = text::load(source, self.encoding)?;
        let is_left_to_file = self.format.is_none() && self.columns.is_none();
        // JSON and XML may be one long line, so they are told apart before lines are measured.
        let is_hdtn = self.format == Some(Format::Hdtn) && self.columns.is_none();
        if is_hdtn || is_left_to_file && foreign::is_json(&text) {
            return hdtn::read(&text, self);
        }
        if is_left_to_file {
            foreign::check(&text)?;
        }
        text::check_lines(&text)?;
        let sheet = Sheet::new(&text);
        let format = if self.columns.is_some() { None } else { self.format.or_else(|| marked_format(sheet)) };
        match format {
            Some(Format::Ion) => ion::read(sheet, self),
            Some(Format::One) => one::read(sheet, self),
            _ => table::read(sheet, self),
        }
    }

    fn notation(&self) -> Notation {
        Notation { unit: self.time_unit, length_unit: self.time_unit, order: self.date_order }
    }
}

/// The format, if it is one whose lines carry a keyword.
fn marked_format(sheet: Sheet<'_>) -> Option<Format> {
    sheet.rows().take(rows::SAMPLE).find_map(|row| {
        if one::is_sign(&row) { Some(Format::One) } else { ion::is_sign(row).then_some(Format::Ion) }
    })
}
