//! Reads scenarios from TOML.

mod calls;
mod elections;
mod events;
mod members;
mod roster;
mod schema;
mod settings;
mod values;

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use toml::de::DeTable;

use super::scenario::Scenario;
use super::trace::Summary;
use crate::base::error::ConfigError;

const MAX_FILE_LEN: u64 = 16 << 20;

/// A scenario that was read from TOML. `docs/simulator.md` lists the keys.
///
/// ```
/// use kset::sim::ScenarioFile;
///
/// let file = ScenarioFile::parse("islands.toml", "nodes = 6\nislands = 2\nk = 2")?;
/// assert_eq!(file.scenario().run()?.values(0).len(), 2);
///
/// let mistake = ScenarioFile::parse("typo.toml", "nodes = 6\nisland = 2").unwrap_err();
/// assert_eq!(mistake.line(), Some(2));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct ScenarioFile {
    source: Source,
    scenario: Scenario,
    trace: Option<Summary>,
}

impl ScenarioFile {
    /// Reads a file of up to 16 MiB, in UTF-8 or UTF-16, and any trace that it names.
    ///
    /// # Errors
    /// If it cannot be read, or as [`ScenarioFile::parse`].
    pub fn read(path: impl AsRef<Path>) -> Result<Self, ScenarioError> {
        let path = path.as_ref();
        let refuse = |line, message| ScenarioError { file: path.display().to_string(), line, message };
        let mut bytes = Vec::new();
        let read = File::open(path).and_then(|file| file.take(MAX_FILE_LEN + 1).read_to_end(&mut bytes));
        if read.map_err(|cause| refuse(None, format!("cannot read it: {cause}")))? as u64 > MAX_FILE_LEN {
            return Err(refuse(None, "it is over 16 MiB; give long lists of links as a trace".to_owned()));
        }
        // `decode` lets a byte order mark overrule the guess.
        let (text, _, is_damaged) = guess_encoding(&bytes).decode(&bytes);
        if is_damaged {
            let line = text.find(char::REPLACEMENT_CHARACTER).map(|offset| line_at(&text, offset));
            return Err(refuse(line, "this is not UTF-8 text; save the file as UTF-8".to_owned()));
        }
        Self::parse(path, &text)
    }

    /// Reads `text` as if it were the file at `path`, which errors name and a trace is relative to.
    ///
    /// # Errors
    /// If it is not TOML, or has an unknown key, an unknown node or an impossible value.
    pub fn parse(path: impl AsRef<Path>, text: &str) -> Result<Self, ScenarioError> {
        let path = path.as_ref();
        let source = Source { name: path.display().to_string(), text: with_unix_line_ends(text) };
        let document = toml::from_str(&source.text).map_err(|cause| {
            let message = cause.message().replacen("unknown field", "unknown key", 1).replacen(
                "missing field",
                "missing key",
                1,
            );
            source.error(cause.span(), message)
        })?;
        let (scenario, trace) = settings::build(document, path.parent().unwrap_or(Path::new("")))
            .map_err(|mistake| source.error(Some(mistake.place), mistake.advice))?;
        let file = Self { source, scenario, trace };
        file.scenario.validate().map_err(|cause| file.locate(&cause))?;
        Ok(file)
    }

    /// The scenario, to adjust and run.
    pub fn scenario(&self) -> Scenario {
        self.scenario.clone()
    }

    /// What was read of the trace, if the file names one.
    pub fn trace(&self) -> Option<&Summary> {
        self.trace.as_ref()
    }

    /// Gives an error from running the scenario this file's name, and the line of the setting.
    pub fn locate(&self, error: &ConfigError) -> ScenarioError {
        let keys: &[&str] = match error.setting() {
            "k" => &["k", "x", "y"],
            "lanes" => &["y", "quorum"],
            "quorum size" => &["quorum_size", "quorum", "y", "nodes"],
            "crashes" => &["t", "f"],
            "knowledge graph" => &["f", "knows", "sink", "neighbours"],
            "N" | "anchors" | "quorum" => &["quorum", "y", "nodes"],
            "proposal" => &["silent", "propose"],
            "call" | "pause" => &["protocol"],
            "campaign" => &["quorum", "alpha", "protocol"],
            "alpha" | "detector" => &[error.setting(), "protocol"],
            setting => &[setting],
        };
        let document = DeTable::parse(&self.source.text).ok();
        let place = document.and_then(|root| keys.iter().find_map(|key| find_key(root.get_ref(), key)));
        self.source.error(place, error.to_string())
    }
}

/// The place of `key`, in `table` itself if it is there, and else in the tables under it.
fn find_key(table: &DeTable<'_>, key: &str) -> Option<Range<usize>> {
    let here = table.iter().find(|(name, _)| name.get_ref() == key).map(|(name, _)| name.span());
    here.or_else(|| table.values().find_map(|value| find_key(value.get_ref().as_table()?, key)))
}

/// A TOML file starts with an ASCII character, so a zero byte there means UTF-16.
fn guess_encoding(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [1..=127, 0, ..] => UTF_16LE,
        [0, 1..=127, ..] => UTF_16BE,
        _ => UTF_8,
    }
}

fn with_unix_line_ends(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}

fn line_at(text: &str, offset: usize) -> usize {
    text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1
}

#[derive(Clone, Debug)]
struct Source {
    name: String,
    text: String,
}

impl Source {
    fn error(&self, place: Option<Range<usize>>, message: String) -> ScenarioError {
        let line = place.filter(|place| place.end > 0).map(|place| line_at(&self.text, place.start));
        // The reader quotes unknown keys as they are, and a terminal would obey some of their characters.
        let printable = |c: char| if c.is_control() { c.escape_default().collect() } else { c.to_string() };
        ScenarioError { file: self.name.clone(), line, message: message.chars().map(printable).collect() }
    }
}

/// Something wrong at these bytes of a file. The range `0..0` means the file as a whole.
struct Mistake {
    place: Range<usize>,
    advice: String,
}

impl Mistake {
    fn at(place: Range<usize>, advice: impl Into<String>) -> Self {
        Self { place, advice: advice.into() }
    }
}

/// Why a scenario file cannot be used. It prints as `file:line: cause`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ScenarioError {
    file: String,
    line: Option<usize>,
    message: String,
}

impl ScenarioError {
    /// The line at fault, from 1, unless it is the file as a whole.
    pub fn line(&self) -> Option<usize> {
        self.line
    }
}

impl fmt::Display for ScenarioError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}:{line}: {}", self.file, self.message),
            None => write!(f, "{}: {}", self.file, self.message),
        }
    }
}

impl std::error::Error for ScenarioError {}
