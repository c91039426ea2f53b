//! The first entry of a store, which ties it to one node and its settings.

use serde::{Deserialize, Serialize};

use super::write::put;
use super::{FORMAT, IDENTITY};
use crate::base::error::Error;
use crate::base::id::NodeId;
use crate::base::options::Alpha;
use crate::base::quorum::Rules;
use crate::machine::data::incarnation::StoreId;
use crate::storage::Change;

/// Whose store this is. Its votes mean nothing under other settings.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Identity {
    pub(crate) id: NodeId,
    pub(crate) store: StoreId,
    pub(crate) cluster: String,
    pub(crate) rules: Rules,
    pub(crate) alpha: Alpha,
}

impl Identity {
    /// Fails if `given` differs in a setting.
    pub(crate) fn check(&self, given: &Self) -> Result<(), Error> {
        let (kind, same_kind) = (self.rules.kind(), self.rules.kind() == given.rules.kind());
        let settings = |of: &Self| {
            [
                ("id", of.id.to_string()),
                ("cluster", format!("{:?}", of.cluster)),
                ("k", of.rules.k().to_string()),
                ("lanes", of.rules.lanes().len().to_string()),
                (if same_kind { kind.setting() } else { "quorum rule" }, of.rules.to_string()),
                ("quorum rule", format!("{:?}", of.rules)),
                ("alpha", format!("{:?}", of.alpha)),
            ]
        };
        match settings(self).into_iter().zip(settings(given)).find(|(stored, given)| stored != given) {
            Some(((setting, stored), (_, given))) => Err(Error::SettingChanged { setting, stored, given }),
            None => Ok(()),
        }
    }

    pub(crate) fn change(&self) -> Change {
        put(vec![IDENTITY], &(FORMAT, self))
    }
}
