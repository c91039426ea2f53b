//! What the rule becomes under an operator's edit.

use std::collections::BTreeSet;

use crate::base::id::NodeId;
use crate::base::members::ChangeError;
use crate::base::quorum::{AnchorSet, Quorum, Rule, Rules};
use crate::machine::data::era::{Seating, Site};

/// One change of the rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Edit {
    /// The node joins the sites of the voter `beside`, or the only site.
    Add {
        id: NodeId,
        beside: Option<NodeId>,
    },
    Remove(NodeId),
    Replace {
        old: NodeId,
        new: NodeId,
    },
    SetK(usize),
    /// Only the lost voters go.
    Recover,
}

impl Edit {
    pub(super) fn joiner(self) -> Option<NodeId> {
        match self {
            Self::Add { id, .. } | Self::Replace { new: id, .. } => Some(id),
            Self::Remove(_) | Self::SetK(_) | Self::Recover => None,
        }
    }
}

/// The sites of each lane, while they are being edited.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Plan(pub(super) Vec<Vec<Site>>);

impl Plan {
    /// The rule of the first era as lists. "At most N" becomes a list of the `founders`.
    pub(super) fn of_first(rules: &Rules, founders: &Seating) -> Self {
        let sites_of = |rule: &Rule| match rule {
            Rule::Anchors { sets, x } => sites_of_anchors(sets, *x),
            _ => vec![Site { voters: founders.ids().collect(), weight: rule.x() }],
        };
        Self(rules.lanes().iter().map(sites_of).collect())
    }

    pub(super) fn has(&self, id: NodeId) -> bool {
        self.sites().any(|site| site.voters.contains(&id))
    }

    /// Applies `edit`, and takes the seats of the `lost`.
    pub(super) fn edited(mut self, edit: Edit, lost: &[NodeId]) -> Result<Self, ChangeError> {
        match edit {
            Edit::Add { id, beside } => self.add(id, beside)?,
            Edit::Remove(id) => self.remove(id, lost)?,
            Edit::Replace { old, new } => {
                self.add(new, Some(old))?;
                self.remove(old, lost)?;
            }
            Edit::SetK(_) | Edit::Recover => {}
        }
        self.drop_lost(lost)?;
        if let Edit::SetK(k) = edit {
            self.set_k(k)?;
        }
        Ok(self)
    }

    fn sites(&self) -> impl Iterator<Item = &Site> {
        self.0.iter().flatten()
    }

    fn add(&mut self, id: NodeId, beside: Option<NodeId>) -> Result<(), ChangeError> {
        let different_sites = BTreeSet::from_iter(self.sites().map(|site| &site.voters)).len();
        match beside {
            _ if self.has(id) => return Err(ChangeError::AlreadyVoter { id }),
            Some(id) if !self.has(id) => return Err(ChangeError::UnknownVoter { id }),
            None if different_sites > 1 => return Err(ChangeError::WhichSite { id }),
            _ => {}
        }
        for site in self.0.iter_mut().flatten() {
            if beside.is_none_or(|beside| site.voters.contains(&beside)) {
                site.voters.insert(site.voters.partition_point(|&other| other < id), id);
            }
        }
        Ok(())
    }

    fn remove(&mut self, id: NodeId, lost: &[NodeId]) -> Result<(), ChangeError> {
        if !self.has(id) {
            return Err(ChangeError::UnknownVoter { id });
        }
        if !lost.contains(&id) && self.sites().any(|site| site.voters == [id]) {
            return Err(ChangeError::LastVoter { id });
        }
        self.0.iter_mut().flatten().for_each(|site| site.voters.retain(|&other| other != id));
        Ok(())
    }

    /// The number of lanes never changes, so a site that is lost whole is manned by the first that remains.
    fn drop_lost(&mut self, lost: &[NodeId]) -> Result<(), ChangeError> {
        self.0.iter_mut().flatten().for_each(|site| site.voters.retain(|id| !lost.contains(id)));
        let remaining = self.sites().map(|site| site.voters.clone()).find(|voters| !voters.is_empty());
        let advice = "no voter would remain; at least one must be there to hand over its state";
        let remaining = remaining.ok_or_else(|| ChangeError::ImpossibleRule { advice: advice.into() })?;
        for site in self.0.iter_mut().flatten().filter(|site| site.voters.is_empty()) {
            site.voters.clone_from(&remaining);
        }
        Ok(())
    }

    /// Shares `k` out evenly. A site gives at least one value, and no more than it has voters.
    fn set_k(&mut self, k: usize) -> Result<(), ChangeError> {
        self.0.iter_mut().flatten().for_each(|site| site.weight = 1);
        let least = self.sites().count();
        let voters_in = |sites: &Vec<Site>| sites.iter().map(|site| site.voters.len()).sum::<usize>();
        let most = self.0.iter().map(|sites| voters_in(sites).min(Quorum::MAX_X)).sum();
        if !(least..=most).contains(&k) {
            return Err(ChangeError::ImpossibleK { k, least, most });
        }
        let x_of = |sites: &[Site]| sites.iter().map(|site| site.weight).sum::<usize>();
        for _ in least..k {
            let lanes = self.0.iter_mut().filter(|sites| x_of(sites) < Quorum::MAX_X);
            let with_room = lanes.flatten().filter(|site| site.weight < site.voters.len());
            with_room.min_by_key(|site| site.weight).into_iter().for_each(|site| site.weight += 1);
        }
        Ok(())
    }
}

/// A rule keeps no weights. These give the same quorums, and add up to `x` if any can.
fn sites_of_anchors(sets: &[AnchorSet], x: usize) -> Vec<Site> {
    let least_weight = |set: &AnchorSet| set.members.len() / set.need;
    let mut spare = x.saturating_sub(sets.iter().map(least_weight).sum());
    let site = |set: &AnchorSet| {
        let keeps_quorums = |more: &usize| set.members.len() / (least_weight(set) + more + 1) + 1 == set.need;
        let more = (0..=spare).take_while(keeps_quorums).last().unwrap_or(0);
        spare -= more;
        Site { voters: set.members.clone(), weight: least_weight(set) + more }
    };
    sets.iter().map(site).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The voters and weight of each site, in the order of the lanes.
    fn edited(quorum: &Quorum, edit: Edit, lost: &[u64]) -> Result<String, ChangeError> {
        let founders = Seating((1..=3).map(|id| (NodeId(id), None)).collect());
        let lost = Vec::from_iter(lost.iter().copied().map(NodeId));
        let plan = Plan::of_first(&quorum.rules().unwrap(), &founders).edited(edit, &lost)?;
        Ok(plan
            .sites()
            .map(|site| format!("{:?}×{}", site.voters, site.weight))
            .collect::<Vec<_>>()
            .join(" "))
    }

    #[test]
    fn sites_stay_sites() {
        let sites = Quorum::anchors([1, 2, 3]).or(Quorum::anchors([4]));
        let (id, four) = (NodeId(0), NodeId(4));
        let cases = [
            (Edit::Add { id, beside: Some(four) }, &[][..], Ok("[1, 2, 3]×1 [0, 4]×1")),
            (Edit::Add { id, beside: None }, &[], Err(ChangeError::WhichSite { id })),
            (Edit::Replace { old: four, new: id }, &[], Ok("[1, 2, 3]×1 [0]×1")),
            (Edit::Remove(four), &[], Err(ChangeError::LastVoter { id: four })),
            (Edit::Recover, &[1, 4], Ok("[2, 3]×1 [2, 3]×1")),
            (Edit::SetK(4), &[], Ok("[1, 2, 3]×3 [4]×1")),
            (Edit::SetK(5), &[], Err(ChangeError::ImpossibleK { k: 5, least: 2, most: 4 })),
        ];
        for (edit, lost, expected) in cases {
            assert_eq!(edited(&sites, edit, lost), expected.map(String::from), "{edit:?}");
        }
    }

    #[test]
    fn the_first_change_keeps_the_weights() {
        let weighted = Quorum::weighted_anchors([([1, 2, 3], 2), ([4, 5, 6], 1)]);
        assert_eq!(edited(&weighted, Edit::Recover, &[]).unwrap(), "[1, 2, 3]×2 [4, 5, 6]×1");
        assert_eq!(edited(&Quorum::anchors([1, 2]).k(5), Edit::Recover, &[]).unwrap(), "[1, 2]×5");
    }

    #[test]
    fn k_is_shared_out_over_the_lanes_of_the_founders() {
        let quorum = Quorum::at_most(5).k(4).lanes(2);
        assert_eq!(edited(&quorum, Edit::Remove(NodeId(2)), &[]).unwrap(), "[1, 3]×2 [1, 3]×2");
        assert_eq!(edited(&quorum, Edit::SetK(3), &[]).unwrap(), "[1, 2, 3]×2 [1, 2, 3]×1");
    }
}
