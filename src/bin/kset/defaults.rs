//! Flags from the environment and from a TOML file.
//!
//! They are turned into words of the command line before that is parsed, so they pass the same checks.

use std::collections::BTreeMap;
use std::env;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::parser::ValueSource;
use clap::{Arg, ArgAction, Command, ValueHint};
use toml::{Spanned, Value};

use crate::files::read_text;
use crate::problem::Problem;

/// The flags that the commands which talk to a node share with it. The node takes all of its own.
const SHARED: [&str; 2] = ["http", "http-token-file"];
/// If these stood in a file, a node that has lost its disk would vote again as if it were new.
const ONLY_TYPED: [&str; 2] = ["init", "init-only"];
/// The commands that take nothing from elsewhere.
const LOCAL: [&str; 5] = ["simulate", "keygen", "demo", "completions", "help"];

/// The values of one flag, and where they stand.
struct Found {
    place: String,
    values: Vec<OsString>,
}

/// Adds to `words` each flag that they lack and that the environment, or else the file, has.
pub fn complete(command: Command, mut words: Vec<OsString>) -> Result<Vec<OsString>, Problem> {
    let node = command.find_subcommand("node").expect("it is declared");
    let is_new = |shared: &&Arg| node.get_arguments().all(|own| own.get_id() != shared.get_id());
    let mut node = node.clone().args(command.get_arguments().filter(is_new));
    // Mistakes and `--help` are left to the real parse.
    let Ok(typed) = command.ignore_errors(true).try_get_matches_from(&words) else {
        return Ok(words);
    };
    let Some((name, typed)) = typed.subcommand().filter(|(name, _)| !LOCAL.contains(name)) else {
        return Ok(words);
    };
    node.build();
    let flags: BTreeMap<&str, &Arg> = node
        .get_arguments()
        .filter_map(|flag| Some((flag.get_long()?, flag)))
        .filter(|(long, _)| !["help", "config"].contains(long))
        .collect();
    let file =
        typed.get_one::<PathBuf>("config").cloned().or_else(|| variable("KSET_CONFIG").map(Into::into));
    let mut in_file = file.map(|file| read_file(&file, &flags)).transpose()?.unwrap_or_default();

    for (long, flag) in flags.into_iter().filter(|(long, _)| name == "node" || SHARED.contains(long)) {
        if typed.value_source(flag.get_id().as_str()) == Some(ValueSource::CommandLine) {
            continue;
        }
        let Some(found) = from_environment(long, flag).or_else(|| in_file.remove(long)) else { continue };
        // Shared flags may stand before the command's name, and a node has no words that end its flags.
        let at = if name == "node" { words.len() } else { 1 };
        words.splice(at..at, found.into_words(long, flag)?);
    }
    Ok(words)
}

fn variable(name: &str) -> Option<OsString> {
    env::var_os(name).filter(|value| !value.is_empty())
}

fn repeats(flag: &Arg) -> bool {
    matches!(flag.get_action(), ArgAction::Append)
}

fn from_environment(long: &str, flag: &Arg) -> Option<Found> {
    let place = format!("KSET_{}", long.to_uppercase().replace('-', "_"));
    let value = variable(&place)?;
    let values = if repeats(flag) { split_list(&value.to_string_lossy()) } else { vec![value] };
    Some(Found { place, values })
}

fn split_list(list: &str) -> Vec<OsString> {
    list.split([',', ' ']).filter(|each| !each.is_empty()).map(Into::into).collect()
}

fn read_file(path: &Path, flags: &BTreeMap<&str, &Arg>) -> Result<BTreeMap<String, Found>, Problem> {
    let text = read_text("configuration file", path)?;
    let place = |offset| format!("{}, line {}", path.display(), text[..offset].matches('\n').count() + 1);
    let table: BTreeMap<Spanned<String>, Value> = toml::from_str(&text).map_err(|cause| {
        let offset = text.floor_char_boundary(cause.span().map_or(0, |span| span.start));
        Problem::bad_input(format!("{}: {}", place(offset), cause.message()))
    })?;

    let mut found = BTreeMap::new();
    for (key, value) in table {
        let (place, long) = (place(key.span().start), key.get_ref().replace('_', "-"));
        let refuse = |why| Problem::bad_input(format!("{place}: `{key}` {why}"));
        let flag = flags.get(&*long).ok_or_else(|| refuse("is no flag; `kset node --help` lists them"))?;
        let values = match value {
            Value::Array(values) if repeats(flag) => values.iter().map(scalar).collect(),
            value if repeats(flag) => scalar(&value).map(|list| split_list(&list.to_string_lossy())),
            value => scalar(&value).map(|value| vec![value]),
        };
        let mut values = values.ok_or_else(|| refuse("takes a string, a whole number, true or false"))?;
        if flag.get_value_hint() == ValueHint::AnyPath {
            // So the file means the same from every working directory.
            let paths = values.iter_mut().filter(|value| !value.is_empty());
            paths.for_each(|value| *value = path.with_file_name("").join(&*value).into());
        }
        if found.insert(long, Found { place: place.clone(), values }).is_some() {
            return Err(refuse("is given twice"));
        }
    }
    Ok(found)
}

fn scalar(value: &Value) -> Option<OsString> {
    match value {
        Value::String(text) => Some(text.into()),
        Value::Integer(number) => Some(number.to_string().into()),
        Value::Boolean(truth) => Some(truth.to_string().into()),
        _ => None,
    }
}

impl Found {
    /// Each value is checked here as well, since only here is its place known.
    fn into_words(self, long: &str, flag: &Arg) -> Result<Vec<OsString>, Problem> {
        let refuse = |why: &str| Problem::bad_input(format!("{}: {why}", self.place));
        if ONLY_TYPED.contains(&long) {
            return Err(refuse(&format!("--{long} is for one start only; give it on the command line")));
        }
        let mut words = Vec::new();
        for value in &self.values {
            let mut word = OsString::from(format!("--{long}"));
            if flag.get_action().takes_values() {
                word.extend(["=".as_ref(), value.as_os_str()]);
                let alone =
                    Command::new("kset").arg(Arg::new("VALUE").value_parser(flag.get_value_parser().clone()));
                alone
                    .try_get_matches_from(["kset".as_ref(), "--".as_ref(), value.as_os_str()])
                    .map_err(|cause| refuse(&first_paragraph(&cause).replace("[VALUE]", long)))?;
            } else {
                match &*value.to_string_lossy().to_lowercase() {
                    "true" | "1" => {}
                    "false" | "0" => continue,
                    _ => return Err(refuse(&format!("--{long} is true or false"))),
                }
            }
            words.push(word);
        }
        Ok(words)
    }
}

fn first_paragraph(cause: &clap::Error) -> String {
    let text = cause.to_string();
    let lines = text.trim_start_matches("error: ").lines().take_while(|line| !line.is_empty());
    lines.map(str::trim).collect::<Vec<_>>().join(" ")
}
