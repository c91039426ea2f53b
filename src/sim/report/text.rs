//! Users' text and the run's numbers, made fit for a page.

use std::time::Duration;

use serde::Serialize;

/// The most characters shown of a name or a value.
const LONGEST_LABEL: usize = 64;

/// The most characters shown of a sentence.
const LONGEST_SENTENCE: usize = 600;

/// Cuts out the middle, since names and hashes often differ only at their ends, and spells out characters
/// that would be invisible or would reorder the text around them.
fn shown(text: &str, longest: usize) -> String {
    let len = text.chars().count();
    let hidden = if len > longest { longest * 3 / 4..len - longest / 4 + 1 } else { 0..0 };
    let mut shown = String::new();
    for (place, letter) in text.chars().enumerate() {
        if hidden.contains(&place) {
            shown.extend((place == hidden.start).then_some('…'));
        } else if letter.is_control() || matches!(letter, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            shown.extend(letter.escape_default());
        } else {
            shown.push(letter);
        }
    }
    shown
}

/// A name or a value, as plain text.
pub(super) fn label(text: &str) -> String {
    shown(text, LONGEST_LABEL)
}

/// A sentence, as plain text.
pub(super) fn sentence(text: &str) -> String {
    shown(text, LONGEST_SENTENCE)
}

/// A sentence, as HTML.
pub(super) fn escape(text: &str) -> String {
    let text = sentence(text).replace('&', "&amp;");
    text.replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;").replace('\'', "&#39;")
}

/// JSON that cannot end its `script` element, or open a comment in it.
pub(super) fn script_json(data: &impl Serialize) -> String {
    let json = serde_json::to_string(data).expect("the page's data has only strings, numbers and lists");
    json.replace('<', "\\u003c")
}

pub(super) fn grouped(number: u64) -> String {
    let digits = number.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

pub(super) fn counted(count: usize, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count as u64), if count == 1 { "" } else { "s" })
}

/// About three digits, in the largest of the units that the amount reaches.
fn scaled(amount: f64, units: &[(f64, &str)]) -> String {
    let (size, unit) = units.iter().rfind(|(size, _)| amount >= *size).unwrap_or(&units[0]);
    let amount = amount / size;
    let scale = if amount >= 100.0 {
        1.0
    } else if amount >= 10.0 {
        10.0
    } else {
        100.0
    };
    format!("{} {unit}", (amount * scale).round() / scale)
}

pub(super) fn duration(length: Duration) -> String {
    // The time axis, too, counts seconds for ten minutes.
    let units = [(1e-3, "ms"), (1.0, "s"), (60.0, "min"), (3600.0, "h")];
    scaled(length.as_secs_f64(), if length.as_secs() < 600 { &units[..2] } else { &units })
}

pub(super) fn bytes(count: u64) -> String {
    scaled(count as f64, &[(1.0, "B"), (1e3, "kB"), (1e6, "MB"), (1e9, "GB")])
}
