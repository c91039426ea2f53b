//! The actors' parts in a change of the voters. The rig's node 1 is a founder, and the only voter of era 1.

use std::sync::Arc;
use std::time::Duration;

use super::{Rig, tell};
use crate::base::id::NodeId;
use crate::base::quorum::Quorum;
use crate::base::topic::TopicKind;
use crate::machine::config::config;
use crate::machine::data::batch::batch;
use crate::machine::data::era::{Era, EraName, era};
use crate::machine::data::incarnation::{Incarnation, StoreId};
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::packet::{Item, Packet};
use crate::machine::data::probe::{Need, Probe};
use crate::machine::data::record::{Body, Publication, record};
use crate::machine::data::rung::Rung;
use crate::machine::data::space::{Space, topic};
use crate::machine::data::stored::{Stored, Update};
use crate::machine::data::vote::{Ballot, Held, Vote};
use crate::machine::relay::Relay;
use crate::machine::wiring::{ToAlpha, ToLeases, ToProcess, ToRelay};

fn next_era() -> Arc<Era> {
    era(EraName::FIRST, &[1], &[1], &[1])
}

fn from_node_2(era: EraName, item: Item) -> ToRelay {
    ToRelay::Received(NodeId(2), Packet::unlinked(era, item))
}

fn held(instance: u64) -> Vote {
    let ballot = Ballot { round: 1, owner: NodeId(2) };
    Vote { ballot, held: Held::Values(Rung::new(&[1]).unwrap(), batch(instance, "held")) }
}

impl Rig {
    /// The records that were sent, each with the era of its packet.
    fn records(&self) -> Vec<(EraName, Body)> {
        let mut records = Vec::new();
        for message in self.all() {
            let ToProcess::Transmit(Packet { link, items }) = message else { continue };
            let body = |item| {
                if let Item::Record(record) = item { Some((link.era, record.body.clone())) } else { None }
            };
            records.extend(items.into_iter().filter_map(body));
        }
        records
    }
}

#[actix::test]
async fn the_relay_lets_nothing_of_one_era_count_in_the_next() {
    let (rig, next) = (Rig::with(config(1, &Quorum::anchors([1]))), next_era());
    let incarnation = Incarnation { store: StoreId([1; 4]), ..Incarnation::NONE };
    let relay = rig.start(Relay::new(&rig.config, incarnation, &Stored::default()), Default::default());
    let read = |stamp| record(2, stamp, Body::Read { instances: InstanceSet::of(0), round: 1 });
    let vote = || ToRelay::Publish(Publication::to_everyone(0, Body::Vote(held(0))));
    let setting = topic("plan", TopicKind::Setting, false);
    let probe = Probe { need: Need::Wide, highest: vec![(setting, 0)], responders: Vec::new(), surplus: 0 };
    let is_answer = |(_, body): &(EraName, Body)| {
        matches!(body, Body::Vote(_)) || body.responders().is_some_and(|ids| !ids.is_empty())
    };

    // The request and the first vote are of the era before. The second vote is made before the Alpha has sealed.
    tell(&relay, from_node_2(EraName::FIRST, Item::Record(read(1))));
    tell(&relay, vote());
    tell(&relay, from_node_2(next.name, Item::Eras(vec![Arc::clone(&next)])));
    tell(&relay, vote());
    tell(&relay, from_node_2(EraName::FIRST, Item::Record(read(2))));
    tell(&relay, from_node_2(next.name, Item::Record(record(2, 3, Body::Probe(Box::new(probe))))));
    rig.run(1000).await;
    assert_eq!(rig.all::<Update>()[0], Update::Era(Arc::clone(&next)));
    assert!(rig.place::<Update>() < rig.place::<ToProcess>());
    assert_eq!(rig.all::<ToAlpha>()[0], ToAlpha::Seal);
    assert_eq!(rig.all::<ToLeases>()[0], ToLeases::Seal);
    assert!(!rig.all().iter().any(|message| matches!(message, ToAlpha::Heard(_) | ToAlpha::Enter(_))));
    assert_eq!(
        Vec::from_iter(rig.records().into_iter().filter(is_answer)),
        [(EraName::FIRST, Body::Vote(held(0)))]
    );

    tell(&relay, ToRelay::SealedVotes(0, vec![(Space::Topic(setting), held(7))]));
    rig.run(1).await;
    assert_eq!(rig.all::<ToAlpha>(), [], "the lease machine has yet to answer");
    tell(&relay, ToRelay::SealedLeases(Duration::from_secs(3)));
    rig.run(1).await;
    let [ToAlpha::Enter(heritage)] = &rig.all()[..] else { panic!("it has not entered") };
    assert_eq!((heritage.legacy.len(), heritage.lease_time.as_secs()), (1, 3));
    let answers = Vec::from_iter(rig.records().into_iter().filter(is_answer));
    assert!(
        matches!(&answers[..], [(_, Body::Probe(probe))] if probe.highest == [(setting, 7)]),
        "{answers:?}"
    );
}

#[actix::test]
async fn the_alpha_hands_in_its_votes_after_all_that_it_has_said_and_is_then_silent() {
    let rig = Rig::new();
    let alpha = rig.alpha();
    let write = |instance| Body::Write { rung: Rung::new(&[1]).unwrap(), batch: batch(instance, "held") };
    tell(&alpha, ToAlpha::Heard(record(2, 1, write(0))));
    tell(&alpha, ToAlpha::Seal);
    tell(&alpha, ToAlpha::Heard(record(2, 2, write(1))));
    tell(&alpha, ToAlpha::Begin(Space::Default, batch(2, "own")));
    rig.run(1).await;
    let [ToRelay::Publish(_), last] = &rig.all()[..] else { panic!("{:?}", rig.all::<ToRelay>()) };
    assert_eq!(*last, ToRelay::SealedVotes(0, vec![(Space::Default, held(0))]));
}
