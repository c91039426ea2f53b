//! Counts what a network carries.

use std::time::Duration;

const MAX_PERIODS: u64 = 512;

/// What a network has carried since it started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// Frames that nodes sent. A broadcast counts once, even if nobody is in range.
    pub frames: u64,
    /// Messages: one for each running receiver in range of a frame, whether or not it arrived.
    pub messages: u64,
    /// The bytes of those messages.
    pub bytes: u64,
    /// Messages lost by chance, or because their link or receiver went down under way.
    pub lost: u64,
    /// Frames over the size limit, which reach nobody.
    pub oversized: u64,
    /// Frames and messages dropped because the network's own queues were full.
    pub overflowed: u64,
    /// Messages dropped because the queue of their link or channel was full.
    pub congested: u64,
    /// The time that frames took to leave at their links' rates, summed over all links. On a shared
    /// channel each frame counts once.
    pub airtime: Duration,
}

/// What was sent in one period.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TrafficSample {
    /// When the period begins.
    pub start: Duration,
    /// When it ends, which for the last may be after the run does.
    pub end: Duration,
    /// Messages, one for each receiver.
    pub messages: u64,
    /// Their bytes.
    pub bytes: u64,
}

/// Totals, and their spread over periods that double in length as the run goes on.
#[derive(Clone, Debug, Default)]
pub(crate) struct Meter {
    pub(crate) total: Traffic,
    /// A period lasts 2 to this power milliseconds.
    doublings: u32,
    /// Messages and bytes.
    periods: Vec<(u64, u64)>,
}

impl Meter {
    pub(super) fn count(&mut self, now_ms: u64, messages: u64, frame_len: usize) {
        let bytes = messages * frame_len as u64;
        self.total.messages += messages;
        self.total.bytes += bytes;
        while now_ms >> self.doublings >= MAX_PERIODS {
            let join =
                |pair: &[(u64, u64)]| pair.iter().fold((0, 0), |sum, one| (sum.0 + one.0, sum.1 + one.1));
            self.periods = self.periods.chunks(2).map(join).collect();
            self.doublings += 1;
        }
        let period = (now_ms >> self.doublings) as usize;
        self.periods.resize(self.periods.len().max(period + 1), (0, 0));
        self.periods[period].0 += messages;
        self.periods[period].1 += bytes;
    }

    pub(crate) fn samples(&self) -> Vec<TrafficSample> {
        let start = |period: u64| Duration::from_millis(period << self.doublings);
        let sample = |(period, &(messages, bytes))| TrafficSample {
            start: start(period),
            end: start(period + 1),
            messages,
            bytes,
        };
        (0..).zip(&self.periods).map(sample).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn periods_stay_few_and_keep_every_message_in_its_place() {
        let mut meter = Meter::default();
        (0..100_000).for_each(|now_ms| meter.count(now_ms, 2, 10));
        let samples = meter.samples();
        assert_eq!(samples.len(), 391);
        assert_eq!((samples[1].start.as_millis(), samples[1].messages, samples[1].bytes), (256, 512, 5120));
        assert_eq!(samples.iter().map(|sample| sample.messages).sum::<u64>(), meter.total.messages);
    }
}
