//! One node as a process, with UDP, a key and a disk: `kset node`, and the `node` example.

mod console;
mod failure;
mod leading;
pub mod options;
mod output;
mod proposals;
pub mod signals;
mod watcher;

use std::io::{self, IsTerminal};
use std::net::SocketAddr;
use std::process::ExitCode;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use futures::StreamExt;
use kset::transport::Keyring;
use kset::{Decision, Error, Event, Node};
use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};
use tracing_subscriber::EnvFilter;

use self::console::Console;
use self::failure::Failure;
use self::options::{Options, Prepared};
use self::output::Line;
use self::signals::{Requests, Signals};
use self::watcher::Watcher;

const STATUS_CHECK: Duration = Duration::from_millis(500);
/// How long the end waits for the node's disk, and then for the reader of the output.
const LAST_WAIT: Duration = Duration::from_secs(2);

/// Runs the node until a signal, or until `service` ends. That is what else the program does with the node, and
/// `http` is where it listens.
///
/// Nothing may block this thread, so that a signal to stop is always heard.
#[tokio::main(flavor = "current_thread")]
pub async fn execute(
    options: Options,
    http: Option<SocketAddr>,
    service: impl AsyncFnOnce(&Node<String>) -> io::Result<()>,
) -> ExitCode {
    let signals = Signals::listen();
    let options = Arc::new(options);
    let console = Console::start(options.json);
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new("warn"));
    let log = console.log_writer();
    let logs = tracing_subscriber::fmt().with_env_filter(filter).with_writer(move || log.clone());
    logs.with_ansi(io::stderr().is_terminal()).init();

    let outcome = async { run(&options, &console, signals?, http, service).await }.await;
    if let Err(failure) = &outcome {
        console.error(failure);
    }
    let _ = timeout(LAST_WAIT, console.flush()).await;
    outcome.map_or_else(|failure| failure.exit_code(), |()| ExitCode::SUCCESS)
}

async fn run(
    options: &Arc<Options>,
    console: &Console,
    signals: Signals,
    http: Option<SocketAddr>,
    service: impl AsyncFnOnce(&Node<String>) -> io::Result<()>,
) -> Result<(), Failure> {
    let Signals { mut stop, reload_keys, status } = signals;
    let start = async {
        let options = Arc::clone(options);
        let Prepared { node, address, keys } = off_thread(move || options.prepare()).await??;
        let node = node.start().await.map_err(Failure::at_start)?;
        Ok::<_, Failure>((node, address, keys))
    };
    let (node, address, keys) = tokio::select! {
        started = start => started?,
        _ = stop.next() => return Ok(()),
    };
    if options.stops_after_init {
        let _ = timeout(LAST_WAIT, node.shutdown()).await;
        console.print(&Line::Created);
        return Ok(());
    }
    console.print(&Line::Listening { addr: address, http });

    // Each duty waits on its own, so none holds up another.
    let duties = async {
        tokio::try_join!(
            print_decisions(&node, console),
            propose(&node, options, console),
            leading::campaign(&node, options, console),
            watch(&node, console),
            answer_status(&node, console, status),
            answer_reload(keys, options, console, reload_keys),
        )
    };
    let outcome = tokio::select! {
        ended = duties => ended.map(drop).map_err(Failure::while_running),
        served = service(&node) => served.map_err(Failure::from),
        _ = stop.next() => Ok(()),
    };
    // What was printed is on the disk already, so it is safe to give up on one that hangs.
    let _ = timeout(LAST_WAIT, node.shutdown()).await;
    outcome
}

/// Runs what may block for ever, as a read from a hung disk does. Unlike Tokio's blocking tasks, it
/// does not keep the process from ending.
pub async fn off_thread<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> io::Result<T> {
    let (sender, result) = oneshot::channel();
    thread::Builder::new().spawn(move || drop(sender.send(work())))?;
    result.await.map_err(io::Error::other)
}

async fn print_decisions(node: &Node<String>, console: &Console) -> Result<(), Error> {
    let mut events = node.events();
    loop {
        let line = match events.next().await.ok_or(Error::Stopped)?? {
            Event::Decided(Decision { instance, value, .. }) => Line::Decided { instance, value },
            Event::Rival(Decision { instance, value, .. }) => Line::Rival { instance, value },
            _ => continue,
        };
        console.print_decision(&line).await;
    }
}

async fn propose(node: &Node<String>, options: &Options, console: &Console) -> Result<(), Error> {
    let from_flags = async {
        if let Some(figures) = proposals::from_flags(node, options).await? {
            console.print_decision(&figures).await;
        }
        Ok(())
    };
    let from_stdin = async {
        if options.stdin {
            proposals::from_stdin(node, console).await;
        }
        Ok(())
    };
    tokio::try_join!(from_flags, from_stdin).map(drop)
}

async fn watch(node: &Node<String>, console: &Console) -> Result<(), Error> {
    let mut watcher = Watcher::default();
    loop {
        watcher.news(&node.status().await?).iter().for_each(|line| console.print(line));
        sleep(STATUS_CHECK).await;
    }
}

async fn answer_status(node: &Node<String>, console: &Console, mut requests: Requests) -> Result<(), Error> {
    while requests.next().await.is_some() {
        let status = node.status().await?;
        let (neighbours, counters) = (status.neighbours, status.counters.into());
        console.print(&Line::Status { summary: status.to_string(), neighbours, counters });
    }
    Ok(())
}

async fn answer_reload(
    keys: Option<Keyring>,
    options: &Options,
    console: &Console,
    mut requests: Requests,
) -> Result<(), Error> {
    let (Some(keys), Some(file)) = (keys, &options.key_file) else { return Ok(()) };
    while requests.next().await.is_some() {
        let (keys, file) = (keys.clone(), file.clone());
        match off_thread(move || keys.reload(file)).await.flatten() {
            Ok(()) => console.print(&Line::KeysReloaded),
            Err(cause) => console.error(format_args!("{cause}; the keys stay as they were")),
        }
    }
    Ok(())
}
