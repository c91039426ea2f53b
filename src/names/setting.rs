//! Settings: values that change.

use std::fmt;
use std::marker::PhantomData;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::version::{HISTORY, Lineage, Version};
use super::watch::Watch;
use crate::base::error::Error;
use crate::base::value::Value;
use crate::node::access::{Access, Freshness};

/// A setting's value, and the version that it has.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Versioned<T> {
    /// It rises by one with each write, a delete included. It is 0 before the first.
    pub version: u64,
    /// `None` if the setting was never set, or is deleted.
    pub value: Option<T>,
}

/// An item of [`Setting::watch`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SettingChange<T> {
    /// The version now. It is that of the last item if a rival has replaced that one.
    pub version: u64,
    /// The value now, or `None` if the setting is deleted.
    pub value: Option<T>,
    /// How it stands to the last item.
    pub lineage: Lineage,
}

/// One value of type `T` that every node can read, watch and change, from
/// [`Node::setting`](crate::Node::setting).
///
/// Each write makes the next version. **Unless the setting is [strict](crate::Strict), a write that succeeds
/// is only "decided here".** Each part of a split network goes on writing, so [`compare_and_set`](Self::compare_and_set)
/// can succeed up to k times for one version. When the parts meet, the one that wrote more often wins,
/// whatever the times of the writes. A strict setting has none of that: its writes and fresh reads are
/// linearizable.
///
/// Clones are cheap, and keep the node running.
///
/// # Errors
///
/// Any call may fail because the node has stopped, because the value is not a `T` ([`Error::Value`]), or
/// because the name cannot be used: [`Error::BadName`], [`Error::TopicDiffers`], [`Error::TooManyTopics`] or
/// [`Error::NoWideSets`].
///
/// A write waits for as long as no quorum is in reach, and it may still take effect if its future is dropped.
/// If the node falls more than 16 versions behind meanwhile, the write ends with [`Error::OutcomeUnknown`].
/// It is never repeated behind the caller's back.
pub struct Setting<T> {
    access: Result<Access, Error>,
    value: PhantomData<fn(T) -> T>,
}

/// What became of one try to write the next version.
enum Try {
    /// This is the version that the call has written, in this try or an earlier one.
    Won(Version),
    /// Another write has that version. This is the current one now.
    Lost(Version),
}

impl<T> Setting<T> {
    pub(super) fn new(access: Result<Access, Error>) -> Self {
        Self { access, value: PhantomData }
    }

    /// Removes the value, whatever its type, and returns the version that says so.
    ///
    /// The name stays known, with that version, and counts towards the bound on topics.
    ///
    /// # Errors
    /// See [`Setting`].
    pub async fn delete(&self) -> Result<u64, Error> {
        let (mut current, mut tries) = (self.current(Freshness::Recent).await?, Vec::new());
        loop {
            match self.try_write(&current, None, &mut tries).await? {
                Try::Won(own) => return Ok(own.number),
                Try::Lost(later) => current = later,
            }
        }
    }

    fn access(&self) -> Result<&Access, Error> {
        self.access.as_ref().map_err(Clone::clone)
    }

    /// The stored version, once that is at least `least`.
    async fn stored(&self, least: u64) -> Result<Version, Error> {
        let access = self.access()?;
        let mut reader = access.setting();
        let mut found = reader.now().await?;
        while found.last().map_or(0, |found| found.instance) < least {
            found = reader.changes().await?;
        }
        Version::current(found.last(), &access.label())
    }

    async fn current(&self, freshness: Freshness) -> Result<Version, Error> {
        self.stored(self.access()?.catch_up(freshness).await?).await
    }

    /// Proposes the version after `current`, which is one that this node has decided.
    ///
    /// `tries` has the call's earlier ones. One that has lost here may have won in another part of a split.
    async fn try_write(
        &self,
        current: &Version,
        value: Option<Value>,
        tries: &mut Vec<Version>,
    ) -> Result<Try, Error> {
        let access = self.access()?;
        let (own, label) = (current.next(access.draw(), value)?, access.label());
        let proposal = own.encode(&label);
        let is_known_to_be_lost = match access.propose(None, own.number, &proposal).await {
            Ok(decided) if *decided == *proposal => return Ok(Try::Won(own)),
            // In the second case the setting had moved on before the proposal was made.
            Ok(_) | Err(Error::Retired { .. }) => true,
            Err(Error::OutcomeUnknown { .. }) => false,
            Err(error) => return Err(error),
        };
        // The write may have won while this node was away, or elsewhere as a rival.
        let later = self.stored(own.number).await?;
        if later.lineage_from(&own) == Lineage::Unknown && !is_known_to_be_lost {
            return Err(Error::OutcomeUnknown { version: own.number });
        }
        tries.retain(|earlier| own.number - earlier.number <= HISTORY as u64);
        tries.push(own);
        Ok(later.ancestor_among(tries).cloned().map_or(Try::Lost(later), Try::Won))
    }
}

impl<T: Serialize + DeserializeOwned> Setting<T> {
    /// The value that this node has stored. It asks nobody, so it may be out of date.
    ///
    /// # Errors
    /// See [`Setting`].
    pub async fn get(&self) -> Result<Versioned<T>, Error> {
        versioned(&self.stored(0).await?)
    }

    /// A value at least as late as that of every write that had succeeded, anywhere, when the call began.
    ///
    /// It takes a round trip. A strict setting asks a majority. Any other must ask so many voters that the
    /// rest hold no quorum: 4 of 5 at k = 2. It waits for as long as those are out of reach.
    ///
    /// # Errors
    /// See [`Setting`].
    pub async fn get_fresh(&self) -> Result<Versioned<T>, Error> {
        versioned(&self.current(Freshness::Certain).await?)
    }

    /// Writes `value`, and returns its version.
    ///
    /// # Errors
    /// See [`Setting`]. To change the type of a setting, delete it first.
    pub async fn set(&self, value: T) -> Result<u64, Error> {
        let value = encode(value)?;
        let (mut current, mut tries) = (self.current(Freshness::Recent).await?, Vec::new());
        loop {
            current.value::<T>()?;
            match self.try_write(&current, Some(value.clone()), &mut tries).await? {
                Try::Won(own) => return Ok(own.number),
                Try::Lost(later) => current = later,
            }
        }
    }

    /// Writes `value` if the setting has this `version`, which is 0 if it was never set. Returns the new version.
    ///
    /// # Errors
    /// [`Error::VersionDiffers`] if it has another. See also [`Setting`].
    pub async fn compare_and_set(&self, version: u64, value: T) -> Result<u64, Error> {
        let value = encode(value)?;
        let mut current = self.stored(0).await?;
        if current.number <= version {
            // If this node has an earlier version, it may only be behind. It must ask before it says no.
            let freshness = if current.number < version { Freshness::Quorum } else { Freshness::Recent };
            current = self.current(freshness).await?;
        }
        if current.number == version {
            current.value::<T>()?;
            match self.try_write(&current, Some(value), &mut Vec::new()).await? {
                Try::Won(own) => return Ok(own.number),
                Try::Lost(later) => current = later,
            }
        }
        Err(Error::VersionDiffers { expected: version, found: current.number })
    }

    /// Writes what `change` makes of the current value, or nothing if it returns `None`. Returns the setting
    /// as it then is.
    ///
    /// `change` is called again if another write comes between, so it should have no other effect.
    ///
    /// # Errors
    /// See [`Setting`].
    pub async fn update(
        &self,
        mut change: impl FnMut(Option<T>) -> Option<T>,
    ) -> Result<Versioned<T>, Error> {
        let (mut current, mut tries) = (self.current(Freshness::Recent).await?, Vec::new());
        // To decline is to answer with what was read. In a strict setting that must be fresh.
        let mut may_decline = !self.access()?.is_strict();
        loop {
            let changed = change(current.value()?).map(encode).transpose()?;
            match changed {
                None if may_decline => return versioned(&current),
                None => {
                    current = self.current(Freshness::Certain).await?;
                    may_decline = true;
                }
                Some(value) => match self.try_write(&current, Some(value), &mut tries).await? {
                    Try::Won(own) => return versioned(&own),
                    Try::Lost(later) => {
                        current = later;
                        may_decline = !self.access()?.is_strict();
                    }
                },
            }
        }
    }

    /// The value that this node has stored, if it was ever set, and then each change.
    ///
    /// That includes a rival that replaces the value of the same version, when the parts of a split meet.
    pub fn watch(&self) -> Watch<SettingChange<T>>
    where
        T: 'static,
    {
        let label = self.access().map(Access::label).unwrap_or_default();
        let mut last = Version::default();
        Watch::new(self.access().map(Access::setting), move |found| {
            let current = Version::current(Some(&found), &label)?;
            let lineage = current.lineage_from(&last);
            // A rival that has lost changes nothing.
            if current.number == last.number && lineage == Lineage::Follows {
                return Ok(None);
            }
            last = current;
            Ok(Some(SettingChange { version: last.number, value: last.value()?, lineage }))
        })
    }
}

/// It takes `value`, so that no `T` is held across a wait.
fn encode<T: Serialize + DeserializeOwned>(value: T) -> Result<Value, Error> {
    Value::encode(&value)
}

fn versioned<T: DeserializeOwned>(version: &Version) -> Result<Versioned<T>, Error> {
    Ok(Versioned { version: version.number, value: version.value()? })
}

impl<T> Clone for Setting<T> {
    fn clone(&self) -> Self {
        Self::new(self.access.clone())
    }
}

impl<T> fmt::Debug for Setting<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Setting").field(&self.access).finish()
    }
}
