//! What the commands print. Names and values come from other machines, so none may steer the terminal.

use std::fmt::{Display, Write as _};
use std::io::{self, Write};

use serde_json::Value;

use crate::problem::Problem;

/// Prints answers as JSON or as text.
#[derive(Clone, Copy)]
pub struct Output {
    pub json: bool,
}

impl Output {
    /// Prints `answer`, or the lines that `as_text` makes of it. A reader that has gone is no error, and gives `false`.
    pub fn print(self, answer: &Value, as_text: impl FnOnce(&Value) -> Vec<String>) -> Result<bool, Problem> {
        let lines = if self.json { vec![answer.to_string()] } else { as_text(answer) };
        let text: String = lines.iter().map(|line| escape(line) + "\n").collect();
        match io::stdout().write_all(text.as_bytes()) {
            Ok(()) => Ok(true),
            Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => Ok(false),
            Err(cause) => Err(Problem::fault(format_args!("cannot write to the standard output: {cause}"))),
        }
    }
}

/// Prints a line on the standard error.
pub fn note(line: impl Display) {
    let _ = io::stderr().write_all((escape(&line.to_string()) + "\n").as_bytes());
}

/// The JSON that a word of the command line stands for: itself, or else a string.
pub fn json_of(word: &str) -> String {
    if is_json(word) { word.to_owned() } else { Value::from(word).to_string() }
}

/// The word that stands for `value`. A string has quotes only if it needs them.
pub fn word_of(value: &Value) -> String {
    match value {
        Value::String(text) if !text.is_empty() && !is_json(text) && !text.contains(steers) => text.clone(),
        _ => value.to_string(),
    }
}

/// The elements of a list, or none.
pub fn each(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

/// The elements of a list, with commas between them.
pub fn joined(list: &Value) -> String {
    let words: Vec<_> = each(list).map(word_of).collect();
    if words.is_empty() { "none".to_owned() } else { words.join(", ") }
}

fn is_json(word: &str) -> bool {
    serde_json::from_str::<serde::de::IgnoredAny>(word).is_ok()
}

/// Whether it is a control character, or one that reorders or breaks a line.
fn steers(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Uses JSON's escapes, so a line of JSON keeps its meaning.
fn escape(line: &str) -> String {
    let mut escaped = String::with_capacity(line.len());
    for character in line.chars() {
        if steers(character) {
            let _ = write!(escaped, "\\u{:04x}", u32::from(character));
        } else {
            escaped.push(character);
        }
    }
    escaped
}
