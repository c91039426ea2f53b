//! Shows how far a long run has come.

use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use kset::sim::RunProgress;

use super::text::time;

/// A run that is over sooner shows no progress.
const QUIET_START: Duration = Duration::from_millis(200);
const BETWEEN_LINES: Duration = Duration::from_secs(2);

/// A bar on a terminal, and elsewhere a line now and then.
pub struct Meter<'a, W> {
    log: &'a mut W,
    bar: Option<ProgressBar>,
    due: Instant,
}

impl<'a, W: Write> Meter<'a, W> {
    pub fn new(log: &'a mut W) -> Self {
        let style =
            ProgressStyle::with_template("{bar:30} {msg}").ok().filter(|_| io::stderr().is_terminal());
        let bar = style.map(|style| ProgressBar::no_length().with_style(style));
        Self { log, bar, due: Instant::now() + QUIET_START }
    }

    pub fn show(&mut self, RunProgress { simulated, limit, decided, nodes, .. }: RunProgress) {
        if Instant::now() < self.due {
            return;
        }
        let line =
            format!("simulated {} of {}; {decided} of {nodes} nodes decided", time(simulated), time(limit));
        if let Some(bar) = &self.bar {
            bar.set_length(limit.as_millis() as u64);
            bar.set_position(simulated.as_millis() as u64);
            bar.set_message(line);
        } else {
            let _ = writeln!(self.log, "{line}");
            self.due = Instant::now() + BETWEEN_LINES;
        }
    }
}

impl<W> Drop for Meter<'_, W> {
    fn drop(&mut self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}
