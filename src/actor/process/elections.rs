//! The application's side of leases: its campaigns, and the leaders that it observes.

use std::collections::BTreeMap;

use tokio::sync::watch;

use crate::base::error::Error;
use crate::machine::data::lease::Tenure;
use crate::machine::data::space::TopicId;
use crate::machine::leases::{CampaignId, Hold, LeaseReport};

/// How a campaign stands. Its channel closes once it has ended, or the node has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fortune {
    Waiting,
    Held(Hold),
    Lost,
}

/// Passes the lease machine's reports on to whoever listens.
#[derive(Default)]
pub(super) struct Elections {
    campaigns: BTreeMap<CampaignId, watch::Sender<Fortune>>,
    /// Of each election that has a leader or an observer.
    leaders: BTreeMap<TopicId, watch::Sender<Option<Tenure>>>,
}

impl Elections {
    /// Takes the lowest free id, so that the bids fill few slates.
    pub(super) fn add_campaign(&mut self) -> Result<(CampaignId, watch::Receiver<Fortune>), Error> {
        let in_order = self.campaigns.keys().zip(0..).take_while(|&(id, place)| id.0 == place).count();
        if in_order == CampaignId::COUNT {
            return Err(Error::TooManyCampaigns { limit: CampaignId::COUNT });
        }
        let (id, (sender, receiver)) = (CampaignId(in_order as u16), watch::channel(Fortune::Waiting));
        self.campaigns.insert(id, sender);
        Ok((id, receiver))
    }

    pub(super) fn observe(&mut self, election: TopicId) -> watch::Receiver<Option<Tenure>> {
        self.leaders.retain(|_, leader| is_in_use(leader));
        self.leaders.entry(election).or_default().subscribe()
    }

    pub(super) fn leaders(&self) -> Vec<(TopicId, Tenure)> {
        self.leaders
            .iter()
            .filter_map(|(&election, leader)| Some((election, leader.borrow().clone()?)))
            .collect()
    }

    pub(super) fn take(&mut self, report: LeaseReport) {
        match report {
            LeaseReport::Held(id, hold) => self.tell(id, Fortune::Held(hold)),
            LeaseReport::Lost(id) => self.tell(id, Fortune::Lost),
            LeaseReport::Ended(id) => drop(self.campaigns.remove(&id)),
            LeaseReport::Leader(election, tenure) => {
                let leader = self.leaders.entry(election).or_default();
                leader.send_replace(tenure);
                if !is_in_use(leader) {
                    self.leaders.remove(&election);
                }
            }
        }
    }

    fn tell(&self, id: CampaignId, fortune: Fortune) {
        if let Some(campaign) = self.campaigns.get(&id) {
            campaign.send_replace(fortune);
        }
    }
}

fn is_in_use(leader: &watch::Sender<Option<Tenure>>) -> bool {
    !leader.is_closed() || leader.borrow().is_some()
}
