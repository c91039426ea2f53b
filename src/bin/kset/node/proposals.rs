//! Where proposals come from: a flag, a numbered stream, or the standard input.

use std::io::{self, BufRead, Read};
use std::thread;
use std::time::{Duration, Instant};

use futures::{SinkExt, StreamExt, TryStreamExt, stream};
use kset::{Error, Instance, MAX_VALUE_LEN, Node};

use super::console::Console;
use super::options::Options;
use super::output::Line;

/// The latencies that are kept, from the start of a stream.
const MAX_SAMPLES: usize = 1 << 20;
/// Lines of the standard input that may be undecided at once.
const MAX_OPEN_LINES: usize = 256;

/// Proposes what `--propose` says. A stream ends with its figures.
pub async fn from_flags(node: &Node<String>, options: &Options) -> Result<Option<Line>, Error> {
    let Some(value) = &options.propose else { return Ok(None) };
    let Some(count) = options.instances else {
        return node.propose(options.instance, value.clone()).await.map(|_| None);
    };
    let timed = async |instance| {
        let began = Instant::now();
        node.propose(instance, format!("{value}/{instance}")).await?;
        let latency = began.elapsed();
        if let Some(pause) = options.pause {
            tokio::time::sleep(pause).await;
        }
        Ok::<_, Error>(latency)
    };
    // The first one waits for peers and a leader, so the figures leave it out if there are others.
    let (first, last) = (options.instance, options.instance.saturating_add(count.get() - 1));
    if last > first {
        timed(first).await?;
    }
    let measured = first.saturating_add(1).min(last)..=last;
    let instances = last - measured.start() + 1;

    let began = Instant::now();
    let mut latencies = Vec::new();
    let mut decided = stream::iter(measured).map(timed).buffer_unordered(options.outstanding.get());
    while let Some(latency) = decided.try_next().await? {
        if latencies.len() < MAX_SAMPLES {
            latencies.push(latency);
        }
    }
    let per_second = instances as f64 / began.elapsed().as_secs_f64();
    latencies.sort_unstable();
    let (median_ms, p99_ms) = (percentile_ms(&latencies, 50), percentile_ms(&latencies, 99));
    Ok(Some(Line::Finished { instances, per_second, median_ms, p99_ms }))
}

fn percentile_ms(sorted: &[Duration], percent: usize) -> f64 {
    sorted[(sorted.len() * percent).div_ceil(100) - 1].as_secs_f64() * 1000.0
}

/// Proposes each line of the standard input. A bad line is reported, and the node goes on.
pub async fn from_stdin(node: &Node<String>, console: &Console) {
    let (mut sender, lines) = futures::channel::mpsc::channel(1);
    // Reading blocks, and must not keep the process from ending.
    thread::spawn(move || {
        let mut input = io::stdin().lock();
        while let Ok(Some(line)) = read_line(&mut input)
            && futures::executor::block_on(sender.send(line)).is_ok()
        {}
    });
    let propose = async |line: Vec<u8>| -> Result<(), Box<dyn std::error::Error>> {
        if let Some((instance, value)) = parse_line(str::from_utf8(&line)?)? {
            node.propose(instance, value.to_owned()).await?;
        }
        Ok(())
    };
    let each = async |(index, line): (usize, Vec<u8>)| {
        if let Err(cause) = propose(line).await {
            console.error(format_args!("standard input, line {}: {cause}", index + 1));
        }
    };
    lines.enumerate().for_each_concurrent(MAX_OPEN_LINES, each).await;
}

/// Keeps enough of an endless line for its value to be refused as too large.
fn read_line(input: &mut impl BufRead) -> io::Result<Option<Vec<u8>>> {
    let mut line = Vec::new();
    input.take(2 * MAX_VALUE_LEN as u64).read_until(b'\n', &mut line)?;
    if !line.ends_with(b"\n") {
        input.skip_until(b'\n')?;
    }
    Ok((!line.is_empty()).then_some(line))
}

fn parse_line(line: &str) -> Result<Option<(Instance, &str)>, &'static str> {
    const ADVICE: &str = "write an instance's number, a space, and the value";
    let line = line.trim_start_matches('\u{feff}').trim();
    if line.is_empty() {
        return Ok(None);
    }
    let (instance, value) = line.split_once(char::is_whitespace).ok_or(ADVICE)?;
    Ok(Some((instance.parse().map_err(|_| ADVICE)?, value.trim_start())))
}
