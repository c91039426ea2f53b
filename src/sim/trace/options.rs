//! The settings that say how to read a file when it does not say so itself.

use std::fmt;
use std::str::FromStr;

use crate::base::error::ConfigError;

/// A trace format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// `t a b`: a contact that ends at `t`. Named `sociopatterns`.
    SocioPatterns,
    /// `a b first last`, as in the CRAWDAD Haggle traces. Named `intervals`.
    Intervals,
    /// `t CONN a b up|down`, the connection events of The ONE simulator. Named `one`.
    One,
    /// `a b weight t`: a contact that begins at `t`. Named `konect`.
    Konect,
    /// `a b t`: a contact that begins at `t`. Named `snap`.
    Snap,
    /// `a contact start end from to rate`, an ION contact plan. Its links go one way. Named `ion`.
    Ion,
    /// A contact plan in the JSON of NASA's HDTN. Its links go one way. Named `hdtn`.
    Hdtn,
}

impl Format {
    /// The name that it is parsed from.
    pub fn name(self) -> &'static str {
        match self {
            Self::SocioPatterns => "sociopatterns",
            Self::Intervals => "intervals",
            Self::One => "one",
            Self::Konect => "konect",
            Self::Snap => "snap",
            Self::Ion => "ion",
            Self::Hdtn => "hdtn",
        }
    }

    pub(super) fn is_directed(self) -> bool {
        matches!(self, Self::Ion | Self::Hdtn)
    }
}

impl FromStr for Format {
    type Err = ConfigError;

    fn from_str(name: &str) -> Result<Self, ConfigError> {
        match name.trim().to_ascii_lowercase().as_str() {
            "sociopatterns" => Ok(Self::SocioPatterns),
            "intervals" | "haggle" | "crawdad" => Ok(Self::Intervals),
            "one" => Ok(Self::One),
            "konect" => Ok(Self::Konect),
            "snap" => Ok(Self::Snap),
            "ion" => Ok(Self::Ion),
            "hdtn" => Ok(Self::Hdtn),
            _ => Err(ConfigError::new(
                "format",
                "use sociopatterns, intervals, one, konect, snap, ion or hdtn",
            )),
        }
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::SocioPatterns => "SocioPatterns",
            Self::Intervals => "intervals",
            Self::One => "ONE",
            Self::Konect => "KONECT",
            Self::Snap => "SNAP",
            Self::Ion => "ION",
            Self::Hdtn => "HDTN",
        })
    }
}

/// What a column holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    A,
    B,
    Time,
    End,
    Duration,
    State,
}

/// What a row says beside its two nodes and its time, and in which column.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Extent {
    Sample,
    End(usize),
    Duration(usize),
    State(usize),
}

/// Which column holds what, parsed from a list such as `t,a,b` or `_,a,b,start,end`.
///
/// `a` and `b` are the nodes, and `t` or `start` is the time. One of `end`, `duration` and `state` (up or
/// down) may be added. `_` skips a column, and columns after the last one named are ignored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Columns {
    pub(super) a: usize,
    pub(super) b: usize,
    pub(super) time: usize,
    pub(super) extent: Extent,
}

impl Columns {
    /// `None` unless the roles make exactly one layout.
    pub(super) fn from_roles(roles: &[Option<Role>]) -> Option<Self> {
        let place = |role| roles.iter().position(|&held| held == Some(role));
        let extent = (place(Role::End).map(Extent::End))
            .or(place(Role::Duration).map(Extent::Duration))
            .or(place(Role::State).map(Extent::State))
            .unwrap_or(Extent::Sample);
        let columns = Self { a: place(Role::A)?, b: place(Role::B)?, time: place(Role::Time)?, extent };
        (roles.iter().flatten().count() == columns.places().count()).then_some(columns)
    }

    /// Where a format keeps its fields.
    pub(super) fn of(format: Format) -> Self {
        let (a, b, time, extent) = match format {
            Format::SocioPatterns => (1, 2, 0, Extent::Sample),
            Format::Intervals | Format::Hdtn => (0, 1, 2, Extent::End(3)),
            Format::One => (2, 3, 0, Extent::State(4)),
            Format::Konect => (0, 1, 3, Extent::Sample),
            Format::Snap => (0, 1, 2, Extent::Sample),
            Format::Ion => (4, 5, 2, Extent::End(3)),
        };
        Self { a, b, time, extent }
    }

    /// The format that these columns are most like.
    pub(super) fn format(self) -> Format {
        match self.extent {
            Extent::End(_) | Extent::Duration(_) => Format::Intervals,
            Extent::State(_) => Format::One,
            Extent::Sample if self.time < self.a.max(self.b) => Format::SocioPatterns,
            Extent::Sample if self.time == self.a.max(self.b) + 2 => Format::Konect,
            Extent::Sample => Format::Snap,
        }
    }

    pub(super) fn places(self) -> impl Iterator<Item = (usize, Role)> {
        let extent = match self.extent {
            Extent::Sample => None,
            Extent::End(place) => Some((place, Role::End)),
            Extent::Duration(place) => Some((place, Role::Duration)),
            Extent::State(place) => Some((place, Role::State)),
        };
        [(self.a, Role::A), (self.b, Role::B), (self.time, Role::Time)].into_iter().chain(extent)
    }

    pub(super) fn role(self, column: usize) -> Option<Role> {
        self.places().find(|&(place, _)| place == column).map(|(_, role)| role)
    }

    /// How many fields a row needs.
    pub(super) fn width(self) -> usize {
        self.places().map(|(place, _)| place + 1).max().unwrap_or(0)
    }

    /// The same layout with each column moved.
    pub(super) fn moved(self, to: impl Fn(usize) -> usize) -> Self {
        let extent = match self.extent {
            Extent::Sample => Extent::Sample,
            Extent::End(place) => Extent::End(to(place)),
            Extent::Duration(place) => Extent::Duration(to(place)),
            Extent::State(place) => Extent::State(to(place)),
        };
        Self { a: to(self.a), b: to(self.b), time: to(self.time), extent }
    }
}

impl FromStr for Columns {
    type Err = ConfigError;

    fn from_str(list: &str) -> Result<Self, ConfigError> {
        let role = |word: &str| match word.trim().to_ascii_lowercase().as_str() {
            "a" | "i" | "u" => Some(Some(Role::A)),
            "b" | "j" | "v" => Some(Some(Role::B)),
            "t" | "time" | "start" => Some(Some(Role::Time)),
            "end" => Some(Some(Role::End)),
            "duration" => Some(Some(Role::Duration)),
            "state" => Some(Some(Role::State)),
            "_" => Some(None),
            _ => None,
        };
        let roles: Option<Vec<_>> = list.split(',').map(role).collect();
        roles.and_then(|roles| Self::from_roles(&roles)).ok_or_else(|| {
            ConfigError::new(
                "columns",
                "list a, b and t (or start) once each, at most one of end, duration and state, and _ for \
                 a column to skip, as in `_,a,b,start,end`",
            )
        })
    }
}

impl fmt::Display for Columns {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = |column| match (self.role(column), self.extent) {
            (Some(Role::A), _) => "a",
            (Some(Role::B), _) => "b",
            (Some(Role::Time), Extent::Sample | Extent::State(_)) => "t",
            (Some(Role::Time), _) => "start",
            (Some(Role::End), _) => "end",
            (Some(Role::Duration), _) => "duration",
            (Some(Role::State), _) => "state",
            (None, _) => "_",
        };
        f.write_str(&(0..self.width()).map(name).collect::<Vec<_>>().join(","))
    }
}

/// The unit of a file's times, parsed from `ns`, `us`, `ms`, `s`, `min`, `h`, `d` or `week`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimeUnit {
    nanos: u64,
}

impl TimeUnit {
    pub(super) const SECOND: Self = Self { nanos: 1_000_000_000 };
    pub(super) const MINUTE: Self = Self { nanos: 60_000_000_000 };

    pub(super) fn micros(self) -> f64 {
        self.nanos as f64 / 1e3
    }
}

impl FromStr for TimeUnit {
    type Err = ConfigError;

    fn from_str(name: &str) -> Result<Self, ConfigError> {
        let nanos = match name.trim().to_lowercase().as_str() {
            "ns" | "nanos" | "nanoseconds" => 1,
            "us" | "µs" | "micros" | "microseconds" => 1_000,
            "ms" | "msec" | "millis" | "milliseconds" => 1_000_000,
            "s" | "sec" | "secs" | "second" | "seconds" => 1_000_000_000,
            "min" | "mins" | "minute" | "minutes" => 60_000_000_000,
            "h" | "hr" | "hrs" | "hour" | "hours" => 3_600_000_000_000,
            "d" | "day" | "days" => 86_400_000_000_000,
            "week" | "weeks" => 604_800_000_000_000,
            _ => return Err(ConfigError::new("time-unit", "use ns, us, ms, s, min, h, d or week")),
        };
        Ok(Self { nanos })
    }
}

/// The order of the parts of a date such as `01/02/03`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum DateOrder {
    /// Day, month, year. Named `dmy`.
    DayFirst,
    /// Month, day, year. Named `mdy`.
    MonthFirst,
    /// Year, month, day. Named `ymd`. It also makes `20300131` a date.
    YearFirst,
}

impl DateOrder {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::DayFirst => "dmy",
            Self::MonthFirst => "mdy",
            Self::YearFirst => "ymd",
        }
    }
}

impl FromStr for DateOrder {
    type Err = ConfigError;

    fn from_str(name: &str) -> Result<Self, ConfigError> {
        [Self::DayFirst, Self::MonthFirst, Self::YearFirst]
            .into_iter()
            .find(|order| name.trim().eq_ignore_ascii_case(order.name()))
            .ok_or_else(|| ConfigError::new("date-order", "use dmy, mdy or ymd"))
    }
}

impl fmt::Display for DateOrder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::DayFirst => "day first",
            Self::MonthFirst => "month first",
            Self::YearFirst => "year first",
        })
    }
}

/// A text encoding, parsed from its usual name, such as `windows-1252` or `shift_jis`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoding(pub(super) &'static encoding_rs::Encoding);

impl FromStr for Encoding {
    type Err = ConfigError;

    fn from_str(name: &str) -> Result<Self, ConfigError> {
        encoding_rs::Encoding::for_label_no_replacement(name.as_bytes()).map(Self).ok_or_else(|| {
            ConfigError::new("encoding", "use a name such as utf-8, windows-1252, gbk, shift_jis or euc-kr")
        })
    }
}
