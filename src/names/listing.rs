//! The lists of all settings and all leaders.

use serde::de::DeserializeOwned;

use super::version::Version;
use crate::base::error::Error;
use crate::base::lease::Token;
use crate::node::access::{Found, Label, Opener, Reader};

/// A setting that has a value, from [`Node::settings`](crate::Node::settings).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ListedSetting {
    /// Its name.
    pub name: String,
    /// Whether it is strict.
    pub strict: bool,
    /// The latest version that this node has.
    pub version: u64,
    current: Version,
}

impl ListedSetting {
    /// Its value.
    ///
    /// # Errors
    /// [`Error::Value`] if that is not a `T`.
    pub fn value<T: DeserializeOwned>(&self) -> Result<T, Error> {
        self.current.value()?.ok_or_else(|| Error::Value("the setting has no value".into()))
    }
}

pub(super) async fn list(mut all: Reader) -> Result<Vec<ListedSetting>, Error> {
    let mut settings: Vec<_> = all.now().await?.iter().filter_map(listed).collect();
    settings.sort_by(|a, b| (&a.name, a.strict).cmp(&(&b.name, b.strict)));
    Ok(settings)
}

/// A damaged setting is left out, so that it harms no other. Its own calls say what is wrong.
fn listed(found: &Found) -> Option<ListedSetting> {
    let (name, content) = Label::split(found.values.iter().min()?).ok()?;
    let current = Version::decode(found.instance, content).ok().filter(Version::has_value)?;
    Some(ListedSetting { name: name.to_owned(), strict: found.is_strict(), version: current.number, current })
}

/// An election whose leader is heard, from [`Node::leaders`](crate::Node::leaders).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ListedLeader {
    /// The election's name.
    pub name: String,
    /// Whether it is strict.
    pub strict: bool,
    /// The leader's token, which also names its node.
    pub token: Token,
}

pub(super) async fn leaders(node: &Opener) -> Result<Vec<ListedLeader>, Error> {
    let listed = node.all_leaders().await?.into_iter().filter_map(|(of_type, token, payload)| {
        let name = Label::split(&payload).ok()?.0.to_owned();
        Some(ListedLeader { name, strict: of_type.strict, token })
    });
    let mut leaders: Vec<_> = listed.collect();
    leaders.sort_by(|a, b| (&a.name, a.strict).cmp(&(&b.name, b.strict)));
    Ok(leaders)
}
