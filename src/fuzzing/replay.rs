//! One real node, which starts on any stored entries, and then gets any frames and some calls.
//!
//! It may refuse to start, or stop with a named error. It must not crash, and whatever it was told,
//! it must be able to read what it stored.

use std::time::Duration;

use tokio::time::sleep;

use super::cluster::{Air, Recording, call, start};
use super::input::{join, pieces};
use crate::Error;
use crate::actor::process::fuzzing::{entries, frames};
use crate::sim::in_virtual_time;
use crate::storage::{Change, MemoryStorage, Storage};

/// The actions of pieces, after the first, which chooses the settings. All others are entries.
const FRAME: u8 = 255;
const CALL: u8 = 254;
const WAIT: u8 = 253;

/// The frames in one seed. Short inputs run faster, and a change to one is more likely to matter.
const FRAMES_A_SEED: usize = 24;

/// Returns whether the node started, and took every frame for one.
pub fn check(input: &[u8]) -> bool {
    in_virtual_time(run(input)).unwrap_or_else(|error| {
        assert!(!matches!(error, Error::Crashed { .. }), "{error}");
        false
    })
}

async fn run(input: &[u8]) -> Result<bool, Error> {
    let mut pieces = pieces(input).peekable();
    let settings = pieces.next().map_or(0, |(settings, _)| settings);
    let (air, store) = (Air::default(), MemoryStorage::new());
    let stored = std::iter::from_fn(|| pieces.next_if(|&(action, _)| action < WAIT)).map(entries::entry);
    store.clone().commit(stored.map(|(key, value)| Change::Put(key, value)).collect()).await.unwrap();
    let node = start(settings, 1, &air, &store).await?;
    let label = frames::label();
    for (action, bytes) in pieces {
        let number = bytes.first().copied().unwrap_or_default();
        match action {
            FRAME => air.deliver(frames::labelled(label, bytes).into()),
            CALL => call(&node, number),
            _ => sleep(Duration::from_millis(10) * number.into()).await,
        }
        sleep(Duration::from_millis(1)).await;
    }
    sleep(Duration::from_millis(200)).await;
    let status = node.status().await;
    node.shutdown().await;
    if let Err(error) = start(settings, 1, &air, &store).await {
        assert!(!matches!(error, Error::UnreadableState(_) | Error::Crashed { .. }), "{error}");
    }
    Ok(status?.counters.dropped_malformed == 0)
}

/// For each call: the store before it, the call, and the frames of others that followed.
pub(super) fn seeds(recordings: &[Recording]) -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for Recording { settings, frames, stores } in recordings {
        for (which, store) in stores {
            let heard = frames.iter().filter(|(after, frame)| after == which && frames::is_of_peer(frame));
            let heard: Vec<_> = heard.map(|(_, frame)| (FRAME, frames::unlabelled(frame))).collect();
            for heard in heard.chunks(FRAMES_A_SEED).take(3) {
                let before = [(*settings, Vec::new())].into_iter().chain(store.iter().map(entries::piece));
                seeds.push(join(before.chain([(CALL, vec![*which])]).chain(heard.iter().cloned())));
            }
        }
    }
    seeds
}
