//! The Alpha's actor, with the ladder.

use super::{Rig, tell};
use crate::base::id::NodeId;
use crate::machine::data::batch::batch;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::record::{Body, record};
use crate::machine::data::rung::Rung;
use crate::machine::data::stored::Update;
use crate::machine::wiring::{ToAlpha, ToDriver, ToRelay};

#[actix::test]
async fn it_stores_each_vote_before_it_shows_it_and_is_silent_once_closed() {
    let rig = Rig::new();
    let alpha = rig.alpha();
    let (instances, rung) = (InstanceSet::of(0), Rung::new(&[1]).unwrap());
    tell(&alpha, ToAlpha::Heard(record(2, 1, Body::Write { rung, batch: batch(0, "held") })));
    rig.run(1).await;
    assert_eq!(rig.published(), [Body::Ack { instances, owner: NodeId(2), rung }]);
    assert!(rig.place::<Update>() < rig.place::<ToRelay>());

    tell(&alpha, ToAlpha::Begin(Default::default(), batch(0, "own")));
    rig.run(1).await;
    assert_eq!(rig.published(), [Body::Read { instances, round: 2 }]);
    assert!(rig.place::<Update>() < rig.place::<ToRelay>().min(rig.place::<ToDriver>()));

    tell(&alpha, ToAlpha::Close(Default::default(), instances));
    tell(&alpha, ToAlpha::Heard(record(3, 1, Body::Read { instances, round: 7 })));
    rig.run(1).await;
    assert_eq!(rig.published(), []);
}
