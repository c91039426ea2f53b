//! The driver's actor.

use actix::Addr;
use tracing::Span;

use super::{Rig, led_by, tell};
use crate::actor::driver::{DriverActor, ObservedDriver};
use crate::actor::post::{Departed, Stop};
use crate::actor::sub_actor::Look;
use crate::machine::alpha::{Outcome, Report};
use crate::machine::data::batch::batch;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::record::{Body, record};
use crate::machine::data::stored::Stored;
use crate::machine::driver::Drivers;
use crate::machine::wiring::{ToAlpha, ToDetector, ToDriver, ToRelay};

impl Rig {
    fn driver(&self) -> Addr<DriverActor> {
        let driver = Drivers::new(&self.config, &Stored::default(), &mut Default::default());
        self.start(ObservedDriver::new(driver, Span::none(), None), Default::default())
    }
}

#[actix::test]
async fn at_a_leader_it_attempts_at_once_and_decides_what_returns() {
    let rig = Rig::new();
    let driver = rig.driver();
    tell(&driver, ToDriver::Detected(led_by(1)));
    tell(&driver, ToDriver::Propose(Default::default(), batch(0, "own")));
    rig.run(1).await;
    assert_eq!(
        (rig.all(), rig.published()),
        (vec![ToAlpha::Begin(Default::default(), batch(0, "own"))], vec![])
    );
    tell(
        &driver,
        ToDriver::Report(Report {
            space: Default::default(),
            lane: 0,
            round: 1,
            outcome: Outcome::Returned(batch(0, "held")),
        }),
    );
    rig.run(1).await;
    assert_eq!(rig.all::<ToRelay>(), [ToRelay::Decide(Default::default(), batch(0, "held"))]);
    tell(&driver, ToDriver::Close(Default::default(), InstanceSet::of(0)));
    assert_eq!(driver.send(Look(|driver: &ObservedDriver, _| driver.status().undecided)).await.unwrap(), 0);
}

#[actix::test]
async fn at_a_follower_it_leaves_a_rising_attempt_alone_and_takes_over_a_dead_one() {
    let rig = Rig::new();
    let driver = rig.driver();
    let step = || tell(&driver, ToDriver::Detected(led_by(2)));
    step();
    tell(&driver, ToDriver::Propose(Default::default(), batch(0, "own")));
    rig.run(50).await;
    assert_eq!(rig.published(), [Body::Proposal(batch(0, "own"))]);
    assert_eq!(rig.all::<ToDetector>(), [ToDetector::Needed(true)]);
    for stamp in 0..100 {
        tell(
            &driver,
            ToDriver::Heard(record(2, stamp, Body::Read { instances: InstanceSet::of(0), round: 1 })),
        );
        step();
    }
    rig.run(1).await;
    assert_eq!(rig.all::<ToAlpha>(), []);
    (0..100).for_each(|_| step());
    rig.run(1).await;
    assert_eq!(rig.all::<ToAlpha>(), [ToAlpha::Begin(Default::default(), batch(0, "own"))]);
}

#[actix::test]
async fn it_tells_the_process_when_it_stops() {
    let rig = Rig::new();
    rig.driver().do_send(Stop);
    rig.run(1).await;
    let seen = rig.seen.borrow();
    assert_eq!(
        Vec::from_iter(seen.iter().filter_map(|message| message.downcast_ref::<Departed>())),
        [&Departed("driver")]
    );
}
