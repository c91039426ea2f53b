//! Tells the columns of a table without a header from their values, or refuses to.

use super::error::Fault;
use super::options::{Columns, Format};
use super::profile::{Column, Profile};

/// Signs that a column holds times. One counts only if the columns beside it lack it, since ids can be
/// large or round too.
const TIME_SIGNS: [fn(&Column) -> bool; 4] =
    [Column::is_unix_sized, Column::is_clock, Column::has_fractions, Column::is_in_steps];

/// Two columns of nodes have at least this share of their values in common, unless they are two kinds.
pub(super) const KIN: f64 = 0.25;

/// `is_konect` says that the file has KONECT's comments.
pub(super) fn format(profile: &Profile, is_konect: bool) -> Result<Format, Fault> {
    let [first, second, third, rest @ ..] = profile.columns.as_slice() else {
        return Err(Fault::malformed(
            "most lines have under three fields, but a contact is two nodes and a time",
        ));
    };
    check_split_dates(profile)?;
    let fourth = rest.first().filter(|column| column.is_numeric());
    let time_is_first = match (first.is_numeric(), third.is_numeric()) {
        (false, false) => return Err(unknown_order()),
        (true, true) => time_is_first(profile, [first, second, third], fourth, is_konect)?,
        (is_first, _) => is_first,
    };
    let format = match fourth {
        _ if time_is_first => Format::SocioPatterns,
        Some(fourth) => weight_or_start(profile, third, fourth, is_konect)?,
        None if is_like_weights(profile, third) => {
            return Err(Fault::ambiguous(
                "the third column has so few values that it may be a weight, and no later column has times \
                 that can be read; if the third is the time, pass --format snap",
            ));
        }
        None if is_konect && !third.is_unix_sized() => {
            return Err(Fault::ambiguous(
                "in a KONECT file the third column is a weight, and this one has no fourth with times; if \
                 the third is the time, pass --format snap",
            ));
        }
        None => Format::Snap,
    };
    let layout = Columns::of(format);
    if [layout.a, layout.b]
        .iter()
        .any(|&node| profile.columns[node].is_clock() || profile.columns[node].is_dated())
    {
        return Err(Fault::ambiguous(
            "a column that would be nodes seems to hold dates or times of day; add a header, or name the \
             columns with --columns",
        ));
    }
    if has_stray_column(profile, layout) { Err(unknown_order()) } else { Ok(format) }
}

/// No format keeps a date and its time of day in two columns, and each would lose one of them.
fn check_split_dates(profile: &Profile) -> Result<(), Fault> {
    let mut neighbours = profile.columns.windows(2).take(3);
    let columns = match neighbours.position(|pair| pair[0].is_dated() && pair[1].is_clock()) {
        Some(0) => "_,t,a,b",
        Some(2) => "a,b,_,t",
        _ => return Ok(()),
    };
    Err(Fault::ambiguous(format!(
        "no known format has columns of dates or times of day side by side; add a header, or pass --columns \
         {columns} if two other columns are the nodes"
    )))
}

fn is_like_weights(profile: &Profile, column: &Column) -> bool {
    let is_small = column.least == 1.0 && column.most <= 10.0 || column.least < 0.0;
    let repeats = column.distinct() * 2 <= profile.rows;
    !column.is_unix_sized() && !column.is_clock() && repeats && (is_small || column.distinct() == 1)
}

fn unknown_order() -> Fault {
    Fault::ambiguous(
        "the columns are in the order of no known format; if two hold nodes and one holds times, add a header, \
         or list them for --columns as a, b, t, and _ for any other",
    )
}

/// The second column is a node either way, so the question is which of its neighbours is like it.
fn time_is_first(
    profile: &Profile,
    [first, second, third]: [&Column; 3],
    fourth: Option<&Column>,
    is_konect: bool,
) -> Result<bool, Fault> {
    let stands_out = |column: &Column, other: &Column| {
        TIME_SIGNS.iter().any(|sign| sign(column) && !sign(other) && !sign(second))
    };
    let (left, right) = (first.overlap(second), second.overlap(third));
    // Nodes do not meet themselves, while a time does now and then equal an id.
    let (left_loops, right_loops) = (first.equals_next > 0, second.equals_next > 0);
    let kin_right = right >= KIN && right > 2.0 * left;
    let kin_left = left >= KIN && left > 2.0 * right;
    let times_follow = fourth.is_some_and(|fourth| {
        fourth.is_unix_sized() && !first.is_unix_sized() || is_interval(profile, third, fourth)
    });
    match (stands_out(first, third), stands_out(third, first) || times_follow || is_konect) {
        (true, false) if !kin_left => Ok(true),
        (false, true) if !kin_right || times_follow => Ok(false),
        (false, false) if kin_right && (left_loops || !right_loops) => Ok(true),
        (false, false) if kin_left && (right_loops || !left_loops) => Ok(false),
        _ => Err(choice_of(profile, fourth.is_some())),
    }
}

/// Asks which format it is, and offers none that would take times for nodes.
fn choice_of(profile: &Profile, has_fourth: bool) -> Fault {
    let formats: &[_] = match has_fourth {
        true => &[
            (Format::SocioPatterns, "`t a b`"),
            (Format::Intervals, "`a b first last`"),
            (Format::Konect, "`a b weight t`"),
        ],
        false => &[(Format::SocioPatterns, "`t a b`"), (Format::Snap, "`a b t`")],
    };
    let has_nodes = |format: Format| {
        let (a, b) = (&profile.columns[Columns::of(format).a], &profile.columns[Columns::of(format).b]);
        [a, b].iter().all(|node| !node.has_fractions() && !node.is_dated() && !node.is_clock())
            && a.is_unix_sized() == b.is_unix_sized()
            && a.is_numeric() == b.is_numeric()
    };
    let (flags, lines): (Vec<_>, Vec<_>) = formats
        .iter()
        .filter(|(format, _)| has_nodes(*format))
        .map(|(format, line)| (format!("--format {}", format.name()), *line))
        .unzip();
    if flags.is_empty() {
        return unknown_order();
    }
    let (lines, flags) = (lines.join(" or "), flags.join(" or "));
    Fault::ambiguous(format!("the columns could be {lines}; pass {flags}, or name them with --columns"))
}

fn is_ordered(profile: &Profile, start: &Column) -> bool {
    start.at_most_next * 3 >= profile.rows * 2
}

/// Starts and ends come from one range, while weights are far below times.
pub(super) fn is_interval(profile: &Profile, start: &Column, end: &Column) -> bool {
    is_ordered(profile, start)
        && start.most >= end.least
        && start.most * 2.0 >= end.most
        && end.distinct() > 1
}

fn weight_or_start(
    profile: &Profile,
    third: &Column,
    fourth: &Column,
    is_konect: bool,
) -> Result<Format, Fault> {
    let is_unit_weight =
        third.least >= -1.0 && third.most == 1.0 && third.least != 0.0 && fourth.distinct() > 2;
    let is_weight = is_konect || is_unit_weight || fourth.is_unix_sized() && !third.is_unix_sized();
    let is_start = is_interval(profile, third, fourth) || third.is_unix_sized() && fourth.is_unix_sized();
    // No edge weighs nothing, and KONECT has no fifth column.
    let may_be_start = is_ordered(profile, third) && (third.least == 0.0 || profile.columns.len() > 4);
    match (is_weight, is_start) {
        (true, false) => Ok(Format::Konect),
        (false, true) => Ok(Format::Intervals),
        (false, false) if may_be_start => Ok(Format::Intervals),
        _ => Err(Fault::ambiguous(
            "the columns could be `a b first last`, `a b weight t`, `a b t extra` or `a b start duration`; \
             pass --format intervals, --format konect, --format snap or --columns a,b,start,duration",
        )),
    }
}

/// Whether a supposed column of nodes is more like times or row numbers.
fn has_stray_column(profile: &Profile, layout: Columns) -> bool {
    let (a, b) = (&profile.columns[layout.a], &profile.columns[layout.b]);
    let are_strangers = a.overlap(b) < KIN;
    let nodes_come_last = profile.columns.get(2..4).is_some_and(|last| {
        layout.a == 0
            && a.at_most_next == profile.rows
            && last[0].equals_next == 0
            && last[0].overlap(&last[1]) >= KIN
            && a.distinct() > 2 * (last[0].distinct() + last[1].distinct())
    });
    let is_indexed = a.is_counter() && profile.rows > 2 && profile.columns.len() > 3;
    nodes_come_last
        || are_strangers
            && (is_indexed || a.is_timelike() != b.is_timelike() || a.is_numeric() != b.is_numeric())
}
