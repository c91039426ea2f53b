use std::time::Duration;

use bytes::Bytes;
use tokio::sync::mpsc::Receiver;
use tokio::time::{Instant, sleep, timeout};

use super::NetworkChange::*;
use super::*;
use crate::base::id::NodeId;
use crate::sim::in_virtual_time;
use crate::transport::{Inbox, Transport};

const MS: Duration = Duration::from_millis(1);

struct Radio(Endpoint, Receiver<Bytes>);

impl Radio {
    fn on(network: &Network, node: usize, id: u64) -> Self {
        let (mut endpoint, (inbox, frames, _)) = (network.endpoint(node), Inbox::channel());
        endpoint.start(NodeId(id), inbox).unwrap();
        Self(endpoint, frames)
    }

    fn heard(&mut self) -> Vec<Bytes> {
        std::iter::from_fn(|| self.1.try_recv().ok()).collect()
    }
}

fn radios(network: &Network, ids: &[u64]) -> Vec<Radio> {
    ids.iter().enumerate().map(|(node, &id)| Radio::on(network, node, id)).collect()
}

/// Everyone broadcasts its index. Returns whom each one heard.
async fn roll_call(radios: &mut [Radio]) -> Vec<Vec<u8>> {
    (0..).zip(&mut *radios).for_each(|(index, radio)| radio.0.broadcast(vec![index].into()));
    sleep(10 * MS).await;
    radios.iter_mut().map(|radio| radio.heard().concat()).collect()
}

fn steady() -> Link {
    Link::default().jitter(Duration::ZERO)
}

#[test]
fn frames_follow_splits_cuts_and_absence() {
    in_virtual_time(async {
        let network = Network::builder(3).link(steady()).start().unwrap();
        let mut radios = radios(&network, &[1, 2, 3]);
        let steps: [(_, [&[u8]; 3]); 9] = [
            (Heal, [&[1, 2], &[0, 2], &[0, 1]]),
            (Split(vec![vec![2]]), [&[1], &[0], &[]]),
            (Cut(0, 1), [&[1], &[], &[]]),
            (Disconnect(0, 2), [&[1], &[], &[]]),
            (Heal, [&[1], &[0, 2], &[1]]),
            (ConnectOneWay(2, 0), [&[1, 2], &[0, 2], &[1]]),
            (Leave(1), [&[2], &[], &[]]),
            (DisconnectOneWay(1, 2), [&[2], &[], &[]]),
            (Join(1), [&[1, 2], &[0, 2], &[]]),
        ];
        for (change, heard) in steps {
            network.apply(change.clone()).unwrap();
            assert_eq!(roll_call(&mut radios).await, heard, "after {change:?}");
        }
    });
}

#[test]
fn a_frame_for_one_id_reaches_its_holders_in_range() {
    for (builder, heard) in
        [(Network::builder(5), [0, 1, 1, 0, 0]), (Network::builder(5).broadcast_only(), [0, 1, 1, 1, 0])]
    {
        in_virtual_time(async {
            let network = builder.start().unwrap();
            let mut radios = radios(&network, &[1, 7, 7, 2, 7]);
            network.apply(Leave(4)).unwrap();
            radios[0].0.send_to(NodeId(7), vec![0; 10].into());
            sleep(10 * MS).await;
            assert_eq!(radios.iter_mut().map(|radio| radio.heard().len()).collect::<Vec<_>>(), heard);
            let (traffic, messages) = (network.traffic().await.unwrap(), heard.iter().sum::<usize>() as u64);
            assert_eq!((traffic.frames, traffic.messages, traffic.bytes), (1, messages, 10 * messages));
        });
    }
}

#[test]
fn a_link_has_its_own_latency_and_loses_what_is_under_way_when_it_drops() {
    in_virtual_time(async {
        let network = Network::builder(2).link(steady()).start().unwrap();
        let mut radios = radios(&network, &[1, 2]);
        network.apply(OneLink(0, 1, steady().latency(250 * MS))).unwrap();
        for (from, delay) in [(0, 250 * MS), (1, MS)] {
            let sent = Instant::now();
            radios[from].0.broadcast(Bytes::new());
            radios[1 - from].1.recv().await.unwrap();
            assert_eq!(sent.elapsed(), delay);
        }
        radios[0].0.broadcast(Bytes::new());
        sleep(249 * MS).await;
        network.apply(Disconnect(0, 1)).unwrap();
        sleep(10 * MS).await;
        assert_eq!((radios[1].heard().len(), network.traffic().await.unwrap().lost), (0, 1));
    });
}

fn numbers_across(link: Link, seed: u64) -> Vec<u16> {
    in_virtual_time(async {
        let network = Network::builder(2).link(link).seed(seed).start().unwrap();
        let mut radios = radios(&network, &[1, 2]);
        (0..2000_u16).for_each(|number| radios[0].0.broadcast(number.to_be_bytes().to_vec().into()));
        sleep(link.longest_delay() + MS).await;
        radios[1].heard().iter().map(|frame| u16::from_be_bytes([frame[0], frame[1]])).collect()
    })
}

#[test]
fn loss_duplication_and_reordering_come_at_their_rates_and_repeat_with_the_seed() {
    assert!(numbers_across(steady(), 1).into_iter().eq(0..2000));
    assert!((1330..1470).contains(&numbers_across(steady().loss(0.3), 1).len()));
    assert!((2530..2670).contains(&numbers_across(steady().duplication(0.3), 1).len()));
    let shuffled = numbers_across(steady().reordering(0.3), 1);
    let on_time = shuffled.windows(2).take_while(|pair| pair[0] < pair[1]).count();
    assert!(shuffled.len() == 2000 && (1330..1470).contains(&on_time), "{on_time} on time");

    let rough = Link::default().loss(0.1).duplication(0.1).reordering(0.1);
    assert_eq!(numbers_across(rough, 5), numbers_across(rough, 5));
    assert_ne!(numbers_across(rough, 5), numbers_across(rough, 6));
}

#[test]
fn long_frames_are_dropped_and_a_new_endpoint_outlives_the_old() {
    in_virtual_time(async {
        let network = Network::builder(2).max_frame_len(256).start().unwrap();
        let mut radios = radios(&network, &[1, 2]);
        radios[1] = Radio::on(&network, 1, 2);
        radios[0].0.broadcast(vec![0; 256].into());
        radios[0].0.broadcast(vec![0; 257].into());
        sleep(10 * MS).await;
        assert_eq!((radios[1].heard().len(), network.traffic().await.unwrap().oversized), (1, 1));
    });
}

#[test]
fn impossible_settings_are_named() {
    let builders = [
        (Network::builder(0), "nodes"),
        (Network::builder(usize::MAX), "nodes"),
        (Network::builder(2).max_frame_len(10), "max_frame_len"),
        (Network::builder(2).link(steady().loss(f64::NAN)), "loss"),
        (Network::builder(2).link(steady().latency(Duration::ZERO)), "latency"),
        (Network::builder(2).link(steady().jitter(Duration::MAX)), "jitter"),
    ];
    for (builder, setting) in builders {
        assert!(matches!(builder.start(), Err(Error::Config(error)) if error.setting() == setting));
    }
    let network = Network::builder(2).start().unwrap();
    for change in
        [Leave(2), Connect(1, 1), Cut(0, 9), Split(vec![vec![0], vec![0]]), AllLinks(steady().loss(2.0))]
    {
        assert!(network.apply(change.clone()).is_err(), "{change:?}");
    }
    assert!(network.endpoint(2).start(NodeId(1), Inbox::channel().0).is_err());
}

async fn carries_a_frame_in_real_time_and_then_ends() {
    let network = Network::builder(2).link(steady().latency(20 * MS)).start().unwrap();
    let (mut radios, sent) = (radios(&network, &[1, 2]), std::time::Instant::now());
    radios[0].0.broadcast(vec![9].into());
    assert_eq!(timeout(30_000 * MS, radios[1].1.recv()).await.unwrap().unwrap(), [9][..]);
    assert!(sent.elapsed() >= 19 * MS);

    let actor = network.0.actor.downgrade();
    let (inbox, mut frames, _) = Inbox::channel();
    let listener = actor::Listener { id: NodeId(1), inbox, serial: u64::MAX };
    network.0.actor.do_send(actor::Attach { node: 0, listener });
    drop((network, radios));
    // No endpoint detaches that inbox, so it closes only when the actor is dropped.
    assert_eq!(timeout(30_000 * MS, frames.recv()).await, Ok(None));
    // On a thread of its own, the mailbox may outlast the actor by a moment.
    let mailbox_dropped = async {
        while actor.upgrade().is_some() {
            tokio::time::sleep(MS).await;
        }
    };
    timeout(30_000 * MS, mailbox_dropped).await.unwrap();
}

#[actix::test]
async fn runs_on_the_callers_actix_system() {
    carries_a_frame_in_real_time_and_then_ends().await;
}

#[tokio::test]
async fn runs_under_plain_tokio() {
    carries_a_frame_in_real_time_and_then_ends().await;
}

/// Nodes 0 and 1 each broadcast five frames that take 10 ms. Returns how many node 2 has heard after 35 ms
/// and in the end, and the traffic.
fn burst(network: NetworkBuilder) -> (usize, usize, Traffic) {
    in_virtual_time(async {
        let link = steady().rate(Rate::bytes_a_second(10_000)).queue(30 * MS);
        let network = network.link(link).start().unwrap();
        let mut radios = radios(&network, &[1, 2, 3]);
        (0..10).for_each(|turn| radios[turn % 2].0.broadcast(vec![0; 100].into()));
        sleep(35 * MS).await;
        let early = radios[2].heard().len();
        sleep(100 * MS).await;
        (early, early + radios[2].heard().len(), network.traffic().await.unwrap())
    })
}

#[test]
fn frames_wait_for_their_link_or_for_the_whole_channel_and_a_full_queue_drops_them() {
    let (early, all, traffic) = burst(Network::builder(3));
    assert_eq!((early, all, traffic.congested, traffic.airtime), (6, 8, 4, 160 * MS));
    let (early, all, traffic) = burst(Network::builder(3).shared_channel());
    assert_eq!((early, all, traffic.congested, traffic.airtime), (3, 4, 12, 40 * MS));
}
