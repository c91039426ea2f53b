//! Times as files spell them: numbers, dates, and readings of a clock.

use std::time::Duration;

pub(super) use super::date::Micros;
use super::date::{self, Date};

/// Unix seconds since 1973, and more than three years of any other count of seconds.
pub(super) const UNIX_SIZED: f64 = 1e8;

/// The step of SocioPatterns' clock, in seconds.
pub(super) const STEP: f64 = 20.0;

/// Small enough that sums and differences of times cannot overflow.
pub(super) const FARTHEST: Micros = 1 << 60;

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

/// What one field says about a time, without the rest of its file.
#[derive(Clone, Copy, Debug)]
pub(super) enum Spelling {
    Number(f64),
    Date(Date),
    /// `9:30:00` or `9:30 AM`, in seconds.
    Clock(f64),
    /// `9:30`, which is 570 minutes or 570 seconds.
    ShortClock(f64),
}

impl Spelling {
    pub(super) fn of(field: &str) -> Option<Self> {
        number(field)
            .map(Self::Number)
            .or_else(|| Date::parse(field).map(Self::Date))
            .or_else(|| clock(field))
    }

    /// A size that is good enough to compare columns: the unit, or the order of a date, may be wrong.
    pub(super) fn magnitude(self) -> f64 {
        match self {
            Self::Number(value) | Self::Clock(value) | Self::ShortClock(value) => value,
            Self::Date(date) => date.readings().next().map_or(0.0, |(_, micros)| micros as f64 / 1e6),
        }
    }
}

/// The first part may be over 23, as on a stopwatch.
fn clock(field: &str) -> Option<Spelling> {
    let (first, rest) = field.split_once(':')?;
    let first = f64::from(first.parse::<u32>().ok()?);
    if field.ends_with(['M', 'm']) {
        let (time, _) = date::time_of_day(field)?;
        return Some(Spelling::Clock(time.duration_since(jiff::civil::Time::midnight()).as_secs_f64()));
    }
    let sixtieths = |part: &str| {
        let has_two_digits = part.bytes().take_while(u8::is_ascii_digit).count() == 2;
        number(part).filter(|&value| has_two_digits && value < 60.0)
    };
    Some(match rest.split_once(':') {
        Some((minutes, seconds)) => {
            Spelling::Clock((first * 60.0 + sixtieths(minutes)?) * 60.0 + sixtieths(seconds)?)
        }
        None => Spelling::ShortClock(first * 60.0 + sixtieths(rest)?),
    })
}

/// Whether the field was meant as a time, even in a spelling that is refused.
pub(super) fn looks_like(field: &str) -> bool {
    Spelling::of(field).is_some() || is_grouped(field)
}

/// Whether the field is like `1,234,567`. Ids such as `10.0.0.1` have shorter groups.
pub(super) fn is_grouped(field: &str) -> bool {
    if !field.starts_with(|c: char| c.is_ascii_digit()) {
        return false;
    }
    let groups: Vec<_> = field.split([',', '.', '\u{a0}', '\u{202f}']).collect();
    let inner = groups.get(1..groups.len().saturating_sub(1).max(2));
    groups.iter().all(|group| group.parse::<u16>().is_ok())
        && inner.is_some_and(|inner| inner.iter().all(|group| group.len() == 3))
}
