//! Dates as people, programs and spreadsheets write them.
//!
//! This module only finds the parts of a date. Jiff knows the calendar, the names of months and the offsets.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use jiff::civil::{self, Time};
use jiff::fmt::strtime::BrokenDownTime;
use jiff::tz::Offset;

use super::error::{Fault, quote};
use super::options::DateOrder;

/// Microseconds on the file's own clock. For dates that is Unix time.
pub(super) type Micros = i64;

const ORDERS: [DateOrder; 3] = [DateOrder::DayFirst, DateOrder::MonthFirst, DateOrder::YearFirst];

/// The years in which digits such as `20300131` may be a date.
const LIKELY_YEARS: RangeInclusive<i16> = 1970..=2099;

/// The moment that a date names in each of [`ORDERS`]. It names one in at least one of them.
#[derive(Clone, Copy, Debug)]
pub(super) struct Date([Option<Micros>; 3]);

impl Date {
    /// Reads a day and perhaps a time of day, in UTC unless an offset follows.
    pub(super) fn parse(field: &str) -> Option<Self> {
        if field.len() < "1/2/30".len() || !field.contains(|c: char| c.is_ascii_digit()) {
            return None;
        }
        let Some(colon) = field.find(':') else {
            return match field.trim_end_matches('Z').split_once('T') {
                Some((day, clock)) if day.len() == 8 => Self::from_digits(&format!("{day}{clock}")),
                _ => Self::new(days(field)?, Time::midnight(), Offset::UTC),
            };
        };
        let (day, clock) =
            field.split_at(field[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len());
        let days = days(day.trim_end_matches(['T', ' ', ',', '-', '_']));
        let Some(days) = days else { return Self::from_ctime(field) };
        let (time, offset) = time_of_day(clock)?;
        Self::new(days, time, offset)
    }

    /// Reads `20300131`, `203001312359` or `20300131235900`.
    pub(super) fn from_digits(field: &str) -> Option<Self> {
        let format = match field.len() {
            8 => "%Y%m%d",
            12 => "%Y%m%d%H%M",
            14 => "%Y%m%d%H%M%S",
            _ => return None,
        };
        LIKELY_YEARS.contains(&digits(field.get(..4)?)?).then(|| Self::from_format(format, field))?
    }

    /// Reads C's `Thu Jan 31 23:59:00 2030`, the one spelling whose year follows the time.
    fn from_ctime(field: &str) -> Option<Self> {
        field.starts_with(char::is_alphabetic).then(|| Self::from_format("%a %b %e %T %Y", field))?
    }

    fn from_format(format: &str, field: &str) -> Option<Self> {
        let moment = civil::DateTime::strptime(format, field).ok()?;
        Self::new([Some(moment.date()); 3], moment.time(), Offset::UTC)
    }

    fn new(days: [Option<civil::Date>; 3], time: Time, offset: Offset) -> Option<Self> {
        let moment = |day: civil::Date| offset.to_timestamp(day.to_datetime(time)).ok();
        let moments = days.map(|day| Some(moment(day?)?.as_microsecond()));
        moments.iter().any(Option::is_some).then_some(Self(moments))
    }

    /// `None` if there is no such day in that order.
    pub(super) fn in_order(self, order: DateOrder) -> Option<Micros> {
        self.readings().find(|&(held, _)| held == order).map(|(_, moment)| moment)
    }

    /// The orders in which there is such a day, each with its moment.
    pub(super) fn readings(self) -> impl Iterator<Item = (DateOrder, Micros)> + Clone {
        ORDERS.into_iter().zip(self.0).filter_map(|(order, moment)| Some((order, moment?)))
    }

    /// The moment, if all readings agree.
    pub(super) fn certain(self) -> Option<Micros> {
        let (_, first) = self.readings().next()?;
        self.readings().all(|(_, moment)| moment == first).then_some(first)
    }
}

/// Finds the one order that fits all the dates of a file.
#[derive(Debug, Default)]
pub(super) struct OrderSearch {
    /// For each of [`ORDERS`], the first date that rules it out, and its line.
    ruled_out: [Option<(String, usize)>; 3],
    /// The first date with several meanings, and its line.
    uncertain: Option<(String, usize)>,
}

impl OrderSearch {
    pub(super) fn add(&mut self, field: &str, line: usize) -> Result<(), Fault> {
        let Some(date @ Date(moments)) = Date::parse(field) else { return Ok(()) };
        if date.certain().is_none() {
            self.uncertain.get_or_insert_with(|| (field.to_owned(), line));
        }
        let fitting = || self.ruled_out.iter().zip(moments).filter(|(_, moment)| moment.is_some());
        if fitting().all(|(proof, _)| proof.is_some())
            && let Some((Some((other, other_line)), _)) = fitting().next()
        {
            return Err(Fault::malformed(format!(
                "the date {} has its day and month in another order than {} on line {other_line}; write all \
                 dates one way, such as 2030-01-31",
                quote(field),
                quote(other)
            ))
            .at(line));
        }
        for (proof, _) in self.ruled_out.iter_mut().zip(moments).filter(|(_, moment)| moment.is_none()) {
            proof.get_or_insert_with(|| (field.to_owned(), line));
        }
        Ok(())
    }

    /// The one order that is left, and the line that settled it. `None` if the order does not matter.
    pub(super) fn finish(self) -> Result<Option<(DateOrder, usize)>, Fault> {
        let left = ORDERS.into_iter().zip(&self.ruled_out).filter(|(_, proof)| proof.is_none());
        let left: Vec<_> = left.map(|(order, _)| order).collect();
        match (&left[..], self.uncertain) {
            (&[order], _) => {
                Ok(self.ruled_out.iter().flatten().map(|&(_, line)| line).max().map(|line| (order, line)))
            }
            (_, Some((field, line))) => Err(ask_for_order(&field, left).at(line)),
            (_, None) => Ok(None),
        }
    }
}

pub(super) fn ask_for_order(field: &str, orders: impl IntoIterator<Item = DateOrder>) -> Fault {
    let choices: Vec<_> =
        orders.into_iter().map(|order| format!("--date-order {} ({order})", order.name())).collect();
    Fault::ambiguous(format!(
        "in dates like {}, the day could be swapped with the month or the year; pass {}",
        quote(field),
        choices.join(" or ")
    ))
}

/// The day that the text names in each of [`ORDERS`].
fn days(text: &str) -> Option<[Option<civil::Date>; 3]> {
    let mut words = text.split(['/', '.', '-', ' ', ',']).filter(|word| !word.is_empty()).peekable();
    words.next_if(|word| named(word, ["%a", "%A"]).is_some());
    let [first, second, third] = [words.next()?, words.next()?, words.next()?];
    if words.next().is_some() || !text.starts_with(char::is_alphanumeric) {
        return None;
    }
    let month_named = |word| named(word, ["%b", "%B"])?.month();
    let day =
        |year, month: Option<i8>, day| civil::Date::new(full_year(year)?, month?, day_or_month(day)?).ok();
    let only = match (month_named(first), month_named(second)) {
        (Some(month), _) => day(third, Some(month), second),
        (_, Some(month)) if first.len() == 4 => day(first, Some(month), third),
        (_, Some(month)) => day(third, Some(month), first),
        _ if !has_date_marks(text) => return None,
        _ if first.len() == 4 => day(first, day_or_month(second), third),
        _ => {
            let orders = [(third, second, first), (third, first, second), (first, second, third)];
            return Some(orders.map(|(year, month, number)| day(year, day_or_month(month), number)));
        }
    };
    Some([only; 3])
}

/// Without these marks, three numbers are fields of a line or groups of digits.
fn has_date_marks(text: &str) -> bool {
    [b'/', b'.', b'-'].into_iter().any(|mark| text.bytes().filter(|&byte| byte == mark).count() >= 2)
}

/// Reads the English name of a month or a weekday, short or in full.
fn named(word: &str, formats: [&str; 2]) -> Option<BrokenDownTime> {
    let format = formats[usize::from(word.len() > 3)];
    word.bytes().all(|byte| byte.is_ascii_alphabetic()).then(|| BrokenDownTime::parse(format, word).ok())?
}

fn digits(word: &str) -> Option<i16> {
    word.bytes().all(|byte| byte.is_ascii_digit()).then(|| word.parse().ok())?
}

fn day_or_month(word: &str) -> Option<i8> {
    digits(word).filter(|_| word.len() <= 2).map(|number| number as i8)
}

/// As in POSIX, two digits mean a year from 1969 to 2068.
fn full_year(word: &str) -> Option<i16> {
    match (word.len(), digits(word)?) {
        (4, year) => Some(year),
        (2, year @ 69..) => Some(1900 + year),
        (2, year) => Some(2000 + year),
        _ => None,
    }
}

/// Reads `23:59`, `11:59:00.5 PM` or `23:59:00+01:00`.
pub(super) fn time_of_day(text: &str) -> Option<(Time, Offset)> {
    // Many systems put a narrow space before `PM`.
    let text = match text.contains([',', '\u{a0}', '\u{202f}']) {
        true => Cow::Owned(text.replace(',', ".").replace(['\u{a0}', '\u{202f}'], " ")),
        false => Cow::Borrowed(text),
    };
    let after = text.trim_start_matches(|c: char| c.is_ascii_digit() || matches!(c, ':' | '.'));
    let has_seconds = text[..text.len() - after.len()].matches(':').count() > 1;
    let format = match (has_seconds, after.trim_start().starts_with(['A', 'a', 'P', 'p'])) {
        (true, true) => "%I:%M:%S%.f %p",
        (true, false) => "%H:%M:%S%.f",
        (false, true) => "%I:%M %p",
        (false, false) => "%H:%M",
    };
    let (parts, used) = BrokenDownTime::parse_prefix(format, text.as_bytes()).ok()?;
    Some((parts.to_time().ok()?, offset(text.get(used..)?.trim_start())?))
}

/// Names such as `CST` are not read, since one name may stand for several offsets.
fn offset(zone: &str) -> Option<Offset> {
    let zone = ["Z", "UTC", "GMT"].iter().find_map(|name| zone.strip_prefix(name)).unwrap_or(zone);
    let format = if zone.len() == "+0100".len() { "%z" } else { "%:::z" };
    if zone.is_empty() { Some(Offset::UTC) } else { BrokenDownTime::parse(format, zone).ok()?.offset() }
}

/// How many bytes the date and time at the start of `text` take, if spaces part them as they part fields.
/// The first word takes `day_len`.
pub(super) fn spaced_len(text: &str, day_len: usize) -> Option<usize> {
    let (day, rest) = text.split_at(day_len);
    if day.len() < "1/2/30".len() || !has_date_marks(day) {
        return None;
    }
    let rest = rest.strip_prefix(' ')?;
    // The time may be followed by `PM` and by a zone. A short offset such as `-12` may be the next field.
    let words = rest.split([' ', '\t']).take(3).take_while(|word| !word.is_empty());
    let words = words.take_while(|word| !word.starts_with(['+', '-']) || word.len() >= "+0100".len());
    let ends = words.scan(day.len(), |end, word| {
        *end += 1 + word.len();
        Some(*end)
    });
    ends.filter(|&end| text[day.len()..end].contains(':') && Date::parse(&text[..end]).is_some()).last()
}
