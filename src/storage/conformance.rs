//! A test that a store of your own keeps the contract of [`Storage`].

use std::io;

use futures::FutureExt;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::Change::{Delete, DeleteRange, Put};
use super::{Change, Entries, MemoryStorage, Storage};

/// The first rule that a store was seen to break.
#[derive(Debug, thiserror::Error)]
#[error("the store breaks the rule that {rule}: {evidence}")]
pub struct Violation {
    rule: &'static str,
    evidence: String,
}

impl Violation {
    /// The rule, as a short sentence.
    pub fn rule(&self) -> &str {
        self.rule
    }
}

/// Runs a store through every kind of change, opening it anew after each few commits.
///
/// `open` must return a handle on one and the same store, which is empty at first. While another
/// handle is loaded, either `open` or `load` must fail; they must not wait.
///
/// It cannot cut the power. So it does not show that a commit is on the disk when it returns, or
/// that a crash leaves all of it or none: test those by killing a real process.
///
/// ```
/// use kset::storage::{MemoryStorage, conformance};
///
/// let store = MemoryStorage::new();
/// futures::executor::block_on(conformance::check(async || Ok(store.clone())))?;
/// # Ok::<(), conformance::Violation>(())
/// ```
///
/// # Errors
/// With the first rule that the store breaks.
pub async fn check<S: Storage>(open: impl AsyncFnMut() -> io::Result<S>) -> Result<(), Violation> {
    let mut trial = Trial { open, model: MemoryStorage::new(), rule: "a new store is empty" };
    let mut store = trial.reopen().await?;
    for (rule, commits) in script() {
        trial.rule = rule;
        for changes in commits {
            trial.expect(changes.clone()).await?;
            store.commit(changes).await.map_err(|cause| trial.broken(format!("commit failed: {cause}")))?;
        }
        drop(store);
        store = trial.reopen().await?;
    }

    trial.rule = "a store serves one node at a time";
    if trial.load().await.is_ok() {
        return Err(trial.broken("a second handle was loaded beside the first".to_owned()));
    }

    trial.rule = "an abandoned commit is applied in full or not at all";
    let changes: Vec<_> = (0..100).map(|n| Put(vec![b'a', n], vec![n])).collect();
    let before = trial.expect(Vec::new()).await?;
    let after = trial.expect(changes.clone()).await?;
    let finished = matches!(store.commit(changes).now_or_never(), Some(Ok(())));
    drop(store);
    let (_, found) = trial.load().await?;
    if found == before && !finished { Ok(()) } else { trial.compare(&found, &after) }
}

struct Trial<F> {
    open: F,
    model: MemoryStorage,
    rule: &'static str,
}

impl<S: Storage, F: AsyncFnMut() -> io::Result<S>> Trial<F> {
    /// Applies `changes` to the model, and returns what it then holds.
    async fn expect(&mut self, changes: Vec<Change>) -> Result<Entries, Violation> {
        self.model.commit(changes).await.map_err(|cause| self.broken(cause.to_string()))?;
        self.model.load().await.map_err(|cause| self.broken(cause.to_string()))
    }

    async fn load(&mut self) -> Result<(S, Entries), Violation> {
        let mut store = (self.open)().await.map_err(|cause| self.broken(format!("open failed: {cause}")))?;
        let entries = store.load().await.map_err(|cause| self.broken(format!("load failed: {cause}")))?;
        Ok((store, entries))
    }

    async fn reopen(&mut self) -> Result<S, Violation> {
        let (store, found) = self.load().await?;
        let expected = self.expect(Vec::new()).await?;
        self.compare(&found, &expected).map(|()| store)
    }

    fn compare(&self, found: &Entries, expected: &Entries) -> Result<(), Violation> {
        let mut places = 0..found.len().max(expected.len());
        let Some(place) = places.find(|&place| found.get(place) != expected.get(place)) else {
            return Ok(());
        };
        let [found, expected] = [found, expected].map(|entries| match entries.get(place) {
            Some((key, value)) => {
                format!(
                    "key {key:02x?} with {} bytes from {:02x?}",
                    value.len(),
                    &value[..value.len().min(8)]
                )
            }
            None => "nothing".to_owned(),
        });
        Err(self.broken(format!("after reopening, entry {place} is {found}, and should be {expected}")))
    }

    fn broken(&self, evidence: String) -> Violation {
        Violation { rule: self.rule, evidence }
    }
}

/// Each rule, with the commits that test it. They build on each other.
fn script() -> Vec<(&'static str, Vec<Vec<Change>>)> {
    let put = |key: &[u8], value: &[u8]| Put(key.to_vec(), value.to_vec());
    let range = |start: &[u8], end: &[u8]| DeleteRange(start.to_vec()..end.to_vec());
    let odd_keys: [&[u8]; 8] = [&[0xff; 32], &[0x80], &[0x7f], b"b", b"B", &[0, 0], &[0], &[]];
    let large: Vec<_> = (0..(2 << 20) - 1).map(|n: u32| (n % 251) as u8).collect();
    vec![
        ("a commit outlives its handle", vec![vec![put(b"k", b"first")]]),
        ("a put replaces the value", vec![vec![put(b"k", b"2nd")], vec![]]),
        ("keys are any bytes, and load sorts them bytewise", vec![odd_keys.map(|key| put(key, b"v")).into()]),
        ("an empty value is a value", vec![vec![put(b"empty", b"")]]),
        ("a delete removes one key, which need not exist", vec![vec![Delete(vec![0]), Delete(vec![9])]]),
        (
            "a range holds its start and not its end",
            vec![
                [&b"r"[..], b"r1", b"r1x", b"r2", b"r3"].map(|key| put(key, b"v")).into(),
                vec![range(b"r1", b"r3")],
            ],
        ),
        ("an empty or backward range removes nothing", vec![vec![range(b"k", b"k"), range(b"z", b"a")]]),
        (
            "changes apply in order",
            vec![vec![
                put(b"o1", b"v"),
                Delete(b"o1".into()),
                put(b"o2", b"v"),
                range(b"o2", b"o4"),
                put(b"o3", b"first"),
                put(b"o3", b"last"),
            ]],
        ),
        ("a value may have up to 2 MiB", vec![vec![Put(b"large".into(), large)]]),
        (
            "a commit may have many changes",
            vec![vec![Delete(b"large".into())], (0..5000_u32).map(|n| put(&n.to_be_bytes(), b"v")).collect()],
        ),
        ("a range may hold every key", vec![vec![range(b"", &[0xff; 32]), Delete(vec![0xff; 32])]]),
        ("any mix of changes gives what a sorted map would", mixed_commits()),
    ]
}

fn mixed_commits() -> Vec<Vec<Change>> {
    fn key(random: &mut ChaCha8Rng) -> Vec<u8> {
        (0..random.random_range(1..4)).map(|_| random.random_range(0..4) * 85).collect()
    }
    let random = &mut ChaCha8Rng::seed_from_u64(1);
    let mut change = || match random.random_range(0..20) {
        0 => DeleteRange(key(random)..key(random)),
        1..5 => Delete(key(random)),
        _ => Put(key(random), vec![random.random(); random.random_range(0..300)]),
    };
    (0..30).map(|_| (0..10).map(|_| change()).collect()).collect()
}
