//! The names of a trace's nodes.

use std::borrow::Cow;
use std::collections::HashMap;

use indexmap::IndexSet;
use unicode_normalization::UnicodeNormalization;

use super::error::{Fault, quote};
use super::rows::{has_open_quote, starts_with_cell_error};
use super::{MAX_NAME_LEN, MAX_NODES, time};

/// What programs write where a value is missing.
const MISSING: [&str; 11] = ["-", "?", "NA", "N/A", "n/a", "NaN", "nan", "inf", "null", "NULL", "None"];

/// Numbers names in the order in which they come.
#[derive(Debug, Default)]
pub(super) struct Names(IndexSet<String>);

impl Names {
    /// Numbers two names, or neither if one of them is wrong.
    pub(super) fn pair(&mut self, a: &str, b: &str) -> Result<(u32, u32), Fault> {
        if let (Some(a), Some(b)) = (self.0.get_index_of(a), self.0.get_index_of(b)) {
            return Ok((a as u32, b as u32));
        }
        let (a, b) = (canonical(a), canonical(b));
        check(&a)?;
        check(&b)?;
        Ok((self.insert(a)?, self.insert(b)?))
    }

    /// The number of a name that has come before.
    pub(super) fn find(&self, field: &str) -> Option<u32> {
        self.0.get_index_of(&*canonical(field)).map(|number| number as u32)
    }

    fn insert(&mut self, name: Cow<'_, str>) -> Result<u32, Fault> {
        let (number, _) = self.0.insert_full(name.into_owned());
        if number >= MAX_NODES {
            return Err(Fault::too_large(format!(
                "it is over the limit of {MAX_NODES} nodes; use a part of it, or --columns if the wrong \
                 columns were taken for nodes"
            )));
        }
        Ok(number as u32)
    }

    /// Two names that may be one node's, such as `7` and `007`, or `Ann` and `ann`.
    pub(super) fn lookalikes(&self) -> Option<(&str, &str)> {
        let mut seen = HashMap::new();
        self.0.iter().find_map(|name| {
            let plain = name.nfkc().collect::<String>().to_lowercase();
            let key = plain.trim_start_matches(['0', '+']).trim_end_matches('.').to_owned();
            seen.insert(key, name.as_str()).map(|earlier| (earlier, name.as_str()))
        })
    }

    /// The one name that is not a number, which may be a slip.
    pub(super) fn lone_word(&self) -> Option<&str> {
        let mut words = self.0.iter().filter(|name| time::number(name).is_none());
        words.next().filter(|_| words.next().is_none()).map(String::as_str)
    }

    /// The one name that is a negative number, which may mark a missing node.
    pub(super) fn lone_negative(&self) -> Option<&str> {
        let mut negatives = self.0.iter().filter(|name| time::number(name).is_some_and(|value| value < 0.0));
        negatives.next().filter(|_| negatives.next().is_none()).map(String::as_str)
    }

    /// The names in natural order (`n2` before `n10`), and the new place of each old number.
    pub(super) fn into_sorted(self) -> (Vec<String>, Vec<u32>) {
        let mut names: Vec<_> = self.0.into_iter().enumerate().collect();
        names.sort_by_cached_key(|(_, name)| {
            let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
            (stem.to_owned(), name[stem.len()..].trim_start_matches('0').len(), name.clone())
        });
        let mut places = vec![0; names.len()];
        for (place, (number, _)) in (0..).zip(&names) {
            places[*number] = place;
        }
        (names.into_iter().map(|(_, name)| name).collect(), places)
    }
}

/// One spelling for each name: NumPy writes 12 as `12.0` or `1.2e+01`, and macOS splits accents off.
fn canonical(field: &str) -> Cow<'_, str> {
    let is_float = field.contains("e+")
        || field.contains("E+")
        || field.rsplit_once(['.', ',']).is_some_and(|(_, zeros)| zeros.len() != 3 && !zeros.is_empty());
    match time::number(field).filter(|value| is_float && value.fract() == 0.0 && value.abs() < 1e15) {
        Some(whole) => whole.to_string().into(),
        None if field.is_ascii() => field.into(),
        None => field.nfc().collect::<String>().into(),
    }
}

fn check(name: &str) -> Result<(), Fault> {
    let problem = if name.contains(char::REPLACEMENT_CHARACTER) {
        return Err(Fault::unreadable(format!(
            "the name {} has bytes that do not decode; save the file as UTF-8, or name its code page, as in \
             --encoding windows-1252",
            quote(name)
        )));
    } else if name.len() > MAX_NAME_LEN {
        return Err(Fault::too_large(format!(
            "the name {} is over the limit of {MAX_NAME_LEN} bytes",
            quote(name)
        )));
    } else if name.is_empty() {
        return Err(Fault::malformed("a node's field is empty"));
    } else if MISSING.contains(&name) || starts_with_cell_error(name) {
        "marks a missing value"
    } else if matches!(name, "-1" | "-2") {
        "marks a scan that found nobody"
    } else if name.contains(char::is_control) {
        "has a control character"
    } else if has_open_quote(name) {
        "has a quote that is not closed on its line"
    } else {
        return Ok(());
    };
    Err(Fault::malformed(format!("the node {} {problem}", quote(name))))
}
