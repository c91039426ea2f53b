//! Compares kset with `raft` and `omnipaxos`. `docs/performance.md` has the method and the figures.

mod availability;
#[path = "../../support/lockstep.rs"]
mod lockstep;
#[path = "../../support/machines.rs"]
mod machines;
mod omnipaxos_replica;
mod raft_replica;
#[path = "../../support/rates.rs"]
mod rates;
mod schedule;
mod throughput;
mod ticker;
#[path = "../../support/work.rs"]
mod work;

use std::process::ExitCode;

use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};
use serde_json::{Map, Value};

use self::schedule::Shape;

fn flags() -> Command {
    let switch = |name: &'static str, help| Arg::new(name).long(name).help(help).action(ArgAction::SetTrue);
    let option = |name: &'static str, help| Arg::new(name).long(name).help(help);
    let count = |name, help| option(name, help).value_name("N").value_parser(value_parser!(u32).range(1..));
    Command::new("kset-peers").about("Compares kset with raft and omnipaxos").args([
        switch("json", "Prints one object in place of a table"),
        count("slices", "How many slices of 10 ms to time for each contender").default_value("100"),
        switch("availability", "Compares who decides when links fail, in place of decisions a second"),
        count("seeds", "How many runs to make of each schedule").default_value("20"),
        option("trace", "Compares availability on this contact trace").value_name("FILE"),
        count("hours", "Ends the trace after this many hours").requires("trace"),
    ])
}

fn availability(flags: &ArgMatches) -> Result<Map<String, Value>, String> {
    if let Some(path) = flags.get_one::<String>("trace") {
        let schedule = schedule::of_trace(path, flags.get_one("hours").copied())?;
        return Ok(Map::from_iter([("trace".to_owned(), availability::compare(&[schedule]))]));
    }
    let row = |(shape, name): (Shape, &str)| {
        let runs: Vec<_> = (0..count(flags, "seeds")).map(|seed| shape.schedule(seed.into())).collect();
        (name.to_owned(), availability::compare(&runs))
    };
    Ok(Shape::ALL.into_iter().map(row).collect())
}

fn count(flags: &ArgMatches, name: &str) -> u32 {
    *flags.get_one(name).expect("it has a default")
}

fn main() -> ExitCode {
    let flags = flags().get_matches();
    let json = flags.get_flag("json");
    if flags.get_flag("availability") || flags.contains_id("trace") {
        match availability(&flags) {
            Ok(rows) if json => println!("{}", Value::Object(rows)),
            Ok(rows) => availability::print(&rows),
            Err(error) => {
                eprintln!("error: {error}");
                return ExitCode::from(2);
            }
        }
    } else {
        let figures = throughput::measure(count(&flags, "slices") as usize);
        if json { println!("{figures}") } else { throughput::print(&figures) }
    }
    ExitCode::SUCCESS
}
