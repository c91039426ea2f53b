//! The clock of the deadlines. All processes of a machine share it, and it runs on while the machine sleeps.

use std::time::Duration;

/// Tokio's timers stand still while the machine sleeps, so no wait is longer than this.
const LONGEST_WAIT: Duration = Duration::from_millis(50);

#[cfg(target_os = "linux")]
pub fn now() -> Duration {
    rustix::time::clock_gettime(rustix::time::ClockId::Boottime).try_into().unwrap_or_default()
}

/// Elsewhere no deadline is passed to another process.
#[cfg(not(target_os = "linux"))]
pub fn now() -> Duration {
    static START: std::sync::LazyLock<std::time::Instant> = std::sync::LazyLock::new(std::time::Instant::now);
    START.elapsed()
}

pub async fn sleep_until(time: Duration) {
    while let Some(left) = time.checked_sub(now()) {
        tokio::time::sleep(left.min(LONGEST_WAIT)).await;
    }
}
