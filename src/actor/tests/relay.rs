//! The relay's actor.

use actix::Addr;

use super::{Rig, tell};
use crate::actor::sub_actor::RelayActor;
use crate::base::id::NodeId;
use crate::base::topic::TopicKind;
use crate::machine::data::batch::batch;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::packet::{Item, Packet};
use crate::machine::data::record::{Body, Publication, record};
use crate::machine::data::space::{Space, topic};
use crate::machine::data::step::Step;
use crate::machine::data::stored::{SpaceUpdate, Update};
use crate::machine::relay::Relay;
use crate::machine::wiring::{ToAlpha, ToDetector, ToDriver, ToProcess, ToRelay};

impl Rig {
    fn relay(&self) -> Addr<RelayActor> {
        self.start(Relay::new(&self.config, Default::default(), &Default::default()), Default::default())
    }

    fn sent(&self) -> Vec<Item> {
        let items =
            |message| if let ToProcess::Transmit(packet) = message { Some(packet.items) } else { None };
        self.all().into_iter().filter_map(items).flatten().collect()
    }
}

fn from_node_2(item: Item) -> ToRelay {
    ToRelay::Received(NodeId(2), Packet::unlinked(Default::default(), item))
}

#[actix::test]
async fn it_delivers_and_forwards_a_record_once() {
    let (rig, step) = (Rig::new(), record(3, 1, Body::Step(Step(4))));
    let relay = rig.relay();
    rig.run(1).await;
    tell(&relay, from_node_2(Item::Record(step.clone())));
    tell(&relay, from_node_2(Item::Record(step.clone())));
    tell(&relay, from_node_2(Item::Record(record(3, 0, Body::Step(Step(3))))));
    rig.run(1).await;
    assert_eq!(rig.all::<ToDetector>(), [ToDetector::Heard(step.clone())]);
    assert_eq!((rig.all::<ToAlpha>(), rig.all::<ToDriver>()), (vec![], vec![]));
    assert_eq!(rig.sent(), [Item::Record(step)]);
}

#[actix::test]
async fn it_stores_a_decision_before_it_tells_anyone_and_keeps_it() {
    let rig = Rig::new();
    let relay = rig.relay();
    rig.run(1).await;
    tell(&relay, ToRelay::Decide(Default::default(), batch(5, "first")));
    tell(&relay, ToRelay::Decide(Default::default(), batch(5, "second")));
    rig.run(1).await;
    assert_eq!(
        rig.all::<Update>(),
        [Update::In(Default::default(), SpaceUpdate::Decided(batch(5, "first")))]
    );
    assert_eq!(rig.all::<ToAlpha>(), [ToAlpha::Close(Default::default(), InstanceSet::of(5))]);
    assert!(rig.place::<Update>() < rig.place::<ToProcess>().min(rig.place::<ToAlpha>()));

    let read = Body::Read { instances: InstanceSet::of(5), round: 9 };
    tell(&relay, from_node_2(Item::Record(record(2, 1, read))));
    rig.run(1).await;
    assert_eq!(rig.sent(), [Item::Decided(Default::default(), batch(5, "first"))]);
    assert_eq!((rig.all::<ToAlpha>(), rig.all::<ToDriver>()), (vec![], vec![]));

    tell(&relay, ToRelay::Retire(Default::default(), 6));
    rig.run(1).await;
    assert_eq!(rig.all::<ToAlpha>(), [ToAlpha::Retire(Default::default(), 6)]);
    assert!(rig.place::<Update>() < rig.place::<ToAlpha>());
}

#[actix::test]
async fn it_repeats_an_open_record_ever_more_slowly() {
    let rig = Rig::new();
    tell(&rig.relay(), ToRelay::Publish(Publication::to_everyone(0, Body::Proposal(batch(0, "a")))));
    let repeats = || rig.sent().iter().filter(|item| matches!(item, Item::Record(_))).count();
    rig.run(10_000).await;
    let at_first = repeats();
    rig.run(10_000).await;
    assert!((5..=6).contains(&repeats()) && at_first > 10, "{at_first}, then {}", repeats());
}

#[actix::test]
async fn it_takes_the_floor_of_a_setting_only_with_the_version_there() {
    let rig = Rig::new();
    let relay = rig.relay();
    let [setting, claims] = [TopicKind::Setting, TopicKind::Claims].map(|kind| topic("name", kind, false));
    tell(&relay, from_node_2(Item::Floor(setting, 17)));
    tell(&relay, from_node_2(Item::Floor(claims, 17)));
    rig.run(1).await;
    assert_eq!(rig.all::<Update>(), [Update::In(Space::Topic(claims), SpaceUpdate::Floor(17))]);

    tell(&relay, from_node_2(Item::Decided(Space::Topic(setting), batch(17, "value"))));
    rig.run(1).await;
    let expected = [SpaceUpdate::Decided(batch(17, "value")), SpaceUpdate::Floor(17)];
    assert_eq!(rig.all::<Update>(), expected.map(|update| Update::In(Space::Topic(setting), update)));
}
