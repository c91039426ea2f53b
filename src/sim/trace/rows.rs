//! From lines to fields.
//!
//! A CSV library does not fit: most traces are split at runs of spaces, a title or a pasted line often has
//! another separator than the rest, and a stray quote must spoil one line and not all that follow.

use std::borrow::Cow;

use smallvec::SmallVec;

use super::error::{Fault, quote};
use super::{MAX_LINE_LEN, date, text, time};

/// How many rows show a file's separator and shape.
pub(super) const SAMPLE: usize = 500;

pub(super) type Fields<'a> = SmallVec<[Cow<'a, str>; 8]>;

/// What stands between fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Separator {
    Mark(char),
    Spaces,
}

/// A line that is neither blank nor a comment. Its fields are trimmed, and the last is not empty.
#[derive(Debug)]
pub(super) struct Row<'a> {
    pub(super) line: usize,
    pub(super) text: &'a str,
    pub(super) fields: Fields<'a>,
}

impl Row<'_> {
    /// Empty if the row has no such column.
    pub(super) fn field(&self, column: usize) -> &str {
        self.fields.get(column).map_or("", |field| field)
    }

    pub(super) fn unexpected(&self, expected: &str) -> Fault {
        Fault::malformed(format!("expected {expected}, but found {}", quote(self.text))).at(self.line)
    }
}

/// A file's text as rows, which can be walked many times.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sheet<'a> {
    text: &'a str,
    pub(super) separator: Separator,
}

impl<'a> Sheet<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        let mut votes: Vec<(Separator, usize)> = Vec::new();
        for separator in content(text).take(SAMPLE).filter_map(|(_, line)| separator_of(line)) {
            match votes.iter_mut().find(|(held, _)| *held == separator) {
                Some((_, count)) => *count += 1,
                None => votes.push((separator, 1)),
            }
        }
        // The last of equals wins, and titles come first.
        let winner = votes.into_iter().max_by_key(|&(_, count)| count);
        Self { text, separator: winner.map_or(Separator::Spaces, |(separator, _)| separator) }
    }

    pub(super) fn rows(self) -> impl Iterator<Item = Row<'a>> {
        let mut next_line = 0;
        content(self.text).filter_map(move |(line, text)| {
            if line < next_line {
                return None;
            }
            let mut row = Row { line, text, fields: self.split(text) };
            if let Some(whole) = self.continued(&row) {
                next_line = line + text::lines(whole.text).count();
                row = whole;
            }
            (!row.fields.is_empty()).then_some(row)
        })
    }

    /// The whole row, if a spreadsheet's quoted cell goes on in the lines below.
    fn continued(self, row: &Row<'a>) -> Option<Row<'a>> {
        if self.separator == Separator::Spaces || !row.fields.iter().any(|field| has_open_quote(field)) {
            return None;
        }
        let offset = |part: &str| part.as_ptr().addr() - self.text.as_ptr().addr();
        let start = offset(row.text);
        let mut quotes = 0;
        let mut lines =
            text::lines(&self.text[start..]).take_while(|(_, line)| offset(line) - start <= MAX_LINE_LEN);
        let (_, last) = lines.find(|(_, line)| {
            quotes += line.matches('"').count();
            quotes % 2 == 0
        })?;
        let text = &self.text[start..offset(last) + last.len()];
        let fields = split(text, self.separator);
        // A cell that was closed properly has lost its quotes.
        (!fields.iter().any(|field| field.starts_with('"'))).then_some(Row { line: row.line, text, fields })
    }

    pub(super) fn rows_from(self, line: usize) -> impl Iterator<Item = Row<'a>> {
        self.rows().skip_while(move |row| row.line < line)
    }

    /// The comments above a line, with their marks.
    pub(super) fn comments_above(self, line: usize) -> impl Iterator<Item = (usize, &'a str)> {
        let above = text::lines(self.text).take(line.saturating_sub(1).min(SAMPLE));
        above.filter(|(_, text)| is_comment(text)).map(|(number, text)| (number, trim(text)))
    }

    pub(super) fn split(self, line: &'a str) -> Fields<'a> {
        let fields = split(line, self.separator);
        if fields.len() >= 3 {
            return fields;
        }
        let is_wide = |separator: &Separator| split(line, *separator).len() >= 3;
        let own = separator_of(line).or_else(|| MARKS.into_iter().chain([Separator::Spaces]).find(is_wide));
        match own {
            // A line with the file's own mark in it is short, and not written in another style.
            Some(Separator::Spaces) if fields.len() == 2 && fields.iter().all(|f| !has_numbers(f)) => fields,
            Some(separator) => split(line, separator),
            None => fields,
        }
    }
}

pub(super) fn has_open_quote(field: &str) -> bool {
    field.starts_with('"') && field.matches('"').count() % 2 == 1
}

const MARKS: [Separator; 4] =
    [Separator::Mark('\t'), Separator::Mark(';'), Separator::Mark('|'), Separator::Mark(',')];

/// The separator that makes a contact of this line.
fn separator_of(line: &str) -> Option<Separator> {
    MARKS.into_iter().chain([Separator::Spaces]).find(|&separator| {
        let fields = split(line, separator);
        could_be_contact(&fields) && !fields.iter().take(3).any(|field| has_numbers(field))
    })
}

pub(super) fn could_be_contact(fields: &Fields<'_>) -> bool {
    fields.iter().filter(|field| !field.is_empty()).count() >= 3
        && fields.iter().any(|field| time::looks_like(field))
}

/// Whether a field is really several that begin with numbers.
fn has_numbers(field: &str) -> bool {
    let mut words = field.split_ascii_whitespace();
    let mut is_number = || words.next().is_some_and(|word| time::number(word).is_some());
    is_number() && is_number()
}

/// Files that were joined have byte-order marks inside, and DOS ends a file with Ctrl-Z.
fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\0' | '\x1a'))
}

/// What a spreadsheet writes in place of a value.
pub(super) fn starts_with_cell_error(text: &str) -> bool {
    const ERRORS: [&str; 7] = ["#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!"];
    text.starts_with('#') && ERRORS.iter().any(|error| text.starts_with(error))
}

fn is_comment(line: &str) -> bool {
    let line = trim(line).trim_start_matches('"');
    (line.starts_with(['#', '%']) || line.starts_with("//") || line.starts_with("```"))
        && !starts_with_cell_error(line)
}

/// The lines that are neither blank nor comments, with their numbers.
pub(super) fn content(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let is_blank = |line: &str| trim(line).bytes().all(|byte| b",;|\"\t ".contains(&byte));
    text::lines(text).filter(move |(_, line)| !is_blank(line) && !is_comment(line)).map(|(number, line)| {
        let inside = line.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
        // A spreadsheet that took the whole line for one cell quotes it.
        (number, without_remark(inside.filter(|inside| !inside.contains('"')).unwrap_or(line)))
    })
}

fn without_remark(line: &str) -> &str {
    let is_remark = |&at: &usize| {
        line[..at].ends_with([' ', '\t']) && line[at + 1..].starts_with(' ') && !line[..at].contains('"')
    };
    line.find('#').filter(is_remark).map_or(line, |at| &line[..at])
}

fn split(line: &str, separator: Separator) -> Fields<'_> {
    let ends_field = |letter: char| match separator {
        Separator::Mark(mark) => letter == mark,
        Separator::Spaces => letter.is_whitespace(),
    };
    let mut fields = Fields::new();
    let mut rest = if separator == Separator::Spaces { trim(line) } else { line };
    while !rest.is_empty() {
        rest = rest.trim_start_matches(|c: char| {
            c == '\u{feff}' || c.is_whitespace() && (separator == Separator::Spaces || !ends_field(c))
        });
        let (field, after) = quoted(rest, ends_field).unwrap_or_else(|| {
            let mut end = rest.find(ends_field).unwrap_or(rest.len());
            if separator == Separator::Spaces {
                end = date::spaced_len(rest, end).unwrap_or(end);
            }
            (Cow::Borrowed(trim(&rest[..end])), &rest[end..])
        });
        fields.push(field);
        rest = after.strip_prefix(ends_field).unwrap_or(after);
    }
    while fields.last().is_some_and(|field| field.is_empty()) {
        fields.pop();
    }
    fields
}

/// A whole field in quotes, and the text from its separator on.
fn quoted(text: &str, ends_field: impl Fn(char) -> bool) -> Option<(Cow<'_, str>, &str)> {
    let (mark, doubled) = match text.bytes().next()? {
        b'"' => ("\"", "\"\""),
        b'\'' => ("'", "''"),
        _ => return None,
    };
    let inside = &text[1..];
    let mut end = inside.find(mark)?;
    while inside[end..].starts_with(doubled) {
        end += 2 + inside[end + 2..].find(mark)?;
    }
    let after = inside[end + 1..].trim_start_matches(|c: char| c.is_whitespace() && !ends_field(c));
    if !after.is_empty() && !after.starts_with(&ends_field) {
        return None;
    }
    let field = trim(&inside[..end]);
    Some((if field.contains(doubled) { field.replace(doubled, mark).into() } else { field.into() }, after))
}
