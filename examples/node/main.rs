//! One node as a process, with UDP, a key and a disk. Run it with `--help`.

mod options;
mod output;
mod proposals;
mod signals;

use std::error::Error;
use std::io::{self, IsTerminal};
use std::pin::pin;
use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;
use futures::{FutureExt, StreamExt};
use kset::{Decision, Event, Progress, Status};
use tokio::time::MissedTickBehavior;
use tracing_subscriber::EnvFilter;

use crate::options::{Options, Started};
use crate::output::Line;
use crate::signals::Request;

const BAD_INPUT: u8 = 2;
const STATUS_CHECK: Duration = Duration::from_millis(500);

// The node gets a thread of its own, so a reader that is slow to take our output cannot stall it.
#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let options = Options::parse();
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new("warn"));
    let logs = tracing_subscriber::fmt().with_env_filter(filter).with_writer(io::stderr);
    logs.with_ansi(io::stderr().is_terminal()).init();

    let started = match options.start().await {
        Ok(started) => started,
        Err(cause) => return fail(&*cause, BAD_INPUT),
    };
    let outcome = serve(&started, &options).await;
    started.node.shutdown().await;
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(cause) => {
            let refused = cause.downcast_ref::<kset::Error>().is_some_and(|error| !error.is_fatal());
            fail(&*cause, if refused { BAD_INPUT } else { 1 })
        }
    }
}

fn fail(cause: &dyn Error, status: u8) -> ExitCode {
    eprintln!("error: {cause}");
    ExitCode::from(status)
}

async fn serve(started: &Started, options: &Options) -> Result<(), Box<dyn Error>> {
    let node = &started.node;
    let mut requests = signals::listen()?;
    Line::Listening { addr: started.address }.print(options.json)?;

    let mut events = node.events();
    let mut flags = pin!(proposals::from_flags(node, options).fuse());
    let mut stdin = pin!(proposals::from_stdin(node).fuse());
    let mut checks = tokio::time::interval(STATUS_CHECK);
    checks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut watcher = Watcher::default();
    loop {
        let lines = tokio::select! {
            event = events.next() => Vec::from_iter(describe(event.ok_or(kset::Error::Stopped)??)),
            figures = &mut flags => Vec::from_iter(figures?),
            () = &mut stdin, if options.stdin => Vec::new(),
            _ = checks.tick() => watcher.news(&node.status().await?),
            request = requests.next() => match request {
                Some(Request::Stop) | None => return Ok(()),
                Some(Request::ReloadKeys) => Vec::from_iter(reload_keys(started, options)),
                Some(Request::Status) => {
                    let status = node.status().await?;
                    let (neighbours, counters) = (status.neighbours, status.counters.into());
                    vec![Line::Status { summary: status.to_string(), neighbours, counters }]
                }
            },
        };
        lines.iter().try_for_each(|line| line.print(options.json))?;
    }
}

fn describe(event: Event<String>) -> Option<Line> {
    match event {
        Event::Decided(Decision { instance, value, .. }) => Some(Line::Decided { instance, value }),
        Event::Rival(Decision { instance, value, .. }) => Some(Line::Rival { instance, value }),
        _ => None,
    }
}

fn reload_keys(started: &Started, options: &Options) -> Option<Line> {
    let reloaded = started.keys.as_ref()?.reload(options.key_file.as_ref()?);
    reloaded.inspect_err(|cause| eprintln!("error: {cause}; the keys stay as they were")).ok()?;
    Some(Line::KeysReloaded)
}

/// Tells each alarm once, and the reason for a wait once it has lasted from one check to the next.
#[derive(Default)]
struct Watcher {
    alarms: usize,
    last: Option<(Progress, u64)>,
    told: bool,
}

impl Watcher {
    fn news(&mut self, status: &Status) -> Vec<Line> {
        let alarms = status.alarms.iter().skip(self.alarms);
        let mut news: Vec<_> = alarms.map(|alarm| Line::Alarm { reason: alarm.to_string() }).collect();
        self.alarms = status.alarms.len();

        let now = Some((status.progress.clone(), status.counters.decisions));
        if now != self.last {
            (self.last, self.told) = (now, false);
        } else if status.progress != Progress::Idle && !self.told {
            news.push(Line::Waiting { reason: status.progress.to_string() });
            self.told = true;
        }
        news
    }
}
