//! From flags to an exit status.

use std::error::Error;
use std::fs;
use std::io::{self, Write};
use std::path::Path;

use kset::sim::{Scenario, ScenarioFile, report};

use super::flags::Flags;
use super::progress::Meter;
use super::{json, text};

const DEMO: &str = include_str!("../scenarios/split.toml");
const DEFAULT_NODES: usize = 5;

const SAFE: u8 = 0;
const UNSAFE: u8 = 1;
const BAD_INPUT: u8 = 2;

/// Runs the tool. The result goes to `out`, and all else to `log`.
pub fn execute(flags: &Flags, out: &mut impl Write, log: &mut (impl Write + Send)) -> u8 {
    simulate(flags, out, log).unwrap_or_else(|error| {
        let _ = writeln!(log, "error: {error}");
        BAD_INPUT
    })
}

fn simulate(
    flags: &Flags,
    out: &mut impl Write,
    log: &mut (impl Write + Send),
) -> Result<u8, Box<dyn Error>> {
    if let Some(page) = &flags.report {
        check_report_path(page, flags)?;
    }
    let (scenario, file) = load(flags, log)?;
    // The text lists scripted events, which only a file has.
    let is_scripted = file.as_ref().is_some_and(|file| file.trace().is_none());
    let scenario = if is_scripted && !flags.json { scenario.record_timeline() } else { scenario };

    let mut meter = Meter::new(log);
    let result = flags.apply(scenario).run_with_progress(|progress| meter.show(progress));
    drop(meter);
    let outcome = result.map_err(|error| -> Box<dyn Error> {
        match (&error, &file) {
            (kset::Error::Config(cause), Some(file))
                if flags.settings().all(|name| name != cause.setting()) =>
            {
                file.locate(cause).into()
            }
            (_, None) => with_flags(&error.to_string()).into(),
            _ => error.into(),
        }
    })?;

    let printed = if flags.json { json::render(&outcome)? } else { text::render(&outcome) };
    match writeln!(out, "{printed}").and_then(|()| out.flush()) {
        // A reader such as `head` has seen all that it wants.
        Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => {}
        written => written.map_err(|cause| format!("cannot print the result: {cause}"))?,
    }
    if let Some(page) = &flags.report {
        fs::write(page, report::html(&outcome))
            .map_err(|cause| format!("cannot write {}: {cause}", page.display()))?;
        let _ = writeln!(log, "Wrote {}", page.display());
    }
    Ok(if outcome.violations.is_empty() { SAFE } else { UNSAFE })
}

/// Advice names the keys of a scenario file. Where there is no file, this names their flags.
fn with_flags(advice: &str) -> String {
    let advice = advice
        .replace("set `outside_assumptions = true`", "add --outside-assumptions")
        .replace("set `quorum_size = 3`", "add --quorum-size 3");
    if advice.contains("set `") { format!("{advice}; such a key goes in a scenario file") } else { advice }
}

fn load(flags: &Flags, log: &mut impl Write) -> Result<(Scenario, Option<ScenarioFile>), Box<dyn Error>> {
    if let Some(path) = &flags.trace.file {
        let trace = flags.trace.reader().read(path)?;
        let _ = writeln!(log, "{}", trace.summary());
        let title = path.file_name().unwrap_or_default().to_string_lossy();
        return Ok((Scenario::from_contacts(trace.into_contacts()).title(title), None));
    }
    let file = match &flags.scenario {
        Some(path)
            if path
                .extension()
                .is_some_and(|end| ["dat", "csv", "tsv", "gz"].iter().any(|it| end == *it)) =>
        {
            return Err(format!(
                "{} is not a scenario file; give a contact trace with --trace",
                path.display()
            )
            .into());
        }
        Some(path) => ScenarioFile::read(path)?,
        None if flags.settings().all(|name| name == "until") => ScenarioFile::parse("split.toml", DEMO)?,
        None => return Ok((Scenario::new(flags.nodes.unwrap_or(DEFAULT_NODES)), None)),
    };
    if let Some(summary) = file.trace() {
        let _ = writeln!(log, "{summary}");
    }
    Ok((file.scenario(), Some(file)))
}

/// Refuses, before a run that may be long, a path that cannot work or that holds the input.
fn check_report_path(page: &Path, flags: &Flags) -> Result<(), String> {
    let mut inputs =
        flags.scenario.iter().chain(&flags.trace.file).filter_map(|input| input.canonicalize().ok());
    let folder = page.parent().filter(|folder| !folder.as_os_str().is_empty());
    let cause = if page.canonicalize().is_ok_and(|page| inputs.any(|input| input == page)) {
        "that is the input; name another file"
    } else if page.is_dir() {
        "that is a folder; name a file"
    } else if folder.is_some_and(|folder| !folder.is_dir()) {
        "its folder does not exist; create it first"
    } else if page.is_file() && page.extension().is_some_and(|end| end == "toml") {
        "that is a scenario file; name the page first, as in --report run.html"
    } else {
        return Ok(());
    };
    Err(format!("cannot write the report to {}: {cause}", page.display()))
}
