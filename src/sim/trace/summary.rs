//! What was read, for telling the user.

use std::fmt;
use std::time::Duration;

use super::options::{Columns, Format};

/// What was read. It prints as one line, and one more for each note. Show it to the user: it is how they
/// see that the file was understood.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// The format, as detected or named.
    pub format: Format,
    /// The columns, if the file was a table.
    pub columns: Option<Columns>,
    /// How many nodes the file names.
    pub nodes: usize,
    /// How many samples, intervals or up-down pairs were used.
    pub records: usize,
    /// How many contacts they make, once those of a pair that overlap or touch are joined.
    pub contacts: usize,
    /// From the start of the first contact to the end of the last.
    pub span: Duration,
    /// The start of the first contact on the file's own clock, in microseconds. It becomes time 0.
    pub origin_micros: i64,
    /// What was skipped, mended or doubtful.
    pub notes: Vec<String>,
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let counted =
            |count: usize, what: &str| format!("{count} {what}{}", if count == 1 { "" } else { "s" });
        write!(f, "{} trace", self.format)?;
        match self.columns {
            Some(columns) => write!(f, " (columns {columns})")?,
            None if self.format.is_directed() => f.write_str(" (one-way links)")?,
            None => {}
        }
        let (contacts, records) = (counted(self.contacts, "contact"), counted(self.records, "record"));
        let span = self.span.as_secs_f64();
        write!(f, ": {}, {contacts} from {records}, span {span} s", counted(self.nodes, "node"))?;
        if span >= 3600.0 {
            write!(f, " ({:.1} h)", span / 3600.0)?;
        }
        if self.origin_micros != 0 {
            write!(f, "; time 0 is the file's {} s", self.origin_micros as f64 / 1e6)?;
        }
        self.notes.iter().try_for_each(|note| write!(f, "\n  note: {note}"))
    }
}
