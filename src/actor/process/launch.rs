//! How a process is put together and started.

use actix::{AsyncContext, Context};
use tracing::Span;

use super::changes::Changes;
use super::clients::Clients;
use super::disk::Disk;
use super::elections::Elections;
use super::ending::Ending;
use super::health::Health;
use super::layout::Identity;
use super::permits::Permits;
use super::port::Port;
use super::sub_actors::SubActors;
use super::{AnyStorage, Flushes, Process, Running};
use crate::actor::clock::{Clock, Timer};
use crate::actor::runtime::Fate;
use crate::base::error::Error;
use crate::base::observe::Observer;
use crate::base::time::{Time, mix};
use crate::machine::config::Config;
use crate::machine::data::incarnation::{BootId, StoreId};
use crate::machine::gate::Gate;
use crate::machine::roster::Roster;
use crate::transport::Transport;
use crate::wire::Framing;

/// All that a process is made of.
pub(crate) struct Setup {
    pub(crate) config: Config,
    pub(crate) cluster: String,
    /// Whether a new store is to be that of a joiner.
    pub(crate) joins: bool,
    pub(crate) transport: Box<dyn Transport>,
    pub(crate) storage: Box<dyn AnyStorage>,
    pub(crate) observer: Option<Observer>,
    pub(crate) span: Span,
    /// How fast its clock runs, if a simulation has it drift.
    pub(crate) clock_rate: Option<f64>,
}

impl Process {
    /// Opens the store and the transport, and starts the actors on the current actix system.
    pub(crate) async fn launch(setup: Setup) -> Result<Running, Error> {
        let Setup { config, cluster, joins, transport, storage, observer, span, clock_rate } = setup;
        let max_frame_len = transport.max_frame_len();
        let framing = Framing::new(&cluster, "kset", max_frame_len)?;
        let drawn = |purpose| (mix(config.jitter().0, purpose) as u32).to_le_bytes();
        let identity = Identity {
            id: config.id,
            store: StoreId(drawn(0)),
            cluster,
            rules: config.rules.clone(),
            alpha: config.alpha,
        };
        let (disk, incarnation, stored) =
            Disk::open(storage, &config, identity, BootId(drawn(1)), joins).await?;
        let config = config.after(&stored.eras, &stored.passage);
        let port = Port::open(transport, &config, framing)?;
        tracing::info!(parent: &span, rule = %config.rules, era = config.era.number(), voter = config.is_voter(), "started");
        if config.has_wide_sets()
            && config.rules.voter_limit().is_some()
            && config.rules.wide().smallest() > config.rules.smallest()
        {
            let needed = config.rules.wide().smallest();
            tracing::info!(parent: &span, "the voters can be changed only while {needed} of them are in reach");
        }

        let (mut context, clock) = (Context::new(), Clock::start().with_rate(clock_rate));
        let permits = Permits::new(config.bounds.open_proposals);
        let (cause, fate) = Fate::channel("process");
        let mut process = Self {
            clock,
            sub_actors: SubActors::start(
                &config,
                incarnation,
                &stored,
                clock,
                &span,
                observer,
                context.address(),
            ),
            port,
            disk,
            gate: Gate::new(config.bounds.gate_backlog),
            roster: Roster::new(&config, incarnation, &stored),
            clients: Clients::new(span.clone(), &stored, &config.bounds, permits.clone(), max_frame_len),
            elections: Elections::default(),
            changes: Changes::default(),
            health: Health::new(span.clone(), config.timing),
            ending: Ending::new(span, cause),
        };
        process.pass_on_doubt(Time(0));
        process.sub_actors.post.send();
        context.spawn(Flushes(Timer::new(clock)));
        Ok(Running { address: context.run(process), permits, max_frame_len, fate })
    }
}
