//! Counts a file's wrong lines, so that one message tells of them all.

use super::error::Fault;
use super::options::Columns;

#[derive(Debug, Default)]
pub(super) struct Rejects {
    /// The lines of data so far, right or wrong.
    lines: usize,
    wrong: usize,
    first: Option<Fault>,
}

impl Rejects {
    pub(super) fn accept(&mut self) {
        self.lines += 1;
    }

    pub(super) fn reject(&mut self, fault: Fault) {
        self.lines += 1;
        self.wrong += 1;
        self.first.get_or_insert(fault);
    }

    /// Gives a note if the wrong lines may be skipped, and else refuses the file at the first of them.
    pub(super) fn finish(self, may_skip: bool, columns: Option<Columns>) -> Result<Option<String>, Fault> {
        let Self { lines, wrong, first: Some(first) } = self else { return Ok(None) };
        if may_skip && wrong < lines {
            return Ok(Some(format!("skipped wrong lines: {wrong} of {lines}; the first is {first}")));
        }
        let (verb, them) = if wrong == 1 { ("is", "it") } else { ("are", "them") };
        // Skipping much of a table would replay what is left of a wrong reading.
        let advice = match columns {
            Some(columns) if wrong == lines => {
                format!("mend {them}, or pass --columns if the columns are not {columns}")
            }
            None if wrong == lines => format!("mend {them}"),
            Some(columns) if wrong > 1 && wrong * 4 > lines => format!(
                "that is so many that the columns may not be {columns}. Name them with --columns, or if they \
                 are right, pass --skip-bad-lines"
            ),
            _ => format!("mend {them}, or pass --skip-bad-lines"),
        };
        Err(first.followed_by(&format!(". {wrong} of {lines} lines {verb} wrong: {advice}")))
    }
}
