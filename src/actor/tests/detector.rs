//! The detector's actor, with the step detector.

use super::{Rig, led_by, tell};
use crate::actor::sub_actor::Look;
use crate::machine::data::record::{Body, record};
use crate::machine::data::step::Step;
use crate::machine::detector::DetectorMachine;
use crate::machine::wiring::{ToAlpha, ToDetector, ToDriver};

#[actix::test]
async fn it_steps_at_its_pace_and_rests_until_it_is_needed() {
    let rig = Rig::new();
    let detector = rig.detector();
    let hear = |step| tell(&detector, ToDetector::Heard(record(2, step, Body::Step(Step(step)))));
    hear(0);
    rig.run(1).await;
    assert_eq!(rig.published(), [Body::Step(Step(0)), Body::Step(Step(1))]);
    hear(1);
    rig.run(30).await;
    assert_eq!(rig.published(), []);
    rig.run(30).await;
    assert_eq!(rig.all::<ToAlpha>(), [ToAlpha::Detected(led_by(1))]);
    assert_eq!(rig.all::<ToDriver>(), [ToDriver::Detected(led_by(1))]);
    let output = detector.send(Look(|machine: &DetectorMachine, _| machine.output().clone()));
    assert_eq!(output.await.unwrap(), led_by(1).output);

    hear(2);
    rig.run(1000).await;
    assert_eq!(rig.published(), []);
    tell(&detector, ToDetector::Needed(true));
    rig.run(1).await;
    assert_eq!(rig.published(), [Body::Step(Step(3))]);
}
