//! The handle and the actor behind it.

use std::io;
use std::sync::{Arc, Mutex};

use futures::future::try_join_all;
use kset::protocols::cup::{Cup, ParticipantDetector};
use kset::protocols::quorum_only::QuorumOnly;
use kset::protocols::vector_omega::VectorOmega;
use kset::protocols::{Participant, ParticipantBuilder, Protocol};
use kset::sim::{Network, NetworkChange, in_virtual_time};
use kset::transport::{Bytes, Inbox, Transport};
use kset::{Alarm, Alpha, NodeId};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use tokio::time::{sleep, timeout};

use super::*;

/// A transport that the test listens to and speaks through.
#[derive(Clone, Default)]
struct Tap {
    inbox: Arc<Mutex<Option<Inbox>>>,
    sent: Arc<Mutex<Vec<Bytes>>>,
}

impl Transport for Tap {
    fn start(&mut self, _: NodeId, inbox: Inbox) -> io::Result<()> {
        *self.inbox.lock().unwrap() = Some(inbox);
        Ok(())
    }

    fn broadcast(&mut self, frame: Bytes) {
        self.sent.lock().unwrap().push(frame);
    }
}

impl Tap {
    fn is_released(&self) -> bool {
        Arc::strong_count(&self.sent) == 1
    }

    fn deliver(&self, frame: Bytes) {
        self.inbox.lock().unwrap().as_ref().unwrap().deliver(frame);
    }
}

fn builder(id: u64, protocol: impl Into<Protocol>) -> ParticipantBuilder<String> {
    Participant::builder(id, protocol).seed(id)
}

async fn join(net: &Network, id: u64, protocol: impl Into<Protocol>) -> Participant<String> {
    builder(id, protocol).transport(net.endpoint(id as usize - 1)).start().await.unwrap()
}

fn protocols() -> [Protocol; 3] {
    let cup = Cup::new(ParticipantDetector::fixed(1..=3), 1);
    [QuorumOnly::new(1..=3).into(), VectorOmega::new(1..=3).into(), cup.into()]
}

#[tokio::test]
async fn bad_calls_are_refused_and_the_process_goes_on() {
    let alone = builder(1, VectorOmega::new([1])).transport(Tap::default()).start().await.unwrap();
    let errors = [alone.propose(1024, String::new()).await, alone.propose(0, "x".repeat(20_000)).await];
    assert!(matches!(
        errors,
        [Err(Error::InstanceLimit { limit: 1024, .. }), Err(Error::ValueTooLarge { .. })]
    ));
    for proposal in ["first", "second"] {
        assert_eq!(alone.propose(1023, proposal.to_owned()).await.unwrap().value, "first");
    }
    let status = alone.status().await.unwrap();
    assert_eq!(status.to_string(), "node 1: 0 undecided; no proposal is waiting");
    assert_eq!((status.counters.decisions, status.counters.attempts, status.highest_round), (1, 1, 1));
}

#[tokio::test]
async fn settings_that_cannot_work_name_themselves() {
    let tapped = |protocol: Protocol| builder(4, protocol).transport(Tap::default());
    let cases = [
        (builder(1, VectorOmega::new([1])), "transport"),
        (tapped(VectorOmega::new([4]).into()).cluster(""), "cluster"),
        (tapped(VectorOmega::new(1..=3).into()), "members"),
        (tapped(QuorumOnly::new(1..=3).into()), "members"),
        (tapped(QuorumOnly::new(1..=2000).into()), "members"),
        (tapped(VectorOmega::new(1..=4).crashes(2).into()), "crashes"),
        (tapped(Cup::new(ParticipantDetector::fixed([1, 4]), 1).into()), "participant detector"),
        (tapped(Cup::new(ParticipantDetector::fixed([1]), usize::MAX).into()), "crashes"),
    ];
    for (builder, setting) in cases {
        assert!(
            matches!(builder.start().await, Err(Error::Config(error)) if error.setting() == setting),
            "{setting}"
        );
    }
}

#[tokio::test]
async fn shutdown_ends_waiting_calls_and_releases_the_transport() {
    let tap = Tap::default();
    let node = builder(1, VectorOmega::new(1..=3)).transport(tap.clone()).start().await.unwrap();
    let (waited, ()) = tokio::join!(node.propose(0, "a".to_owned()), node.shutdown());
    assert!(matches!(waited, Err(Error::Stopped)) && tap.is_released());
    assert!(matches!(node.status().await, Err(Error::Stopped)));
}

#[tokio::test]
async fn a_panic_in_the_observer_is_reported_as_a_crash() {
    let watched = builder(1, VectorOmega::new([1])).on_activity(|_| panic!("the observer's own bug"));
    let node = watched.transport(Tap::default()).start().await.unwrap();
    assert!(matches!(node.propose(0, "a".to_owned()).await, Err(Error::Crashed { .. })));
}

#[test]
fn dropping_the_last_handle_stops_the_process() {
    in_virtual_time(async {
        let tap = Tap::default();
        let node = builder(1, VectorOmega::new(1..=3)).transport(tap.clone()).start().await.unwrap();
        for (handle, is_last) in [(node.clone(), false), (node, true)] {
            drop(handle);
            sleep(ms(10)).await;
            assert_eq!(tap.is_released(), is_last);
        }
    });
}

#[test]
fn the_largest_values_cross_lossy_links_to_a_node_that_only_waits() {
    for protocol in protocols() {
        in_virtual_time(async {
            let net = Network::builder(3).link(Link::default().loss(0.2)).start().unwrap();
            let mut nodes = Vec::new();
            for id in 1..=3 {
                nodes.push(join(&net, id, protocol.clone()).await);
            }
            let value = "x".repeat(16 * 1024);
            let both = async { tokio::try_join!(nodes[1].propose(5, value.clone()), nodes[2].decision(5)) };
            let (proposed, learned) = timeout(ms(60_000), both).await.unwrap().unwrap();
            assert!(proposed.value == value && learned == proposed);
        });
    }
}

#[test]
fn nodes_with_different_parameters_refuse_each_other() {
    let (three, knowing) = (|| VectorOmega::new(1..=3), |f| Cup::new(ParticipantDetector::fixed(1..=3), f));
    let cases: [(Protocol, Protocol, _); 6] = [
        (three().into(), VectorOmega::new(1..=4).into(), "member list"),
        (three().into(), three().x(2).into(), "x"),
        (three().into(), three().crashes(0).into(), "number of crashes"),
        (three().into(), three().alpha(Alpha::Printed).into(), "alpha"),
        (QuorumOnly::new(1..=3).into(), QuorumOnly::new(1..=3).z(2).into(), "z"),
        (knowing(1).into(), knowing(0).into(), "number of crashes"),
    ];
    for (first, second, differing) in cases {
        in_virtual_time(async {
            let net = Network::builder(2).start().unwrap();
            let nodes = [join(&net, 1, first).await, join(&net, 2, second).await];
            let _ = timeout(ms(1_000), nodes[1].propose(0, "b".to_owned())).await;
            assert!(timeout(ms(5_000), nodes[0].propose(0, "a".to_owned())).await.is_err(), "{differing}");
            for node in nodes {
                let Ok(status) = node.status().await else { panic!("{differing}") };
                assert!(
                    matches!(status.alarms[..], [Alarm::SettingDiffers { setting, .. }] if setting == differing)
                );
                assert!(status.counters.dropped_refused > 0);
            }
        });
    }
}

#[test]
fn proposals_end_with_an_error_when_the_printed_alpha_is_out_of_rounds() {
    in_virtual_time(async {
        let net = Network::builder(10).disconnected().start().unwrap();
        let protocol = VectorOmega::new(1..=10).alpha(Alpha::Printed);
        let nodes = [join(&net, 9, protocol.clone()).await, join(&net, 10, protocol).await];
        // Alone they lead in rounds 9 and 10. At each meeting or parting, one outbids the other.
        let meetings = async {
            for change in [NetworkChange::Connect(8, 9), NetworkChange::Disconnect(8, 9)].iter().cycle() {
                sleep(ms(5_000)).await;
                net.apply(change.clone()).unwrap();
            }
        };
        let proposals = try_join_all(nodes.iter().map(|node| node.propose(0, "a".to_owned())));
        let (ended, _) = tokio::join!(timeout(ms(60_000), proposals), timeout(ms(60_000), meetings));
        assert!(matches!(ended, Ok(Err(Error::RoundLimit { instance: 0, .. }))), "{ended:?}");
    });
}

/// A transport must not alter frames, so nothing is promised of the values. But nothing may panic.
#[test]
fn damaged_frames_cause_no_panic() {
    for (seed, protocol) in (0..30).zip(protocols().into_iter().cycle()) {
        in_virtual_time(async {
            let (mut random, taps) = (ChaCha8Rng::seed_from_u64(seed), [(); 3].map(|()| Tap::default()));
            let mut nodes = Vec::new();
            for (id, tap) in (1..).zip(&taps) {
                nodes.push(builder(id, protocol.clone()).transport(tap.clone()).start().await.unwrap());
            }
            for instance in 0..40 {
                let _ = timeout(ms(10), nodes[instance % 3].propose(instance as u64, "a".to_owned())).await;
                for frame in taps.iter().flat_map(|tap| std::mem::take(&mut *tap.sent.lock().unwrap())) {
                    let mut damaged = frame.to_vec();
                    // Damage to a tag makes a namesake, which soon stops a node, so it is kept rare.
                    let place =
                        frame.len() - 1 - random.random_range(0..if seed < 6 { frame.len() } else { 6 });
                    damaged[place] = *[0, 1, 2, 0x7f, 0xff, random.random()].choose(&mut random).unwrap();
                    for tap in &taps {
                        tap.deliver(damaged.clone().into());
                        tap.deliver(frame.clone());
                    }
                }
            }
            for node in nodes {
                match node.status().await {
                    Ok(status) => assert!(status.counters.dropped_malformed > 0, "seed {seed}"),
                    Err(error) => assert!(!matches!(error, Error::Crashed { .. }), "seed {seed}"),
                }
            }
        });
    }
}
