//! Each actor on its own, among probes that stand for the others.

use std::any::Any;
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use actix::{Actor, Addr, AsyncContext, Context, Handler, Message, Recipient};
use bytes::Bytes;
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio::time::{pause, sleep};
use tokio_test::{assert_pending, assert_ready_ok, task};
use tracing::Span;

use super::alpha::AlphaActor;
use super::clock::Clock;
use super::detector::{DetectorActor, InspectDetector};
use super::driver::{DriverActor, InspectDriver};
use super::message::*;
use super::part::Part;
use super::process::{Await, Process, Setup, Wanted};
use super::relay::{Follower, RelayActor};
use crate::base::value::Value;
use crate::machine::alpha::{AlphaMachine, Outcome, Report};
use crate::machine::config::{Config, config};
use crate::machine::data::batch::batch;
use crate::machine::data::packet::{Item, Link, Packet};
use crate::machine::data::record::{Audience, Body, Publication, record};
use crate::machine::data::rung::Rung;
use crate::machine::data::slots::Slots;
use crate::machine::data::stored::{Stored, Write};
use crate::machine::detector::{DetectorMachine, Sight};
use crate::machine::driver::Driver;
use crate::machine::relay::Relay;
use crate::storage::{Change, Storage};
use crate::transport::{Inbox, Transport};
use crate::{DetectorOutput, Error, NodeId, Quorum};

type Seen = Rc<RefCell<Vec<Box<dyn Any>>>>;

/// Takes any message, and keeps them in their order.
struct Probe(Seen);

impl Actor for Probe {
    type Context = Context<Self>;
}

impl<M: Message<Result = ()> + 'static> Handler<M> for Probe {
    type Result = ();

    fn handle(&mut self, message: M, _: &mut Self::Context) {
        self.0.borrow_mut().push(Box::new(message));
    }
}

/// Node 1 of 3, on a paused clock.
struct Rig {
    config: Config,
    clock: Clock,
    probe: Addr<Probe>,
    seen: Seen,
}

impl Rig {
    fn new() -> Self {
        pause();
        let seen = Seen::default();
        Self {
            config: config(1, &Quorum::at_most(3)),
            clock: Clock::start(),
            probe: Probe(seen.clone()).start(),
            seen,
        }
    }

    fn to<M: Message<Result = ()> + Send + 'static>(&self) -> Recipient<M> {
        self.probe.clone().recipient()
    }

    fn follower(&self) -> Follower {
        Follower { heard: self.to(), close: self.to(), retire: self.to() }
    }

    fn start<A: Part>(&self, actor: A) -> Addr<A> {
        let context = Context::new();
        let address = context.address();
        actor.run_in(context, self.clock, self.to());
        address
    }

    /// Forgets what was seen, and lets `millis` pass.
    async fn run(&self, millis: u64) {
        self.seen.borrow_mut().clear();
        sleep(Duration::from_millis(millis)).await;
    }

    fn all<M: Clone + 'static>(&self) -> Vec<M> {
        self.seen.borrow().iter().filter_map(|message| message.downcast_ref()).cloned().collect()
    }

    fn place<M: 'static>(&self) -> usize {
        self.seen.borrow().iter().position(|message| message.is::<M>()).unwrap()
    }

    fn published(&self) -> Vec<Body> {
        self.all::<Publish>().into_iter().flat_map(|all| all.0).map(|one| one.body).collect()
    }

    fn sent(&self) -> Vec<Item> {
        self.all::<Transmit>().into_iter().flat_map(|all| all.0).flat_map(|packet| packet.items).collect()
    }

    fn relay(&self) -> Addr<RelayActor> {
        self.start(RelayActor {
            machine: Relay::new(&self.config, Default::default(), Default::default()),
            out: Default::default(),
            clock: self.clock,
            store: self.to(),
            transmit: self.to(),
            alarms: self.to(),
            detectors: vec![self.to()],
            alphas: vec![self.follower()],
            driver: self.follower(),
        })
    }

    fn driver(&self) -> Addr<DriverActor> {
        self.start(DriverActor {
            machine: Driver::new(&self.config, &Stored::default(), &mut Default::default()),
            out: Default::default(),
            clock: self.clock,
            span: Span::none(),
            status: Default::default(),
            observer: None,
            publish: self.to(),
            decide: self.to(),
            redeliver: self.to(),
            failed: self.to(),
            detectors: vec![self.to()],
            alphas: vec![self.to()],
        })
    }
}

fn from_node_2(item: Item) -> Received {
    Received(vec![(NodeId(2), Packet { link: Link::default(), items: [item].into_iter().collect() })])
}

fn led_by(leader: u64) -> Detected {
    let output = DetectorOutput { quorum: Some([1, 2].map(NodeId).into()), leader: Some(NodeId(leader)) };
    Detected(Sight { lane: 0, output, alive: 2, stepped: true })
}

#[actix::test]
async fn the_relay_delivers_and_forwards_a_record_once() {
    let (rig, step) = (Rig::new(), record(3, 1, Body::Step(4)));
    let relay = rig.relay();
    rig.run(1).await;
    relay.do_send(from_node_2(Item::Record(step.clone())));
    relay.do_send(from_node_2(Item::Record(step.clone())));
    relay.do_send(from_node_2(Item::Record(record(3, 0, Body::Step(3)))));
    rig.run(1).await;
    assert_eq!(rig.all::<Heard>(), [Heard(vec![step.clone()])]);
    assert_eq!(rig.sent(), [Item::Record(step)]);
}

#[actix::test]
async fn the_relay_writes_a_decision_before_it_tells_anyone_and_keeps_it() {
    let rig = Rig::new();
    let relay = rig.relay();
    rig.run(1).await;
    relay.do_send(Decide(vec![batch(5, "first"), batch(5, "second")]));
    rig.run(1).await;
    assert_eq!(rig.all::<Store>(), [Store(vec![Write::Decided(batch(5, "first"))])]);
    assert!(rig.place::<Store>() < rig.place::<Transmit>().min(rig.place::<Close>()));

    relay.do_send(from_node_2(Item::Record(record(2, 1, Body::Read { slots: Slots::of(5), round: 9 }))));
    rig.run(1).await;
    assert_eq!((rig.sent(), rig.all::<Heard>()), (vec![Item::Decided(batch(5, "first"))], vec![]));

    relay.do_send(Retire(6));
    rig.run(1).await;
    assert!(rig.place::<Store>() < rig.place::<Retire>());
}

#[actix::test]
async fn the_relay_repeats_an_open_record_ever_more_slowly() {
    let rig = Rig::new();
    let proposal = Publication { lane: 0, body: Body::Proposal(batch(0, "a")), audience: Audience::Everyone };
    rig.relay().do_send(Publish(vec![proposal]));
    let repeats = || rig.sent().iter().filter(|item| matches!(item, Item::Record(_))).count();
    rig.run(10_000).await;
    let at_first = repeats();
    rig.run(10_000).await;
    assert!((5..=6).contains(&repeats()) && at_first > 10, "{at_first}, then {}", repeats());
}

#[actix::test]
async fn the_detector_steps_at_its_pace_and_rests_until_it_is_needed() {
    let (rig, mut out) = (Rig::new(), Default::default());
    let machine = DetectorMachine::new(&rig.config, 0, &mut out);
    let detector = rig.start(DetectorActor {
        machine,
        out,
        clock: rig.clock,
        relay: rig.to(),
        alpha: rig.to(),
        driver: rig.to(),
    });
    let hear = |step| detector.do_send(Heard(vec![record(2, step, Body::Step(step))]));
    hear(0);
    rig.run(1).await;
    assert_eq!(rig.published(), [Body::Step(0), Body::Step(1)]);
    hear(1);
    rig.run(30).await;
    assert_eq!(rig.published(), []);
    rig.run(30).await;
    assert_eq!(rig.all::<Detected>(), [led_by(1), led_by(1)]);
    assert_eq!(detector.send(InspectDetector).await.unwrap().0, led_by(1).0.output);

    hear(2);
    rig.run(1000).await;
    assert_eq!(rig.published(), []);
    detector.do_send(Needed(true));
    rig.run(1).await;
    assert_eq!(rig.published(), [Body::Step(3)]);
}

#[actix::test]
async fn the_alpha_stores_each_vote_before_it_shows_it_and_is_silent_once_closed() {
    let rig = Rig::new();
    let (machine, out) = (AlphaMachine::new(&rig.config, 0, &Stored::default()), Default::default());
    let alpha = rig.start(AlphaActor {
        machine,
        out,
        clock: rig.clock,
        store: rig.to(),
        relay: rig.to(),
        driver: rig.to(),
    });
    let (slots, rung) = (Slots::of(0), Rung::new(&[1]).unwrap());
    alpha.do_send(Heard(vec![record(2, 1, Body::Write { rung, batch: batch(0, "held") })]));
    rig.run(1).await;
    assert_eq!(rig.published(), [Body::Ack { slots, owner: NodeId(2), rung }]);
    assert!(rig.place::<Store>() < rig.place::<Publish>());

    alpha.do_send(Begin(vec![batch(0, "own")]));
    rig.run(1).await;
    assert_eq!(rig.published(), [Body::Read { slots, round: 2 }]);
    assert!(rig.place::<Store>() < rig.place::<Publish>().min(rig.place::<Reports>()));

    alpha.do_send(Close(vec![slots]));
    alpha.do_send(Heard(vec![record(3, 1, Body::Read { slots, round: 7 })]));
    rig.run(1).await;
    assert_eq!(rig.published(), []);
}

#[actix::test]
async fn the_driver_of_a_leader_attempts_at_once_and_decides_what_returns() {
    let rig = Rig::new();
    let driver = rig.driver();
    driver.do_send(led_by(1));
    driver.do_send(Proposals(vec![batch(0, "own")]));
    rig.run(1).await;
    assert_eq!((rig.all::<Begin>(), rig.published()), (vec![Begin(vec![batch(0, "own")])], vec![]));
    driver.do_send(Reports(vec![Report { lane: 0, round: 1, outcome: Outcome::Returned(batch(0, "held")) }]));
    rig.run(1).await;
    assert_eq!(rig.all::<Decide>(), [Decide(vec![batch(0, "held")])]);
    driver.do_send(Close(vec![Slots::of(0)]));
    assert_eq!(driver.send(InspectDriver).await.unwrap().undecided, 0);
}

#[actix::test]
async fn the_driver_of_a_follower_leaves_a_rising_attempt_alone_and_takes_over_a_dead_one() {
    let rig = Rig::new();
    let driver = rig.driver();
    driver.do_send(led_by(2));
    driver.do_send(Proposals(vec![batch(0, "own")]));
    rig.run(50).await;
    assert_eq!(rig.published(), [Body::Proposal(batch(0, "own"))]);
    assert_eq!(rig.all::<Needed>(), [Needed(true)]);
    for stamp in 0..100 {
        driver.do_send(Heard(vec![record(2, stamp, Body::Read { slots: Slots::of(0), round: 1 })]));
        driver.do_send(led_by(2));
    }
    rig.run(1).await;
    assert_eq!(rig.all::<Begin>(), []);
    (0..100).for_each(|_| driver.do_send(led_by(2)));
    rig.run(1).await;
    assert_eq!(rig.all::<Begin>(), [Begin(vec![batch(0, "own")])]);
}

#[actix::test]
async fn a_part_that_stops_tells_the_process() {
    let rig = Rig::new();
    rig.driver().do_send(Stop);
    rig.run(1).await;
    assert_eq!(rig.all::<Departed>(), [Departed("driver")]);
}

/// A store whose every commit takes a permit.
struct HeldStore(Arc<Semaphore>);

impl Storage for HeldStore {
    async fn load(&mut self) -> std::io::Result<Vec<(Vec<u8>, Vec<u8>)>> {
        Ok(Vec::new())
    }

    async fn commit(&mut self, _: Vec<Change>) -> std::io::Result<()> {
        self.0.acquire().await.map(|permit| permit.forget()).map_err(std::io::Error::other)
    }
}

struct Tap(mpsc::UnboundedSender<Bytes>);

impl Transport for Tap {
    fn start(&mut self, _: NodeId, _: Inbox) -> std::io::Result<()> {
        Ok(())
    }

    fn broadcast(&mut self, frame: Bytes) {
        self.0.send(frame).unwrap();
    }
}

#[actix::test]
async fn the_process_lets_nothing_out_until_it_is_stored() {
    let (rig, commits, (tap, mut frames)) =
        (Rig::new(), Arc::new(Semaphore::new(1)), mpsc::unbounded_channel());
    let setup = Setup {
        config: config(1, &Quorum::at_most(1)),
        cluster: "test".into(),
        transport: Box::new(Tap(tap)),
        storage: Box::new(HeldStore(commits.clone())),
        observer: None,
        span: Span::none(),
    };
    let process = Process::launch(setup).await.unwrap();
    rig.run(1000).await;
    while frames.try_recv().is_ok() {}

    let ((reply, answer), value) = (oneshot::channel(), Value::new(b"value"));
    let mut answer = task::spawn(answer);
    process.address.do_send(Await(Wanted::Proposal(0, value.clone()), reply));
    rig.run(60_000).await;
    assert_pending!(answer.poll());
    assert!(frames.is_empty());
    commits.add_permits(10);
    rig.run(1).await;
    assert_eq!(assert_ready_ok!(answer.poll()).unwrap().get(0), Some(&*value));
    assert!(!frames.is_empty());

    process.address.do_send(Departed("relay"));
    assert!(matches!(process.ended().await, Error::Crashed { part: "relay" }));
}
