//! Times as files spell them.

use std::time::{Duration, UNIX_EPOCH};

use super::TimeUnit;
use super::error::{Fault, quote};

/// Microseconds on the file's own clock.
pub(super) type Micros = i64;

/// Unix seconds since 1973, and more than three years of any other count of seconds.
pub(super) const UNIX_SIZED: f64 = 1e8;

/// Unix milliseconds since 1973. As seconds it would be the year 5138.
const TOO_LARGE_FOR_SECONDS: f64 = 1e11;

/// Small enough that sums and differences of times cannot overflow.
const FARTHEST: Micros = 1 << 60;

pub(super) fn micros(length: Duration) -> Micros {
    Micros::try_from(length.as_micros()).map_or(FARTHEST, |micros| micros.min(FARTHEST))
}

/// A finite number, with a decimal point or a decimal comma.
pub(super) fn number(field: &str) -> Option<f64> {
    if !field.starts_with(|c: char| c.is_ascii_digit() || matches!(c, '+' | '-' | '.')) {
        return None;
    }
    let value: f64 = field.parse().or_else(|_| field.replacen(',', ".", 1).parse()).ok()?;
    value.is_finite().then_some(value)
}

/// The seconds of a date, or a number in whatever unit.
pub(super) fn magnitude(field: &str) -> Option<f64> {
    number(field).or_else(|| date(field).map(|micros| micros as f64 / 1e6))
}

/// Whether the field was meant as a time, even in a spelling that is refused, such as `1,234,567`.
pub(super) fn looks_like(field: &str) -> bool {
    let is_grouped = || {
        let groups: Vec<_> = field.split([',', '.', '\u{a0}', '\u{202f}']).collect();
        // Ids such as `10.0.0.1` have shorter groups.
        groups.iter().all(|group| group.parse::<u16>().is_ok())
            && groups
                .get(1..groups.len().saturating_sub(1).max(2))
                .is_some_and(|inner| inner.iter().all(|g| g.len() == 3))
    };
    magnitude(field).is_some() || field.starts_with(|c: char| c.is_ascii_digit()) && is_grouped()
}

/// Whether the field starts like `01/02/2030`, `1.2.2030` or `9:30`, none of which says enough to be read.
pub(super) fn is_clocklike(field: &str) -> bool {
    let word = field.split(' ').next().unwrap_or(field);
    let has_parts = |mark: char, counts: &[usize]| {
        counts.contains(&word.split(mark).count()) && word.split(mark).all(|part| number(part).is_some())
    };
    has_parts(':', &[2, 3]) || ['/', '.', '-'].into_iter().any(|mark| has_parts(mark, &[3]))
}

fn fits(text: &str, pattern: &[u8]) -> bool {
    let matches = |(byte, wanted): (u8, &u8)| match wanted {
        b'0' => byte.is_ascii_digit(),
        b'-' => byte == b'-' || byte == b'/',
        _ => byte == *wanted,
    };
    text.len() >= pattern.len() && text.bytes().zip(pattern).all(matches)
}

pub(super) fn starts_with_date_and_clock(text: &str) -> bool {
    fits(text, b"0000-00-00 00:00")
}

/// A date with the year first, in UTC unless it has an offset: ISO 8601, or ION's `2030/01/31-23:59:00`.
pub(super) fn date(field: &str) -> Option<Micros> {
    if !fits(field, b"0000-00-00") || !field.is_ascii() {
        return None;
    }
    let day = field[..10].replace('/', "-");
    let rest = match &field[10..] {
        "" => "00:00",
        rest => rest.strip_prefix(['T', ' ', '-'])?,
    };
    let (clock, zone) = rest.split_at(rest.find(['+', '-', 'Z']).unwrap_or(rest.len()));
    let seconds = if clock.len() == 5 { ":00" } else { "" };
    let moment = humantime::parse_rfc3339(&format!("{day}T{clock}{seconds}Z")).ok()?;
    let ahead = match zone.replace(':', "").as_str() {
        "" | "Z" => 0,
        offset if offset.len() == 5 => offset.parse::<i64>().ok().map(|hhmm| hhmm / 100 * 60 + hhmm % 100)?,
        _ => return None,
    };
    Some(micros(moment.duration_since(UNIX_EPOCH).ok()?) - ahead * 60_000_000)
}

/// Reads the times of one file.
#[derive(Debug, Default)]
pub(super) struct Clock {
    unit: Option<TimeUnit>,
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

impl Clock {
    pub(super) fn new(unit: Option<TimeUnit>) -> Self {
        Self { unit, ..Self::default() }
    }

    pub(super) fn read(&mut self, field: &str, line: usize) -> Result<Micros, Fault> {
        let Some(value) = number(field) else {
            return date(field).ok_or_else(|| {
                let found = if field.is_empty() { "an empty field".to_owned() } else { quote(field) };
                Fault::malformed(format!(
                    "{found} is not a time; write a plain number, or a date like 2030-01-31T23:59:00"
                ))
                .at(line)
            });
        };
        if self.unit.is_none() {
            self.doubt(field, value, line)?;
        }
        let micros = (value * self.unit.unwrap_or(TimeUnit::SECOND).micros()).round();
        if micros.abs() > FARTHEST as f64 {
            let advice = format!("the time {} is out of range; check --time-unit", quote(field));
            return Err(Fault::malformed(advice).at(line));
        }
        Ok(micros as Micros)
    }

    fn doubt(&mut self, field: &str, value: f64, line: usize) -> Result<(), Fault> {
        if value.abs() >= TOO_LARGE_FOR_SECONDS {
            let time = quote(field);
            let advice = format!("the time {time} is too large for seconds; pass --time-unit ms, us or ns");
            return Err(Fault::ambiguous(advice).at(line));
        }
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
    pub(super) fn finish(self) -> Result<Option<String>, Fault> {
        // Whoever writes `140` for a whole number would write `1.23` for a fraction, and not `1.230`.
        let is_padded = self.has_whole && self.point.has_trailing_zero;
        // `1.020`, `1.040` and so on are more likely steps of 20 s than of 20 ms.
        let is_in_tens = self.point.has_fraction && !self.point.has_other_last_digit;
        let points_may_group = self.comma.is_decimal || is_padded || is_in_tens;
        let [comma, point] = [self.comma, self.point].map(|mark| mark.doubtful.filter(|_| !mark.is_decimal));
        match (comma, point, points_may_group) {
            (Some((time, line)), ..) | (None, Some((time, line)), true) => Err(Fault::ambiguous(format!(
                "the time {} may have decimals or a thousands separator; remove the separators, or pass \
                 --time-unit s if they are decimals",
                quote(&time)
            ))
            .at(line)),
            (None, point, _) => Ok(point.map(|(time, _)| {
                format!(
                    "the point in times like {} is read as a decimal point, not a thousands separator",
                    quote(&time)
                )
            })),
        }
    }
}
