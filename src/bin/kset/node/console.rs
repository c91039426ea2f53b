//! Standard output and standard error, written by threads of their own.
//!
//! Their reader may be slow, stopped or gone. None of that may keep the node from voting or from
//! ending, so no other thread ever writes to them.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot};

use super::output::Line;

/// The lines that may wait for each stream. Further ones are dropped and counted.
const QUEUE_LEN: usize = 4096;
/// The decisions among them. Further ones are not dropped: they wait in the node.
const DECISIONS_QUEUED: usize = 256;
/// The wait when a stream that was handed over in non-blocking mode is full.
const FULL_PAUSE: Duration = Duration::from_millis(10);

enum Job {
    /// A line, and the place that it holds if it is a decision.
    Write(Vec<u8>, Option<OwnedSemaphorePermit>),
    /// Answered when all before it is written.
    Flush(oneshot::Sender<()>),
}

/// One of the two streams. A write never blocks and never fails.
#[derive(Clone)]
pub struct Stream {
    jobs: mpsc::Sender<Job>,
    /// The lines dropped since the last note about them.
    dropped: Arc<AtomicU64>,
}

impl Stream {
    /// Notes about lost lines go to `log`, or else to the stream itself.
    fn start(name: &'static str, mut sink: impl Write + Send + 'static, log: Option<Self>) -> Self {
        let (jobs, mut queue) = mpsc::channel(QUEUE_LEN);
        let stream = Self { jobs, dropped: Arc::default() };
        let dropped = Arc::clone(&stream.dropped);
        let log = log.unwrap_or_else(|| stream.clone());
        thread::spawn(move || {
            let mut is_failing = false;
            while let Some(job) = queue.blocking_recv() {
                match job {
                    Job::Write(line, _place) => {
                        let written = write_whole(&mut sink, &line);
                        if let (Err(cause), false) = (&written, is_failing) {
                            log.line(format!("warning: cannot write to {name}: {cause}; the node goes on"));
                        }
                        is_failing = written.is_err();
                    }
                    Job::Flush(done) => drop(done),
                }
                if queue.is_empty()
                    && let count @ 1.. = dropped.swap(0, Relaxed)
                {
                    log.line(format!("warning: {count} lines were dropped while {name} was not read"));
                }
            }
        });
        stream
    }

    fn line(&self, text: String) {
        self.push((text + "\n").into(), None);
    }

    fn push(&self, line: Vec<u8>, place: Option<OwnedSemaphorePermit>) {
        if self.jobs.try_send(Job::Write(line, place)).is_err() {
            self.dropped.fetch_add(1, Relaxed);
        }
    }

    async fn flush(&self) {
        let (done, flushed) = oneshot::channel();
        let _ = self.jobs.send(Job::Flush(done)).await;
        let _ = flushed.await;
    }
}

/// For the logger, which writes each record in one call.
impl Write for Stream {
    fn write(&mut self, record: &[u8]) -> io::Result<usize> {
        self.push(record.to_vec(), None);
        Ok(record.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Offers the line in one write, so that a kill does not leave half of it.
fn write_whole(sink: &mut impl Write, mut line: &[u8]) -> io::Result<()> {
    loop {
        let step = match sink.write(line) {
            Ok(0) if !line.is_empty() => Err(io::ErrorKind::WriteZero.into()),
            Ok(len) => {
                line = &line[len..];
                sink.flush()
            }
            Err(cause) => Err(cause),
        };
        match step {
            Ok(()) if line.is_empty() => return Ok(()),
            Ok(()) => {}
            Err(cause) if matches!(cause.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => {
                thread::sleep(FULL_PAUSE);
            }
            Err(cause) => return Err(cause),
        }
    }
}

pub struct Console {
    out: Stream,
    log: Stream,
    json: bool,
    /// The places in `out` that decisions may take.
    decision_places: Arc<Semaphore>,
}

impl Console {
    pub fn start(json: bool) -> Self {
        let log = Stream::start("standard error", io::stderr(), None);
        let out = Stream::start("standard output", io::stdout(), Some(log.clone()));
        Self { out, log, json, decision_places: Arc::new(Semaphore::new(DECISIONS_QUEUED)) }
    }

    pub fn log_writer(&self) -> Stream {
        self.log.clone()
    }

    pub fn error(&self, message: impl std::fmt::Display) {
        self.log.line(format!("error: {message}"));
    }

    /// Prints `line` at once, or drops it if thousands wait already.
    pub fn print(&self, line: &Line) {
        if line.is_progress() {
            self.log.line(line.to_string());
        }
        if self.json || !line.is_progress() {
            self.out.line(line.render(self.json));
        }
    }

    /// Prints `line` when the reader has caught up, so that a slow one misses no decision.
    pub async fn print_decision(&self, line: &Line) {
        let place = Arc::clone(&self.decision_places).acquire_owned().await.ok();
        self.out.push((line.render(self.json) + "\n").into(), place);
    }

    /// Waits until all is written, which is never if nobody reads.
    pub async fn flush(&self) {
        tokio::join!(self.out.flush(), self.log.flush());
    }
}
