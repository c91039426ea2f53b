//! From flags to an exit status.

use std::error::Error;
use std::fs;
use std::io::{self, Write};
use std::path::Path;

use kset::Quorum;
use kset::sim::trace::{Summary, Voters};
use kset::sim::{Contacts, Member, Scenario, ScenarioFile, Topology, report};

use super::flags::Flags;
use super::progress::Meter;
use super::{json, text};

const DEMO: &str = include_str!("../../../../examples/scenarios/split.toml");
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
    let Input { scenario, file, trace } = load(flags)?;
    if let Some(summary) = &trace {
        let _ = writeln!(log, "{summary}");
    }
    // The text lists scripted events, which only a file has.
    let is_scripted = file.is_some() && trace.is_none();
    let scenario = if is_scripted && !flags.json { scenario.record_timeline() } else { scenario };

    let mut meter = Meter::new(log);
    let result = flags.apply(scenario).run_with_progress(|progress| meter.show(progress));
    drop(meter);
    let outcome = result.map_err(|error| {
        let message = match (&error, &file) {
            (kset::Error::Config(cause), Some(file))
                if flags.settings().all(|name| name != cause.setting()) =>
            {
                file.locate(cause).to_string()
            }
            (_, None) => with_flags(&error.to_string()),
            _ => error.to_string(),
        };
        let is_crowded = trace.as_ref().is_some_and(|trace| trace.nodes > Quorum::MAX_VOTERS);
        let setting = if file.is_some() { "`voters = 100` in [trace]" } else { "--voters 100" };
        match is_crowded && message.contains("not vote") {
            true => format!("{message}, as with {setting}"),
            false => message,
        }
    })?;

    let printed = if flags.json { json::render(&outcome, trace.as_ref())? } else { text::render(&outcome) };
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

/// A scenario, and where it came from.
struct Input {
    scenario: Scenario,
    file: Option<ScenarioFile>,
    trace: Option<Summary>,
}

fn load(flags: &Flags) -> Result<Input, Box<dyn Error>> {
    if let Some(path) = &flags.trace.file {
        let trace = flags.trace.reader().read(path)?;
        let summary = trace.summary().clone();
        let scenario = match &flags.trace.voters {
            Some(voters) => with_voters(trace.into_contacts(), voters)?,
            None => Scenario::from_contacts(trace.into_contacts()),
        };
        let title = path.file_name().unwrap_or_default().to_string_lossy();
        return Ok(Input { scenario: scenario.title(title), file: None, trace: Some(summary) });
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
        None => {
            let scenario = Scenario::new(flags.nodes.unwrap_or(DEFAULT_NODES));
            return Ok(Input { scenario, file: None, trace: None });
        }
    };
    Ok(Input { scenario: file.scenario(), trace: file.trace().cloned(), file: Some(file) })
}

fn with_voters(contacts: Contacts, voters: &Voters) -> Result<Scenario, kset::ConfigError> {
    let nodes = (1..).zip(contacts.names()).zip(voters.among(&contacts)?);
    let members = nodes.map(|((id, name), votes)| Member::new(id).name(name).voter(votes));
    Ok(Scenario::with_members(members).topology(Topology::Contacts(contacts.into())))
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
