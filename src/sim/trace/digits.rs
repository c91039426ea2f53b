//! Notices numbers that a spreadsheet may have changed, by grouping their digits or by rounding them.

use super::error::{Fault, quote};
use super::time::UNIX_SIZED;

/// How the times of one file are written.
#[derive(Debug, Default)]
pub(super) struct Digits {
    has_whole: bool,
    point: Mark,
    comma: Mark,
}

/// What the times so far show about `.` or `,`.
#[derive(Debug, Default)]
struct Mark {
    /// The first time like `1.234`, which may be a thousand times what it seems, and its line.
    doubtful: Option<(String, usize)>,
    has_trailing_zero: bool,
    has_other_last_digit: bool,
    has_fraction: bool,
    is_decimal: bool,
}

impl Digits {
    pub(super) fn add(&mut self, field: &str, value: f64, line: usize) -> Result<(), Fault> {
        let Some((whole, fraction)) = field.trim_start_matches(['+', '-']).split_once(['.', ',']) else {
            self.has_whole = true;
            return Ok(());
        };
        let mark = if field.contains(',') { &mut self.comma } else { &mut self.point };
        if let Some((digits, _)) = fraction.split_once(['e', 'E']) {
            // A spreadsheet shows 1300000020 as 1.3E+09, and saves what it shows.
            if value >= UNIX_SIZED && digits.len() <= 5 && field.contains("E+") {
                let advice = format!(
                    "the time {} may have been rounded by a spreadsheet; save it with all its digits, or \
                     pass --time-unit s if it is exact",
                    quote(field)
                );
                return Err(Fault::ambiguous(advice).at(line));
            }
            mark.is_decimal = true;
        } else if fraction.len() != 3 || whole.len() > 3 || whole.is_empty() || whole.starts_with('0') {
            mark.is_decimal = true;
        } else {
            mark.doubtful.get_or_insert_with(|| (field.to_owned(), line));
            mark.has_trailing_zero |= fraction.ends_with('0');
            mark.has_other_last_digit |= !fraction.ends_with('0');
            mark.has_fraction |= fraction != "000";
        }
        Ok(())
    }

    /// Refuses a file in which `.` or `,` may well mark thousands. Gives a note if that is only possible.
    pub(super) fn finish(&self) -> Result<Option<String>, Fault> {
        // Whoever writes `140` for a whole number would write `1.23` for a fraction, and not `1.230`.
        let is_padded = self.has_whole && self.point.has_trailing_zero;
        // `1.020`, `1.040` and so on are more likely steps of 20 s than of 20 ms.
        let is_in_tens = self.point.has_fraction && !self.point.has_other_last_digit;
        let points_may_group = self.comma.is_decimal || is_padded || is_in_tens;
        let [comma, point] =
            [&self.comma, &self.point].map(|mark| mark.doubtful.as_ref().filter(|_| !mark.is_decimal));
        match (comma, point, points_may_group) {
            (Some((time, line)), ..) | (None, Some((time, line)), true) => Err(Fault::ambiguous(format!(
                "the time {} may have decimals or a thousands separator; remove the separators, or pass \
                 --time-unit s if they are decimals",
                quote(time)
            ))
            .at(*line)),
            (None, point, _) => Ok(point.map(|(time, _)| {
                format!(
                    "the point in times like {} is read as a decimal point, not a thousands separator",
                    quote(time)
                )
            })),
        }
    }
}
