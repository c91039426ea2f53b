//! Reads the times of one file, and doubts that they are seconds where nothing says so.

use std::ops::Range;

use super::date::{Date, ask_for_order};
use super::digits::Digits;
use super::error::{Fault, quote};
use super::options::{DateOrder, TimeUnit};
use super::time::{self, FARTHEST, Micros, STEP, Spelling, UNIX_SIZED};

/// Unix milliseconds since 1973. As seconds it would be the year 5138.
const TOO_LARGE_FOR_SECONDS: f64 = 1e11;

/// A spreadsheet's numbers for the days from 1970 to 2099.
const DAY_NUMBERS: Range<f64> = 25_569.0..73_051.0;

/// Ten years, in days.
const LONGEST_IN_DAYS: f64 = 3_653.0;

/// The spans, in seconds, that raise no doubt about the unit: from a quarter of an hour to a year.
const USUAL_SPANS: Range<f64> = 900.0..365.0 * 86_400.0;

/// What the settings or the header say about a file's times. `None` leaves it open.
#[derive(Clone, Copy, Debug)]
pub(super) struct Notation {
    /// The unit of moments.
    pub(super) unit: Option<TimeUnit>,
    /// The unit of a column of durations.
    pub(super) length_unit: Option<TimeUnit>,
    pub(super) order: Option<DateOrder>,
}

#[derive(Debug)]
pub(super) struct Clock {
    notation: Notation,
    digits: Digits,
    /// `None` until a moment is taken for seconds only because no unit is named.
    assumed: Option<Assumed>,
}

/// The moments that were taken for seconds.
#[derive(Debug)]
struct Assumed {
    /// The first one as it is written, and its line.
    first: (String, usize),
    least: f64,
    most: f64,
    /// Steps of 20 are a sign of seconds.
    are_in_steps: bool,
    /// Whether all could be dates like `20300131`.
    are_like_dates: bool,
    /// A fraction of a day needs more than three decimals, and few clocks of contacts have them.
    have_long_fraction: bool,
}

impl Clock {
    pub(super) fn new(notation: Notation) -> Self {
        Self { notation, digits: Digits::default(), assumed: None }
    }

    /// Reads a point in time.
    pub(super) fn moment(&mut self, field: &str, line: usize) -> Result<Micros, Fault> {
        let Notation { unit, order, .. } = self.notation;
        let spelling = Spelling::of(field);
        let moment = match spelling {
            Some(Spelling::Date(date)) => dated(date, order, field),
            Some(Spelling::Number(value)) if unit.is_none() => {
                let may_be_date = value >= TOO_LARGE_FOR_SECONDS || order == Some(DateOrder::YearFirst);
                match may_be_date.then(|| Date::from_digits(field)).flatten() {
                    Some(date) => dated(date, order, field),
                    None => {
                        self.assume_seconds(field, value, line);
                        self.count(field, spelling, unit, line)
                    }
                }
            }
            Some(Spelling::Clock(_)) if unit.is_none() => Err(Fault::ambiguous(format!(
                "the time {} has no date; add the dates, or pass --time-unit s if all times count from one \
                 midnight or one start",
                quote(field)
            ))),
            _ => self.count(field, spelling, unit, line),
        };
        moment.map_err(|fault| fault.at(line))
    }

    /// Reads a duration.
    pub(super) fn length(&mut self, field: &str, line: usize) -> Result<Micros, Fault> {
        self.count(field, Spelling::of(field), self.notation.length_unit, line)
            .map_err(|fault| fault.at(line))
    }

    /// Reads a time that is no date.
    fn count(
        &mut self,
        field: &str,
        spelling: Option<Spelling>,
        unit: Option<TimeUnit>,
        line: usize,
    ) -> Result<Micros, Fault> {
        match (spelling, unit) {
            (Some(Spelling::Number(value)), None) if value.abs() >= TOO_LARGE_FOR_SECONDS => {
                Err(too_large_for_seconds(field, value))
            }
            (Some(Spelling::Number(value)), None) => {
                self.digits.add(field, value, line)?;
                scaled(value, None, field)
            }
            (Some(Spelling::Number(value)), _) => scaled(value, unit, field),
            (Some(Spelling::Clock(seconds)), _) => scaled(seconds, None, field),
            (Some(Spelling::ShortClock(value)), Some(unit)) => {
                let last_part =
                    if unit.micros() < TimeUnit::MINUTE.micros() { None } else { Some(TimeUnit::MINUTE) };
                scaled(value, last_part, field)
            }
            (Some(Spelling::ShortClock(_)), None) => Err(Fault::ambiguous(format!(
                "the time {} has no date, and may be in hours or in minutes; if all times count from one \
                 start, pass --time-unit min for h:mm or --time-unit s for m:ss",
                quote(field)
            ))),
            (Some(Spelling::Date(_)), _) => {
                Err(Fault::malformed(format!("{} is a date, not a duration", quote(field))))
            }
            (None, _) if time::is_grouped(field) => Err(Fault::ambiguous(format!(
                "the time {} has thousands separators; save the numbers without them",
                quote(field)
            ))),
            (None, _) if field.is_empty() => Err(Fault::malformed("an empty field is not a time")),
            (None, _) => Err(Fault::malformed(format!(
                "{} is not a time (a plain number, or a date like 2030-01-31 23:59:00)",
                quote(field)
            ))),
        }
    }

    fn assume_seconds(&mut self, field: &str, value: f64, line: usize) {
        let assumed = self.assumed.get_or_insert_with(|| Assumed {
            first: (field.to_owned(), line),
            least: value,
            most: value,
            are_in_steps: true,
            are_like_dates: true,
            have_long_fraction: false,
        });
        assumed.least = assumed.least.min(value);
        assumed.most = assumed.most.max(value);
        assumed.are_in_steps = assumed.are_in_steps && value % STEP == 0.0;
        assumed.are_like_dates = assumed.are_like_dates && Date::from_digits(field).is_some();
        assumed.have_long_fraction |= (value * 1e3 - (value * 1e3).round()).abs() > 1e-3;
    }

    /// Refuses digits that may mean another number. Gives a note if that is only possible.
    pub(super) fn check_digits(&self) -> Result<Option<String>, Fault> {
        self.digits.finish()
    }

    /// Refuses times that are more likely dates than seconds. Gives a note if their span is odd for seconds.
    pub(super) fn check_unit(&self) -> Result<Option<String>, Fault> {
        let Some(assumed) = &self.assumed else { return Ok(None) };
        let (time, span) = (quote(&assumed.first.0), assumed.most - assumed.least);
        let refuse = |advice: String| Err(Fault::ambiguous(advice).at(assumed.first.1));
        if assumed.are_like_dates {
            return refuse(format!(
                "all times look like dates, as {time} does; pass --date-order ymd if they are, or --time-unit s \
                 if they are seconds"
            ));
        }
        let are_like_days = span < LONGEST_IN_DAYS
            && DAY_NUMBERS.contains(&assumed.least)
            && DAY_NUMBERS.contains(&assumed.most);
        if are_like_days && assumed.have_long_fraction {
            return refuse(format!(
                "times like {time} look like a spreadsheet's dates, which count days; pass --time-unit d if they \
                 are days, or --time-unit s if they are seconds"
            ));
        }
        let doubt = if assumed.least >= UNIX_SIZED || span == 0.0 {
            return Ok(None);
        } else if span >= USUAL_SPANS.end {
            "the span is very long; if the times are milliseconds, pass --time-unit ms"
        } else if assumed.are_in_steps {
            return Ok(None);
        } else if are_like_days {
            "the span is short; if the times are a spreadsheet's dates, which count days, pass --time-unit d"
        } else if span < USUAL_SPANS.start {
            "the span is very short; if the times are minutes, hours or days, pass --time-unit min, h or d"
        } else {
            return Ok(None);
        };
        Ok(Some(format!("read in seconds, {doubt}")))
    }
}

/// The unit is seconds unless one is given.
fn scaled(value: f64, unit: Option<TimeUnit>, field: &str) -> Result<Micros, Fault> {
    let micros = (value * unit.unwrap_or(TimeUnit::SECOND).micros()).round();
    if micros.abs() > FARTHEST as f64 {
        return Err(Fault::malformed(format!("the time {} is out of range for its unit", quote(field))));
    }
    Ok(micros as Micros)
}

fn too_large_for_seconds(field: &str, value: f64) -> Fault {
    let (unit, name) = match value.abs() / TOO_LARGE_FOR_SECONDS {
        ..1e3 => ("ms", "milliseconds"),
        ..1e6 => ("us", "microseconds"),
        ..1e9 => ("ns", "nanoseconds"),
        _ => return Fault::malformed(format!("the time {} is out of range", quote(field))),
    };
    Fault::ambiguous(format!(
        "the time {} is too large for seconds; pass --time-unit {unit} if it is a Unix time in {name}",
        quote(field)
    ))
}

fn dated(date: Date, order: Option<DateOrder>, field: &str) -> Result<Micros, Fault> {
    if let Some(order) = order {
        let no_such_day = || Fault::malformed(format!("{} is no date with the {order}", quote(field)));
        return date.in_order(order).ok_or_else(no_such_day);
    }
    date.certain().ok_or_else(|| ask_for_order(field, date.readings().map(|(order, _)| order)))
}
