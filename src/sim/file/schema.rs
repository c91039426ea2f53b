//! The keys of a scenario file. `docs/simulator.md` says what each one means.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::Deserialize;
use toml::Spanned;

use super::elections::{CampaignTable, PauseTable, ResignTable};
use super::members::ChangeTable;
use super::values::{Either, Parsed, Text, Time};
use crate::sim::network::Rate;
use crate::sim::protocol::Protocol;
use crate::sim::scenario::Topology;
use crate::sim::trace::{Columns, DateOrder, Encoding, Format, TimeUnit};

/// A node's name.
pub(super) type Name = Spanned<Text>;
/// One node or a list of them.
pub(super) type Names = Spanned<Either<Text, Vec<Name>>>;
/// Two nodes. TOML's reader would let an array of two pass over a third.
pub(super) type Pair = Spanned<Vec<Name>>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Document {
    pub(super) title: Option<String>,
    pub(super) nodes: Option<Spanned<Either<usize, Vec<Name>>>>,
    pub(super) protocol: Option<Parsed<Protocol>>,
    pub(super) k: Option<Spanned<usize>>,
    pub(super) x: Option<Spanned<usize>>,
    pub(super) y: Option<usize>,
    pub(super) quorum: Option<Spanned<QuorumTable>>,
    pub(super) quorum_size: Option<usize>,
    pub(super) detector: Option<DetectorName>,
    pub(super) alpha: Option<Spanned<Text>>,
    pub(super) timing: Option<Either<Preset, TimingTable>>,
    pub(super) instances: Option<u64>,
    pub(super) seed: Option<u64>,
    pub(super) until: Option<Time>,
    pub(super) check_detectors: Option<Time>,
    #[serde(default)]
    pub(super) outside_assumptions: bool,
    pub(super) topology: Option<Spanned<Parsed<Topology>>>,
    pub(super) islands: Option<usize>,
    pub(super) links: Option<Spanned<Vec<Pair>>>,
    pub(super) one_way_links: Option<Spanned<Vec<Pair>>>,
    pub(super) trace: Option<Spanned<TraceTable>>,
    pub(super) movement: Option<Spanned<MovementTable>>,
    pub(super) network: Option<Spanned<LinkTable>>,
    pub(super) max_frame_len: Option<usize>,
    #[serde(default)]
    pub(super) broadcast_only: bool,
    #[serde(default)]
    pub(super) shared_channel: bool,
    pub(super) budget: Option<Spanned<Text>>,
    #[serde(default)]
    pub(super) node: BTreeMap<Spanned<String>, NodeTable>,
    #[serde(default)]
    pub(super) parameters: BTreeMap<String, u64>,
    #[serde(default)]
    pub(super) event: Vec<Spanned<EventTable>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct QuorumTable {
    pub(super) at_most: Option<usize>,
    pub(super) size: Option<usize>,
    pub(super) anchors: Option<Vec<Name>>,
    pub(super) weighted_anchors: Option<Vec<AnchorTable>>,
    pub(super) assumed: Option<usize>,
    pub(super) or: Option<Box<Spanned<QuorumTable>>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct AnchorTable {
    pub(super) nodes: Vec<Name>,
    pub(super) weight: usize,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum DetectorName {
    Steps,
    QuorumQueries,
    LeaderById,
    LeaderByArrival,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Preset {
    Lan,
    Wan,
    Opportunistic,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct TimingTable {
    pub(super) preset: Option<Preset>,
    pub(super) retry: Option<Time>,
    pub(super) heartbeat: Option<Time>,
    pub(super) step: Option<Time>,
    pub(super) patience: Option<Time>,
    pub(super) carried: Option<bool>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct TraceTable {
    pub(super) file: PathBuf,
    pub(super) format: Option<Parsed<Format>>,
    pub(super) columns: Option<Parsed<Columns>>,
    pub(super) time_unit: Option<Parsed<TimeUnit>>,
    pub(super) date_order: Option<Parsed<DateOrder>>,
    #[serde(default)]
    pub(super) skip_bad_lines: bool,
    #[serde(default)]
    pub(super) rates: bool,
    pub(super) voters: Option<Spanned<Either<usize, Vec<Text>>>>,
    pub(super) min_contact: Option<Time>,
    pub(super) encoding: Option<Parsed<Encoding>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct MovementTable {
    pub(super) width: f64,
    pub(super) height: f64,
    pub(super) range: f64,
    pub(super) speed: f64,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct LinkTable {
    pub(super) between: Option<Pair>,
    pub(super) one_way: Option<Pair>,
    pub(super) latency: Option<Time>,
    pub(super) jitter: Option<Time>,
    pub(super) loss: Option<f64>,
    pub(super) duplication: Option<f64>,
    pub(super) reordering: Option<f64>,
    pub(super) rate: Option<Parsed<Rate>>,
    pub(super) queue: Option<Time>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct NodeTable {
    pub(super) id: Option<u64>,
    pub(super) proposal: Option<Text>,
    #[serde(default)]
    pub(super) silent: bool,
    pub(super) voter: Option<bool>,
    #[serde(default)]
    pub(super) joiner: bool,
    #[serde(default)]
    pub(super) down: bool,
    pub(super) clock_rate: Option<f64>,
    pub(super) knows: Option<Vec<Name>>,
    pub(super) route: Option<Spanned<Vec<Vec<f64>>>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct EventTable {
    pub(super) at: Time,
    pub(super) split: Option<Vec<Vec<Name>>>,
    #[serde(default)]
    pub(super) heal: bool,
    pub(super) cut: Option<Pair>,
    pub(super) connect: Option<Pair>,
    pub(super) disconnect: Option<Pair>,
    pub(super) join: Option<Names>,
    pub(super) leave: Option<Names>,
    pub(super) crash: Option<Names>,
    pub(super) start: Option<Names>,
    pub(super) restart: Option<Names>,
    pub(super) propose: Option<ProposeTable>,
    pub(super) set: Option<SetTable>,
    pub(super) compare_and_set: Option<CompareAndSetTable>,
    pub(super) delete: Option<SettingTable>,
    pub(super) get: Option<SettingTable>,
    pub(super) get_fresh: Option<SettingTable>,
    pub(super) claim: Option<ClaimTable>,
    pub(super) retire: Option<RetireTable>,
    pub(super) campaign: Option<CampaignTable>,
    pub(super) resign: Option<ResignTable>,
    pub(super) pause: Option<PauseTable>,
    pub(super) change: Option<Spanned<ChangeTable>>,
    pub(super) fail_write: Option<Names>,
    pub(super) slow_store: Option<SlowStoreTable>,
    pub(super) network: Option<Spanned<LinkTable>>,
    #[serde(default)]
    pub(super) wait: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ProposeTable {
    pub(super) node: Name,
    pub(super) value: Text,
    #[serde(default)]
    pub(super) instance: u64,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct SlowStoreTable {
    pub(super) node: Names,
    pub(super) delay: Time,
}

/// The keys that every call on a setting or on claims has.
pub(super) struct Caller<'a> {
    pub(super) node: &'a Names,
    pub(super) strict: bool,
    pub(super) timeout: Option<Time>,
}

/// Tables with the keys of a [`Caller`] and some of their own. Serde's `flatten` would allow unknown keys.
macro_rules! call_tables {
    ($($table:ident { $($key:ident: $kind:ty),* })*) => {$(
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        pub(super) struct $table {
            node: Names,
            $(pub(super) $key: $kind,)*
            #[serde(default)]
            strict: bool,
            timeout: Option<Time>,
        }

        impl $table {
            pub(super) fn caller(&self) -> Caller<'_> {
                Caller { node: &self.node, strict: self.strict, timeout: self.timeout }
            }
        }
    )*};
}

call_tables! {
    SettingTable { setting: Text }
    SetTable { setting: Text, value: Text }
    CompareAndSetTable { setting: Text, version: u64, value: Text }
    ClaimTable { topic: Text, number: Option<u64>, name: Text, value: Option<Text> }
    RetireTable { topic: Text, below: u64 }
}
