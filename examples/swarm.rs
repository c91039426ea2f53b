//! Runs random fault scenarios on the real actors. See `--help`, and `docs/checking.md`.

use std::collections::{BTreeMap, BTreeSet};
use std::error::Error;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use clap::Parser;
use kset::sim::Outcome;
use kset::sim::elections::ElectionOutcome;
use kset::sim::swarm::{Coverage, Trial};

/// A sixth of a run's time went to the system's allocator.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Runs random fault scenarios on the real actors. Exits with 1 if any breaks a promise.
#[derive(Parser)]
struct Flags {
    /// How many seeds to run.
    #[arg(long, default_value_t = 1000)]
    runs: u64,
    /// The first of them.
    #[arg(long, default_value_t = 0)]
    from: u64,
    /// Replays this one seed, and prints its scenario.
    #[arg(long, conflicts_with_all = ["runs", "from"])]
    seed: Option<u64>,
    /// Adds calls on settings and claims to each run.
    #[arg(long)]
    calls: bool,
    /// Holds elections in place of instances, with clocks that drift and nodes that are paused.
    #[arg(long, conflicts_with = "calls")]
    elections: bool,
    /// Changes the voters and k amid the faults, with instances, calls and elections in use.
    #[arg(long, conflicts_with_all = ["calls", "elections"])]
    changes: bool,
    /// Has all of those at once, with the carried round, narrow links and small bounds.
    #[arg(long, conflicts_with_all = ["calls", "elections", "changes"])]
    everything: bool,
    /// Writes the replay as an HTML page.
    #[arg(long, requires = "seed")]
    report: Option<PathBuf>,
}

/// The runs that passed, of one x.
#[derive(Default)]
struct Tally {
    runs: u64,
    reached_k: u64,
    highest_round: u32,
    slowest: Duration,
    /// The eras after the first, and how many of them began before the faults had ended.
    eras: (usize, usize),
}

impl Tally {
    fn add(&mut self, trial: &Trial, outcome: &Outcome) {
        let mut values = BTreeMap::<_, BTreeSet<_>>::new();
        for decision in &outcome.decisions {
            values.entry(decision.instance).or_default().insert(&decision.value);
        }
        self.runs += 1;
        for era in outcome.members.eras.iter().skip(1) {
            self.eras = (self.eras.0 + 1, self.eras.1 + usize::from(era.start < trial.calm_at()));
        }
        let leaders = outcome.elections.iter().map(ElectionOutcome::most_at_once);
        self.reached_k +=
            u64::from(values.values().map(BTreeSet::len).chain(leaders).any(|n| n == outcome.k));
        self.highest_round = self.highest_round.max(outcome.highest_round);
        let wins = outcome.elections.iter().flat_map(|election| &election.tenures).map(|tenure| tenure.start);
        let last = wins.chain(outcome.last_decision()).max().unwrap_or_default();
        self.slowest = self.slowest.max(last.saturating_sub(trial.calm_at()));
    }
}

fn sweep(draw: fn(u64) -> Trial, from: u64, runs: u64) -> bool {
    let (began, mut failures) = (Instant::now(), 0);
    let (mut tallies, mut coverage) = (BTreeMap::<_, Tally>::new(), Coverage::default());
    for (done, seed) in (1..=runs).zip(from..=u64::MAX) {
        let trial = draw(seed);
        match coverage.run(&trial) {
            Ok(outcome) => tallies.entry(trial.x()).or_default().add(&trial, &outcome),
            Err(failure) => {
                failures += 1;
                println!("{failure}");
            }
        }
        if done.is_multiple_of(1000) {
            eprintln!("{done} runs, {failures} failed, {:.0?}", began.elapsed());
        }
    }
    println!("| x | passed | reached k values | highest round | last decision after the faults |");
    println!("|---|---|---|---|---|");
    for (x, Tally { runs, reached_k, highest_round, slowest, .. }) in &tallies {
        println!("| {x} | {runs} | {reached_k} | {highest_round} | {:.1} s |", slowest.as_secs_f64());
    }
    println!("\n{coverage}\n");
    let (eras, amid_faults) =
        tallies.values().fold((0, 0), |sum, tally| (sum.0 + tally.eras.0, sum.1 + tally.eras.1));
    if eras > 0 {
        println!("{eras} changes were made, {amid_faults} of them amid the faults");
    }
    println!("{failures} of {runs} runs failed, in {:.0?}", began.elapsed());
    failures == 0
}

fn replay(trial: &Trial, report: Option<PathBuf>) -> Result<(), Box<dyn Error>> {
    println!("{:?}", trial.scenario());
    if let Some(path) = report {
        let outcome = trial.scenario().clone().record_timeline().run()?;
        std::fs::write(&path, kset::sim::report::html(&outcome))
            .map_err(|error| format!("cannot write {}: {error}", path.display()))?;
    }
    let outcome = trial.run()?;
    for election in &outcome.elections {
        println!(
            "the {election} had {} tenures, at most {} at once",
            election.tenures.len(),
            election.most_at_once()
        );
    }
    for change in &outcome.members.changes {
        println!("at {:?}, the call to {}: {}", change.start, change.request, change.result);
    }
    let (decided, nodes) = (outcome.decided(), outcome.nodes.len());
    println!("passed: {decided} of {nodes} nodes decided, by round {}", outcome.highest_round);
    Ok(())
}

fn main() -> ExitCode {
    let flags = Flags::parse();
    let draw = match flags {
        Flags { calls: true, .. } => Trial::draw_with_calls,
        Flags { elections: true, .. } => Trial::draw_with_elections,
        Flags { changes: true, .. } => Trial::draw_with_changes,
        Flags { everything: true, .. } => Trial::draw_with_everything,
        _ => Trial::draw,
    };
    let passed = match flags.seed {
        Some(seed) => replay(&draw(seed), flags.report).inspect_err(|error| println!("{error}")).is_ok(),
        None => sweep(draw, flags.from, flags.runs),
    };
    if passed { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
