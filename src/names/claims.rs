//! Claims: who takes what.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::watch::Watch;
use crate::base::error::Error;
use crate::base::id::{Instance, NodeId};
use crate::base::value::{self, Value};
use crate::node::access::{Access, Found, Label, check_name};
use crate::wire::{append, decode_exact};

/// A topic in which nodes claim things by name, from [`Node::claims`](crate::Node::claims).
///
/// A claim has a *number* and a name, such as shift 12 and `pallet-17`. It has at most k winners, or one if
/// the topic is [strict](crate::Strict), and they win it for good. To use a name again, claim it under a
/// later number. To free the claims of earlier numbers, [retire](Self::retire_below) those.
///
/// Clones are cheap, and keep the node running.
///
/// # Errors
///
/// Any call may fail because the node has stopped, because the number is retired ([`Error::Retired`]),
/// because a winner's value is not a `T` ([`Error::Value`]), or because a name cannot be used:
/// [`Error::BadName`], [`Error::TopicDiffers`], [`Error::TooManyTopics`] or [`Error::NoWideSets`].
pub struct Claims<T> {
    claimant: Result<Claimant, Error>,
    value: PhantomData<fn(T) -> T>,
}

/// Who claims, and in which topic.
#[derive(Clone, Debug)]
struct Claimant {
    access: Access,
    key: Option<Arc<str>>,
}

/// A claim that is decided, as one node knows it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Claim<T> {
    /// Its number.
    pub number: Instance,
    /// Its name.
    pub name: String,
    /// The winner that this node learned of first, and then those from other parts of a split.
    pub winners: Vec<Winner<T>>,
    is_mine: bool,
}

/// One of the at most k claimants that have won a claim.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Winner<T> {
    /// The node that claimed.
    pub node: NodeId,
    /// The key that it [gave](Claims::with_key), if any.
    pub key: Option<String>,
    /// The value that it claimed with.
    pub value: T,
}

impl<T> Claim<T> {
    /// Whether this node, with the key of the handle that was asked, is one of the winners.
    ///
    /// That stays true across a restart, so it is safe to claim again. Unless the topic is strict, it can
    /// also become true later: this node's claim may have won in another part of a split. [`Claims::watch`] tells.
    pub fn is_mine(&self) -> bool {
        self.is_mine
    }
}

/// What follows the topic's name in an instance. It names the claimant, since two may claim with one value.
#[derive(Serialize, Deserialize)]
struct Content<'a> {
    name: &'a str,
    node: NodeId,
    #[serde(borrow)]
    key: Option<&'a str>,
    value: Value,
}

impl<T> Claims<T> {
    pub(super) fn new(access: Result<Access, Error>) -> Self {
        Self { claimant: access.map(|access| Claimant { access, key: None }), value: PhantomData }
    }

    /// The same topic, for one of several claimants on this node. A claim is [mine](Claim::is_mine) only to
    /// the key that it was made with. A key is text, like a name.
    #[must_use]
    pub fn with_key(&self, key: &str) -> Self {
        let keyed =
            |claimant| check_name("key", key).map(|()| Claimant { key: Some(key.into()), ..claimant });
        Self { claimant: self.claimant.clone().and_then(keyed), value: PhantomData }
    }

    /// Frees every claim with a number below `floor` for good, and waits until that is stored here. The
    /// other nodes do the same as the news reaches them. Nothing is left of those names.
    ///
    /// # Errors
    /// See [`Claims`].
    pub async fn retire_below(&self, floor: Instance) -> Result<(), Error> {
        self.claimant()?.access.retire_below(floor).await
    }

    fn claimant(&self) -> Result<&Claimant, Error> {
        self.claimant.as_ref().map_err(Clone::clone)
    }
}

impl<T: Serialize + DeserializeOwned> Claims<T> {
    /// Claims `name` under `number`, and waits until this node knows a winner.
    ///
    /// It waits for as long as no quorum is in reach. The claim stands even if the future is dropped. Of
    /// several claims on one name at one node, only the first takes part.
    ///
    /// # Errors
    /// See [`Claims`].
    pub async fn claim(&self, number: Instance, name: &str, value: T) -> Result<Claim<T>, Error> {
        let Claimant { access, key } = self.claimant()?;
        check_name("claim's name", name)?;
        let mut proposal = Vec::new();
        append(
            &mut proposal,
            &Content { name, node: access.node(), key: key.as_deref(), value: Value::encode(&value)? },
        );
        drop(value);
        access.label().attach(&mut proposal);
        access.propose(Some(name), number, &proposal).await?;
        // The rivals count too, so the decision alone is no answer.
        self.get(number, name).await?.ok_or(Error::Crashed { part: "process" })
    }

    /// The claim on `name` under `number`, if this node has stored a winner. It asks nobody.
    ///
    /// # Errors
    /// See [`Claims`].
    pub async fn get(&self, number: Instance, name: &str) -> Result<Option<Claim<T>>, Error> {
        let claimant = self.claimant()?;
        check_name("claim's name", name)?;
        let found = claimant.access.claims(number, Some(name)).now().await?;
        found.first().map(|found| claimant.viewer(Some(name)).read(found)).transpose()
    }

    /// All the claims under `number` that this node has stored, in the order of their names.
    ///
    /// # Errors
    /// See [`Claims`].
    pub async fn list(&self, number: Instance) -> Result<Vec<Claim<T>>, Error> {
        let claimant = self.claimant()?;
        let (found, viewer) = (claimant.access.claims(number, None).now().await?, claimant.viewer(None));
        let mut claims =
            found.iter().map(|found| viewer.read(found)).collect::<Result<Vec<Claim<T>>, _>>()?;
        claims.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(claims)
    }

    /// The claim on `name` under `number`, once it has a winner, and again for each further winner.
    pub fn watch(&self, number: Instance, name: &str) -> Watch<Claim<T>>
    where
        T: 'static,
    {
        self.watch_some(number, Some(name))
    }

    /// The same for all claims under `number`.
    pub fn watch_all(&self, number: Instance) -> Watch<Claim<T>>
    where
        T: 'static,
    {
        self.watch_some(number, None)
    }

    fn watch_some(&self, number: Instance, name: Option<&str>) -> Watch<Claim<T>>
    where
        T: 'static,
    {
        let claimant = name.map_or(Ok(()), |name| check_name("claim's name", name)).and(self.claimant());
        let viewer = claimant.clone().map(|claimant| claimant.viewer(name));
        let reader = claimant.map(|claimant| claimant.access.claims(number, name));
        Watch::new(reader, move |found| viewer.as_ref().map_err(Clone::clone)?.read(&found).map(Some))
    }
}

impl Claimant {
    fn viewer(&self, name: Option<&str>) -> Viewer {
        Viewer {
            label: self.access.label(),
            node: self.access.node(),
            key: self.key.clone(),
            name: name.map(Into::into),
        }
    }
}

/// Reads claims for one claimant. Unlike that, it does not keep the node running.
struct Viewer {
    label: Label,
    node: NodeId,
    key: Option<Arc<str>>,
    /// The name that was asked for, if it was one.
    name: Option<String>,
}

impl Viewer {
    fn read<T: DeserializeOwned>(&self, found: &Found) -> Result<Claim<T>, Error> {
        let mut name = self.name.as_deref();
        let mut winners = Vec::new();
        for value in &found.values {
            let damaged = || Error::Value("the claim is damaged".into());
            let content: Content<'_> = decode_exact(self.label.detach(value)?).ok_or_else(damaged)?;
            Label::check(name.get_or_insert(content.name), content.name)?;
            winners.push(Winner {
                node: content.node,
                key: content.key.map(Into::into),
                value: value::decode(&content.value)?,
            });
        }
        // A rival counts as the decision does. Two claimants may each have learned of the other first.
        let is_mine = winners
            .iter()
            .any(|winner| winner.node == self.node && winner.key.as_deref() == self.key.as_deref());
        Ok(Claim { number: found.instance, name: name.unwrap_or_default().to_owned(), winners, is_mine })
    }
}

impl<T> Clone for Claims<T> {
    fn clone(&self) -> Self {
        Self { claimant: self.claimant.clone(), value: PhantomData }
    }
}

impl<T> fmt::Debug for Claims<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Claims").field(&self.claimant).finish()
    }
}
