//! What the names of a table's columns mean.

use super::options::{Columns, Role, TimeUnit};
use super::rows::Fields;

/// The words for a node. A header names two: `from` and `to`, or `node1` and `node2`.
const NODE_WORDS: &str = "a b i j u v id from to source target src dst tgt dest destination sender receiver \
                          recipient tx rx node host user device person peer tag ego alter observer observed indid \
                          caller callee scanner scanned initiator responder participant";
const TIME_WORDS: &str = "t ts time timestamp unixts unixtime epoch contacttime timestep date datetime start first begin onset firstseen";
/// The units that may name a column of times by themselves.
const UNIT_WORDS: &str = "ms millis seconds minute minutes hour hours day days week weeks";
const END_WORDS: &str = "end last stop finish terminus lastseen until";
const DURATION_WORDS: &str = "duration dur length contactduration";
/// The words for numbers that stand where a time could, and are none.
const WEIGHT_WORDS: &str = "w weight count rating value sign score rssi distance cost";
/// The words for somewhere that a node can be.
const PLACE_WORDS: &str =
    "room classroom place location loc zone area site venue building floor cell tower ap accesspoint";
/// The words for two coordinates.
const AXIS_WORDS: [[&str; 2]; 2] = [
    ["lat latitude", "lon lng long longitude"],
    ["x posx xpos xcoord easting", "y posy ypos ycoord northing"],
];

fn is_among(words: &str, word: &str) -> bool {
    words.split(' ').any(|listed| listed == word)
}

/// What a line of column names says.
#[derive(Clone, Debug)]
pub(super) struct Header {
    pub(super) line: usize,
    /// The names as they are written.
    pub(super) names: Vec<String>,
    /// The names in lower case, without their units and punctuation.
    words: Vec<String>,
    pub(super) roles: Vec<Option<Role>>,
    pub(super) units: Vec<Option<TimeUnit>>,
    pub(super) weight: Option<usize>,
}

impl Header {
    pub(super) fn parse(line: usize, names: &Fields<'_>) -> Self {
        let (words, units): (Vec<_>, Vec<_>) = names.iter().map(|name| word_and_unit(name)).unzip();
        let mut roles: Vec<_> = words.iter().map(|word| role_of(word)).collect();
        let count = |roles: &[Option<Role>], role| roles.iter().filter(|&&held| held == Some(role)).count();
        // These names count only where no better one does: `id` is often the row's own.
        let weak_names = [
            ("id", Role::A, 2),
            (UNIT_WORDS, Role::Time, 1),
            ("datetime", Role::Time, 1),
            ("date", Role::Time, 1),
        ];
        for (weak, role, wanted) in weak_names {
            if count(&roles, role) > wanted {
                words
                    .iter()
                    .zip(&mut roles)
                    .filter(|(word, _)| is_among(weak, word))
                    .for_each(|(_, role)| *role = None);
            }
        }
        if count(&roles, Role::End) > 0 {
            roles.iter_mut().filter(|role| **role == Some(Role::Duration)).for_each(|role| *role = None);
        }
        if let Some(second) = roles.iter_mut().filter(|role| **role == Some(Role::A)).nth(1) {
            *second = Some(Role::B);
        }
        let weight = words.iter().position(|word| is_among(WEIGHT_WORDS, word));
        Self { line, names: names.iter().map(|name| name.to_string()).collect(), words, roles, units, weight }
    }

    /// Whether it names a time and two nodes beyond doubt. A column `id` may number the rows.
    pub(super) fn is_sure(&self) -> bool {
        self.columns().is_some_and(|columns| self.words[columns.a] != "id" && self.words[columns.b] != "id")
    }

    /// The two columns that it names as coordinates. Beside a time alone, `x` and `y` may be two nodes.
    pub(super) fn coordinates(&self) -> Option<[usize; 2]> {
        let find = |words| self.words.iter().position(|word| is_among(words, word));
        let axes = if self.words.len() > 3 { &AXIS_WORDS[..] } else { &AXIS_WORDS[..1] };
        axes.iter().find_map(|[x, y]| Some([find(x)?, find(y)?]))
    }

    /// The column that it names as a place, such as `room` or `cell_id`.
    pub(super) fn place(&self) -> Option<usize> {
        self.words.iter().position(|word| {
            let stem = ["id", "name", "number"].iter().find_map(|end| word.strip_suffix(end));
            is_among(PLACE_WORDS, stem.unwrap_or(word))
        })
    }

    /// The column that it names as a day or a date.
    pub(super) fn day(&self) -> Option<usize> {
        self.words.iter().position(|word| is_among("day date weekday", word))
    }

    /// The columns, if `place` held the second node.
    pub(super) fn with_node_at(&self, place: usize) -> Option<Columns> {
        let is_node = |role: &Option<Role>| matches!(role, Some(Role::A | Role::B));
        let node = self.roles.iter().rposition(is_node)?;
        let mut roles: Vec<_> = self.roles.iter().map(|role| role.filter(|_| !is_node(role))).collect();
        roles[node.min(place)] = Some(Role::A);
        roles[node.max(place)] = Some(Role::B);
        Columns::from_roles(&roles)
    }

    pub(super) fn columns(&self) -> Option<Columns> {
        Columns::from_roles(&self.roles)
    }

    /// Whether each name that is understood stands over what `columns` has there.
    pub(super) fn agrees_with(&self, columns: Columns) -> bool {
        let either_node = |role| if role == Role::B { Role::A } else { role };
        self.roles.iter().enumerate().all(|(column, named)| match (*named, columns.role(column)) {
            (Some(named), Some(held)) => either_node(named) == either_node(held),
            (Some(Role::B | Role::End | Role::Duration), None) => false,
            _ => true,
        })
    }

    /// Makes room for a first column that has no name.
    pub(super) fn shift(&mut self) {
        self.names.insert(0, String::new());
        self.words.insert(0, String::new());
        self.roles.insert(0, None);
        self.units.insert(0, None);
        self.weight = self.weight.map(|place| place + 1);
    }
}

/// `Start time (ms)` and `startTimeMs` give `starttime` and milliseconds.
fn word_and_unit(name: &str) -> (String, Option<TimeUnit>) {
    let mut spaced = String::new();
    for (before, letter) in " ".chars().chain(name.chars()).zip(name.chars()) {
        if before.is_lowercase() && letter.is_uppercase() {
            spaced.push(' ');
        }
        spaced.extend(letter.to_lowercase());
    }
    let mut parts: Vec<_> =
        spaced.split(|c: char| !c.is_alphanumeric()).filter(|part| !part.is_empty()).collect();
    match parts[..] {
        [only] => (only.to_owned(), only.parse().ok().filter(|_| is_among(UNIT_WORDS, only))),
        _ => {
            let unit = parts.last().and_then(|last| last.parse().ok());
            parts.truncate(parts.len() - usize::from(unit.is_some()));
            (parts.concat(), unit)
        }
    }
}

fn role_of(word: &str) -> Option<Role> {
    let bare_time =
        (word.strip_suffix("time").or(word.strip_prefix("time"))).or(word.strip_prefix('t')).unwrap_or(word);
    let is_in = |words| is_among(words, word) || is_among(words, bare_time);
    if is_in(END_WORDS) {
        Some(Role::End)
    } else if is_in(TIME_WORDS) || is_among(UNIT_WORDS, word) {
        Some(Role::Time)
    } else if is_in(DURATION_WORDS) {
        Some(Role::Duration)
    } else {
        names_a_node(word).then_some(Role::A)
    }
}

/// One of the words for a node, or a compound such as `FromNodeId`, `user_a` or `id2`.
fn names_a_node(word: &str) -> bool {
    let word = match word.strip_suffix(['1', '2']) {
        Some("n" | "p") => return true,
        stem => stem.unwrap_or(word),
    };
    let is_node = |word: &str| is_among(NODE_WORDS, word);
    let is_compound = |word: &str| {
        let mut rests = NODE_WORDS
            .split(' ')
            .filter(|first| first.len() > 1)
            .filter_map(|first| word.strip_prefix(first));
        is_node(word) || rests.any(is_node)
    };
    is_compound(word) || word.strip_suffix("id").is_some_and(|rest| rest.len() > 1 && is_compound(rest))
}
