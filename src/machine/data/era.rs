//! Eras: the stretches of a cluster's life that each have one rule.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize, Serializer};
use xxhash_rust::xxh3::xxh3_64;

use super::incarnation::StoreId;
use crate::base::error::ConfigError;
use crate::base::id::{IdSet, NodeId};
use crate::base::quorum::{Quorum, Rules};
use crate::base::value::MAX_VALUE_LEN;
use crate::wire::append;

/// The first era is number 0. It has the rule that the nodes are started with.
pub(crate) type EraNumber = u16;

/// An era's number and a hash of its [`Charter`], which includes the name of the era before. So two nodes with
/// the same name have the same history. The first era takes one byte in a frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct EraName(Option<(EraNumber, [u8; 6])>);

impl EraName {
    pub(crate) const FIRST: Self = Self(None);

    pub(crate) fn number(self) -> EraNumber {
        self.0.map_or(0, |(number, _)| number)
    }
}

/// Voters, each with its store. An anchor that has never been heard has none, and its first will do.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Seating(pub(crate) BTreeMap<NodeId, Option<StoreId>>);

impl Seating {
    pub(crate) fn has(&self, id: NodeId, store: StoreId) -> bool {
        self.0.get(&id).is_some_and(|seated| seated.is_none_or(|seated| seated == store))
    }

    pub(crate) fn has_id(&self, id: NodeId) -> bool {
        self.0.contains_key(&id)
    }

    pub(crate) fn ids(&self) -> impl Iterator<Item = NodeId> + Clone {
        self.0.keys().copied()
    }
}

/// One set of a lane's voters. Any ⌊n/(weight+1)⌋ + 1 of them are a quorum.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Site {
    /// Sorted.
    pub(crate) voters: Vec<NodeId>,
    pub(crate) weight: usize,
}

/// Whose state a voter must have merged before it enters an era.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Cover {
    /// A wide set of the era before, allowing for so many voters beyond the N of "at most N".
    Wide { surplus: u16 },
    /// All the sources. An operator has given up the other voters.
    All { lost: Vec<NodeId> },
}

/// What is agreed, stored and sent of an era after the first.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Charter {
    pub(crate) after: EraName,
    /// The sites of each lane. A lane's x is the sum of their weights.
    pub(crate) lanes: Vec<Vec<Site>>,
    /// Exactly those of the sites.
    pub(crate) voters: Seating,
    /// The earlier voters whose state may be taken over.
    pub(crate) sources: Seating,
    pub(crate) cover: Cover,
}

/// A charter that has been checked.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Deserialize)]
#[serde(try_from = "Charter")]
pub(crate) struct Era {
    pub(crate) name: EraName,
    pub(crate) rules: Rules,
    pub(crate) charter: Charter,
    /// How many bytes it takes when encoded.
    pub(crate) weight: usize,
}

impl Era {
    pub(crate) fn number(&self) -> EraNumber {
        self.name.number()
    }

    /// Whether that store is a voter or a source, and so may speak under its id.
    pub(crate) fn involves(&self, id: NodeId, store: StoreId) -> bool {
        self.charter.voters.has(id, store) || self.charter.sources.has(id, store)
    }

    pub(crate) fn assumed_lost(&self) -> &[NodeId] {
        if let Cover::All { lost } = &self.charter.cover { lost } else { &[] }
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.weight);
        append(&mut bytes, self);
        bytes
    }
}

impl Serialize for Era {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.charter.serialize(serializer)
    }
}

impl TryFrom<Charter> for Era {
    type Error = ConfigError;

    fn try_from(charter: Charter) -> Result<Self, ConfigError> {
        let refuse = |advice| ConfigError::new("voters", advice);
        let quorum_of = |sites: &Vec<Site>| {
            Quorum::weighted_anchors(sites.iter().map(|site| (site.voters.clone(), site.weight)))
        };
        let quorum = charter.lanes.iter().map(quorum_of).reduce(Quorum::or);
        let rules = quorum.ok_or_else(|| refuse("there is no lane"))?.rules()?;
        let listed: IdSet = charter.lanes.iter().flatten().flat_map(|site| site.voters.clone()).collect();
        if listed != charter.voters.ids().collect() || charter.sources.0.is_empty() {
            return Err(refuse("the sites do not have the voters that are seated"));
        }
        let mut bytes = Vec::new();
        append(&mut bytes, &charter);
        if bytes.len() > MAX_VALUE_LEN {
            return Err(refuse("their list takes over 16 KiB; let fewer nodes vote"));
        }
        let number = charter.after.number().checked_add(1);
        let number = number.ok_or_else(|| refuse("they have changed 65,535 times; start a new cluster"))?;
        let [hash @ .., _, _] = xxh3_64(&bytes).to_le_bytes();
        Ok(Self { name: EraName(Some((number, hash))), rules, charter, weight: bytes.len() })
    }
}

/// The eras after the first that a node knows, each the successor of the one before.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Chain(Vec<Arc<Era>>);

impl Chain {
    pub(crate) fn latest(&self) -> Option<&Arc<Era>> {
        self.0.last()
    }

    /// The name of the latest era.
    #[inline]
    pub(crate) fn name(&self) -> EraName {
        self.latest().map_or(EraName::FIRST, |era| era.name)
    }

    /// The eras that follow number `era`.
    pub(crate) fn after(&self, era: EraNumber) -> &[Arc<Era>] {
        self.0.get(usize::from(era)..).unwrap_or_default()
    }

    /// The era of this number, unless it is the first or unknown.
    pub(crate) fn get(&self, era: EraNumber) -> Option<&Arc<Era>> {
        self.after(era.checked_sub(1)?).first()
    }

    /// Whether `name` is that of the latest era or of one before it.
    pub(crate) fn includes(&self, name: EraName) -> bool {
        self.get(name.number()).map_or(EraName::FIRST, |era| era.name) == name
    }

    /// Whether `era` can be the next, in a cluster with so many `lanes`.
    pub(crate) fn leads_to(&self, era: &Era, lanes: usize) -> bool {
        era.charter.after == self.name() && era.charter.lanes.len() == lanes
    }

    /// Adds an era that the chain [leads to](Self::leads_to).
    pub(crate) fn push(&mut self, era: Arc<Era>) {
        self.0.push(era);
    }

    /// The most values that an instance can have if it was open in all eras.
    pub(crate) fn most_values(&self, first: &Rules) -> usize {
        Rules::most_values(self.0.iter().map(|era| &era.rules).chain([first]))
    }
}

/// The era after `after`, in which `voters` take over from a wide set of `sources`, for tests. Node i has
/// store [i; 4].
#[cfg(test)]
pub(crate) fn era(after: EraName, sources: &[u64], voters: &[u64], x_of_lanes: &[usize]) -> Arc<Era> {
    let seating =
        |ids: &[u64]| Seating(ids.iter().map(|&id| (NodeId(id), Some(StoreId([id as u8; 4])))).collect());
    let (sources, voters) = (seating(sources), seating(voters));
    let lanes = x_of_lanes.iter().map(|&weight| vec![Site { voters: voters.ids().collect(), weight }]);
    let cover = Cover::Wide { surplus: 0 };
    Arc::new(Charter { after, lanes: lanes.collect(), voters, sources, cover }.try_into().unwrap())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::decode_exact;

    #[test]
    fn an_instance_that_was_open_across_a_change_may_have_the_largest_x_of_each_lane() {
        let first = Quorum::at_most(9).k(3).or(Quorum::at_most(9)).rules().unwrap();
        let mut chain = Chain::default();
        assert_eq!(chain.most_values(&first), 4);
        chain.push(era(EraName::FIRST, &[1], &[1, 2, 3], &[2, 2]));
        assert_eq!(chain.most_values(&first), 5);
    }

    #[test]
    fn only_a_charter_that_makes_a_rule_is_read() {
        let good = era(EraName::FIRST, &[1], &[1, 2, 3], &[1]);
        assert_eq!(decode_exact::<Era>(&good.encode()).as_ref(), Some(&*good));
        let faults: [fn(&mut Charter); 5] = [
            |charter| charter.lanes.clear(),
            |charter| charter.lanes[0][0].weight = usize::MAX,
            |charter| charter.lanes[0][0].voters.push(NodeId(4)),
            |charter| charter.sources.0.clear(),
            |charter| charter.after = EraName(Some((EraNumber::MAX, [0; 6]))),
        ];
        for fault in faults {
            let mut charter = good.charter.clone();
            fault(&mut charter);
            assert_eq!(decode_exact::<Era>(&postcard::to_stdvec(&charter).unwrap()), None, "{charter:?}");
        }
    }
}
