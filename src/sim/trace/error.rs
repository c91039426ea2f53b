//! Why a trace was not read.

use std::fmt;

/// Why a trace was not read. The message names the file, the line, the cause and what to do.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TraceError {
    file: String,
    fault: Fault,
}

impl TraceError {
    /// The kind of cause.
    pub fn kind(&self) -> TraceErrorKind {
        self.fault.kind
    }

    /// The line at fault, from 1, unless the cause is the file as a whole.
    pub fn line(&self) -> Option<usize> {
        self.fault.line
    }
}

impl fmt::Display for TraceError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mark = if self.fault.line.is_some() { ',' } else { ':' };
        write!(f, "{}{mark} {}", self.file, self.fault)
    }
}

impl std::error::Error for TraceError {}

/// The kinds of [`TraceError`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum TraceErrorKind {
    /// The file could not be opened, unpacked or decoded.
    Unreadable,
    /// Its text is not a trace, or one of its lines is wrong.
    Malformed,
    /// It could be read in two ways, or seems to hold no contacts. The message says how to settle that.
    Ambiguous,
    /// It is over one of the limits, or there is not enough memory for it.
    TooLarge,
}

/// A [`TraceError`] that does not know its file yet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Fault {
    kind: TraceErrorKind,
    line: Option<usize>,
    advice: String,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.line.iter().try_for_each(|line| write!(f, "line {line}: "))?;
        f.write_str(&self.advice)
    }
}

impl Fault {
    pub(super) fn unreadable(advice: impl Into<String>) -> Self {
        Self { kind: TraceErrorKind::Unreadable, line: None, advice: advice.into() }
    }

    pub(super) fn malformed(advice: impl Into<String>) -> Self {
        Self { kind: TraceErrorKind::Malformed, line: None, advice: advice.into() }
    }

    pub(super) fn ambiguous(advice: impl Into<String>) -> Self {
        Self { kind: TraceErrorKind::Ambiguous, line: None, advice: advice.into() }
    }

    pub(super) fn too_large(advice: impl Into<String>) -> Self {
        Self { kind: TraceErrorKind::TooLarge, line: None, advice: advice.into() }
    }

    pub(super) fn at(self, line: usize) -> Self {
        Self { line: Some(line), ..self }
    }

    pub(super) fn followed_by(self, more: &str) -> Self {
        Self { advice: self.advice + more, ..self }
    }

    pub(super) fn is_malformed(&self) -> bool {
        self.kind == TraceErrorKind::Malformed
    }

    pub(super) fn in_file(self, file: &str) -> TraceError {
        TraceError { file: file.to_owned(), fault: self }
    }
}

/// A piece of the file, cut short and with its control characters escaped, so that it is safe to print.
pub(super) fn quote(text: &str) -> String {
    const LONGEST: usize = 60;
    let mut shown = String::from("`");
    for letter in text.chars().take(LONGEST) {
        match letter {
            '\t' => shown.push(' '),
            '"' | '\'' | '\\' => shown.push(letter),
            _ => shown.extend(letter.escape_debug()),
        }
    }
    if text.chars().nth(LONGEST).is_some() {
        shown.push('…');
    }
    shown + "`"
}
