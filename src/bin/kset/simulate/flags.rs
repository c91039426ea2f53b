//! The command line.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser};
use kset::sim::trace::{Columns, DateOrder, Encoding, Format, Reader, TimeUnit, Voters};
use kset::sim::{Protocol, Rate, Scenario, Topology};

const AFTER_HELP: &str = "\
Examples:
  simulate                                    a network splits, every part decides, the parts meet
  simulate --nodes 12 --islands 3 --k 3       three islands decide three values
  simulate --nodes 100 --topology grid --loss 0.2 --json
  simulate --nodes 10 --rate 5kbit/s --shared-channel --max-frame-len 200
  simulate --trace contacts.dat --k 2 --report run.html
  simulate --protocol kset-paper --nodes 6 --islands 2 --k 2 --check-detectors 1s
  simulate examples/scenarios/ferry.toml --seed 7

Exit status: 0 if no safety property was broken (nodes may be undecided), 1 if one was, 2 for bad input.";

/// Runs an agreement protocol on a simulated network, in virtual time, and checks its safety.
#[derive(Debug, Parser)]
#[command(name = "simulate", after_help = AFTER_HELP, allow_negative_numbers = true)]
pub struct Flags {
    /// A scenario file. Flags override its settings
    #[arg(value_name = "SCENARIO.toml", conflicts_with_all = ["nodes", "trace"])]
    pub scenario: Option<PathBuf>,
    /// Nodes, with the ids 1 to N [default: 5]
    #[arg(long, value_name = "N")]
    pub nodes: Option<usize>,
    /// complete, line, ring, one-way-ring, star or grid [default: complete]
    #[arg(long, value_name = "T")]
    topology: Option<Topology>,
    /// Parts the nodes into M equal islands that never meet
    #[arg(long, value_name = "M")]
    islands: Option<usize>,
    /// The most values that may be decided in an instance [default: 1]
    #[arg(long)]
    k: Option<usize>,
    /// The size of a quorum, the paper's α [default: N/(k+1) + 1, and at least 3 for kset-paper]
    #[arg(long, value_name = "A", visible_alias = "alpha", value_parser = parse_quorum_size)]
    quorum_size: Option<usize>,
    /// The chance of losing each message, from 0 to 1
    #[arg(long, value_name = "P")]
    loss: Option<f64>,
    /// What each link carries in each direction, such as 64kbit/s or 8kB/s [default: no limit]
    #[arg(long, value_name = "RATE")]
    rate: Option<Rate>,
    /// The longest wait for a link, beyond which a frame is dropped [default: the time of 8 kB, at least 100ms]
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    queue: Option<Duration>,
    /// Puts all links on one channel, where a sender occupies all who hear it
    #[arg(long)]
    shared_channel: bool,
    /// The longest frame, from 160 to 65535 bytes [default: 65535]
    #[arg(long, value_name = "BYTES", visible_alias = "frame-size")]
    max_frame_len: Option<usize>,
    /// What each node may send, such as 60B/s, or none [default: its share of --rate]
    #[arg(long, value_name = "RATE", value_parser = parse_budget)]
    budget: Option<Budget>,
    /// The C lowest ids are dead from the start
    #[arg(long, value_name = "C")]
    crash: Option<usize>,
    /// Agreements to run side by side. Each node proposes its own name in each [default: 1]
    #[arg(long, value_name = "I")]
    instances: Option<u64>,
    /// The protocol [default: kset]
    #[arg(long, value_name = "P", value_parser = protocol_parser())]
    protocol: Option<Protocol>,
    /// One of the protocol's own parameters, such as z=2. May be repeated
    #[arg(long = "parameter", value_name = "NAME=NUMBER", value_parser = parse_parameter)]
    parameters: Vec<(String, u64)>,
    /// Runs a scenario that breaks its protocol's assumptions, to show what then goes wrong
    #[arg(long)]
    outside_assumptions: bool,
    /// Keeps the detectors running, and judges their five properties from this time on
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    check_detectors: Option<Duration>,
    /// The same seed gives the same output [default: 0]
    #[arg(long, value_name = "S")]
    seed: Option<u64>,
    /// The limit in virtual time, such as 90s or 2h [default: the trace's end, else 10m]
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    until: Option<Duration>,
    /// Writes the run as one self-contained page
    #[arg(long, value_name = "FILE.html")]
    pub report: Option<PathBuf>,
    /// Prints one JSON object in place of text
    #[arg(long)]
    pub json: bool,
    #[command(flatten, next_help_heading = "Contact traces")]
    pub trace: TraceFlags,
}

/// `None` lifts the budget that a rate would bring.
#[derive(Clone, Copy, Debug)]
struct Budget(Option<Rate>);

#[derive(Debug, Args)]
pub struct TraceFlags {
    /// Takes nodes and links from a contact trace, gzipped or not
    #[arg(id = "trace", long = "trace", value_name = "FILE", conflicts_with_all = ["nodes", "topology", "islands"])]
    pub file: Option<PathBuf>,
    /// sociopatterns, intervals, one, konect, snap, ion or hdtn [default: detected]
    #[arg(long, value_name = "F", requires = "trace")]
    format: Option<Format>,
    /// What the columns hold, such as t,a,b or a,b,start,end; _ skips one
    #[arg(long, value_name = "LIST", requires = "trace")]
    columns: Option<Columns>,
    /// The unit of the trace's times: ns, us, ms, s, min, h, d or week
    #[arg(long, value_name = "UNIT", requires = "trace")]
    time_unit: Option<TimeUnit>,
    /// dmy, mdy or ymd, for dates like 01/02/2030 [default: the only one that fits]
    #[arg(long, value_name = "ORDER", requires = "trace")]
    date_order: Option<DateOrder>,
    /// Leaves out the lines that are wrong, and counts them
    #[arg(long, requires = "trace")]
    skip_bad_lines: bool,
    /// Gives each contact of an ION plan the rate that the plan states
    #[arg(long, requires = "trace")]
    rates: bool,
    /// Who votes: the N nodes that meet the most others, or names such as ann,bob [default: all]
    #[arg(long, value_name = "N|NAMES", requires = "trace")]
    pub voters: Option<Voters>,
    /// How long a sample or a brief sighting lasts [default: 20s]
    #[arg(long, value_name = "TIME", requires = "trace", value_parser = parse_time)]
    min_contact: Option<Duration>,
    /// The text encoding, if it is not Unicode, such as windows-1252
    #[arg(long, value_name = "NAME", requires = "trace")]
    encoding: Option<Encoding>,
}

impl Flags {
    /// The settings that flags give, by the names that errors use for them.
    pub fn settings(&self) -> impl Iterator<Item = &'static str> {
        let settings = [
            ("nodes", self.nodes.is_some()),
            ("topology", self.topology.is_some()),
            ("islands", self.islands.is_some()),
            ("k", self.k.is_some()),
            ("quorum size", self.quorum_size.is_some()),
            ("parameters", !self.parameters.is_empty()),
            ("loss", self.loss.is_some()),
            ("rate", self.rate.is_some()),
            ("queue", self.queue.is_some()),
            ("shared_channel", self.shared_channel),
            ("max_frame_len", self.max_frame_len.is_some()),
            ("budget", self.budget.is_some()),
            ("crash", self.crash.is_some()),
            ("instances", self.instances.is_some()),
            ("protocol", self.protocol.is_some()),
            ("until", self.until.is_some()),
        ];
        settings.into_iter().filter_map(|(name, is_given)| is_given.then_some(name))
    }

    pub fn apply(&self, scenario: Scenario) -> Scenario {
        let scenario = self.topology.clone().into_iter().fold(scenario, Scenario::topology);
        let scenario = self.islands.into_iter().fold(scenario, Scenario::islands);
        let scenario = self.k.into_iter().fold(scenario, Scenario::k);
        let scenario = self.quorum_size.into_iter().fold(scenario, Scenario::quorum_size);
        let scenario =
            self.parameters.iter().fold(scenario, |scenario, (name, value)| scenario.parameter(name, *value));
        let scenario = self.check_detectors.into_iter().fold(scenario, Scenario::check_detectors);
        let scenario = if self.outside_assumptions { scenario.outside_assumptions() } else { scenario };
        let scenario = self.loss.into_iter().fold(scenario, Scenario::loss);
        let scenario = self.rate.into_iter().fold(scenario, Scenario::rate);
        let scenario = self.queue.into_iter().fold(scenario, Scenario::queue);
        let scenario = if self.shared_channel { scenario.shared_channel() } else { scenario };
        let scenario = self.max_frame_len.into_iter().fold(scenario, Scenario::max_frame_len);
        let scenario = self.budget.map(|budget| budget.0).into_iter().fold(scenario, Scenario::budget);
        let scenario = self.crash.into_iter().fold(scenario, Scenario::crash_lowest);
        let scenario = self.instances.into_iter().fold(scenario, Scenario::instances);
        let scenario = self.protocol.into_iter().fold(scenario, Scenario::protocol);
        let scenario = self.seed.into_iter().fold(scenario, Scenario::seed);
        let scenario = self.until.into_iter().fold(scenario, Scenario::until);
        if self.report.is_some() { scenario.record_timeline() } else { scenario }
    }
}

impl TraceFlags {
    pub fn reader(&self) -> Reader {
        Reader::new()
            .format(self.format)
            .columns(self.columns)
            .time_unit(self.time_unit)
            .date_order(self.date_order)
            .skip_bad_lines(self.skip_bad_lines)
            .rates(self.rates)
            .min_contact(self.min_contact)
            .encoding(self.encoding)
    }
}

fn protocol_parser() -> impl TypedValueParser<Value = Protocol> {
    PossibleValuesParser::new(Protocol::ALL.iter().map(|protocol| protocol.name()))
        .try_map(|name| name.parse::<Protocol>())
}

fn parse_quorum_size(text: &str) -> Result<usize, &'static str> {
    text.parse()
        .map_err(|_| "give a number of nodes; the Alpha object is chosen by `alpha` in a scenario file")
}

fn parse_budget(text: &str) -> Result<Budget, kset::ConfigError> {
    (text != "none").then(|| text.parse()).transpose().map(Budget)
}

fn parse_parameter(text: &str) -> Result<(String, u64), &'static str> {
    let parse = |(name, value): (&str, &str)| Some((name.trim().to_owned(), value.trim().parse().ok()?));
    text.split_once('=').and_then(parse).ok_or("write a name and a whole number, like z=2")
}

/// A bare number is seconds, as in the JSON output.
fn parse_time(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds
        .or_else(|| humantime::parse_duration(text).ok())
        .ok_or("write a time like 90s, 250ms or \"1h 30m\"")
}
