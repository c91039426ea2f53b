//! An actix system whose clock jumps to the next timer.

use actix::System;
use tokio::runtime::Builder;

/// Runs `future` on a new actix system in virtual time, on this thread.
///
/// Whenever every task waits, Tokio's clock jumps to the next timer, in whole milliseconds. Nodes and
/// networks that start inside share that clock, and with fixed seeds the run repeats exactly. Work
/// on other threads, such as a disk or a socket, is not waited for.
///
/// ```
/// use std::time::Duration;
/// use tokio::time::{Instant, sleep};
///
/// let day = Duration::from_secs(86_400);
/// let elapsed = kset::sim::in_virtual_time(async {
///     let start = Instant::now();
///     sleep(day).await;
///     start.elapsed()
/// });
/// assert_eq!(elapsed, day);
/// ```
///
/// # Panics
/// If it is called from async code, which it would block, or if Tokio cannot make a runtime.
pub fn in_virtual_time<F: Future>(future: F) -> F::Output {
    let paused = || {
        let runtime = Builder::new_current_thread().enable_time().start_paused(true).build();
        runtime.expect("a runtime with only a clock needs nothing from the operating system")
    };
    System::with_tokio_rt(paused).block_on(future)
}
