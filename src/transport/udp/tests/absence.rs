//! What addresses with nobody at them cost.

use super::*;
use crate::transport::udp::outlet::{Outlet, Path, Queue};

/// The datagrams that went to any of `hosts` since the log was cleared.
fn sent_to(net: &Net, hosts: impl std::ops::RangeBounds<u16>) -> usize {
    net.log.iter().filter(|sent| hosts.contains(&sent.to)).count()
}

#[test]
fn ports_that_a_node_has_left_get_nothing_and_are_forgotten() {
    let mut net = Net::seeded(2);
    for port in 100..400 {
        net.hosts.remove(&(port - 1));
        net.now += Duration::from_millis(10);
        net.start(port, 3, &[1]);
    }
    net.pass(7);
    net.log.clear();
    net.pass(60);
    net.assert_full_mesh();
    assert_eq!(sent_to(&net, 100..399), 0);
    assert!(net.hosts.values().all(|host| host.table_lens().1 == 2));
}

#[test]
fn nodes_that_left_for_good_get_no_frames_and_few_pings() {
    let mut net = Net::seeded(30);
    net.hosts.retain(|&host, _| host <= 2);
    for _ in 0..10 {
        net.send(1, None);
        net.pass(1);
    }
    assert_eq!(net.send(1, None).0, [2]);
    net.hosts.remove(&2);
    net.pass(1000);
    net.log.clear();
    net.pass(100);
    assert_eq!(sent_to(&net, 2..), 100, "one ping a tick for all of them");
}

#[test]
fn a_short_outage_heals_at_once_though_many_left_long_ago() {
    let mut net = Net::seeded(30);
    net.hosts.retain(|&host, _| host > 27);
    net.pass(1000);
    net.down = true;
    net.pass(20);
    assert_eq!(net.send(28, None).0, [1], "all are lost, and only the seed gets frames");
    net.down = false;
    net.pass(2);
    assert_eq!(net.send(28, None).1, [29, 30]);
}

#[test]
fn a_namesake_that_ran_at_the_same_time_is_not_forgotten() {
    let mut net = Net::default();
    [(1, 1), (2, 7), (3, 7)].into_iter().for_each(|(host, id)| net.start(host, id, &[1]));
    net.pass(5);
    net.hosts.remove(&2);
    net.pass(60);
    assert_eq!(net.hosts[&1].table_lens().1, 2);
}

#[test]
fn silent_seeds_together_cost_a_busy_node_no_more_than_two_peers() {
    let mut net = Net::default();
    net.start(1, 1, &[]);
    net.start(2, 2, &Vec::from_iter((100..355).chain([1])));
    net.pass(1);
    net.log.clear();
    for _ in 0..1000 {
        assert_eq!(net.send(2, None).1, [1]);
    }
    assert!(sent_to(&net, 100..) <= 2 * 1000 + 256);
}

#[test]
fn a_one_way_link_to_a_seed_carries_every_frame() {
    let mut net = Net::default();
    net.start(2, 2, &[1]);
    assert!((0..1000).all(|_| net.send(2, None).0 == [1]));
}

/// Keeps the queues of the datagrams that were sent.
#[derive(Debug, Default)]
struct Queues {
    sent: Vec<(Vec<u8>, u16, Queue)>,
    congested: bool,
}

impl Outlet for Queues {
    fn send(&mut self, datagram: &[u8], path: Path, queue: Queue) {
        self.sent.push((datagram.to_vec(), path.remote.port(), queue));
    }

    fn is_congested(&self) -> bool {
        self.congested
    }

    fn reaches(&self, _: SocketAddr) -> bool {
        true
    }
}

#[test]
fn the_main_buffer_is_kept_for_addresses_that_answer() {
    let mut sender = Endpoint::new(NodeId(1), [0; 8], sealed(1), None, Queues::default()).unwrap();
    let mut peer = endpoint(2, sealed(1));
    sender.set_seeds([at(2), at(3)], Duration::ZERO);
    while !sender.outlet.sent.is_empty() {
        for (mut datagram, ..) in mem::take(&mut sender.outlet.sent).into_iter().filter(|sent| sent.1 == 2) {
            peer.receive(&mut datagram, at(1).into(), Duration::ZERO).unwrap();
        }
        for (mut datagram, _) in mem::take(&mut peer.outlet) {
            sender.receive(&mut datagram, at(2).into(), Duration::ZERO).unwrap();
        }
    }
    let mut queues_at = |millis, congested| {
        sender.outlet = Queues { sent: Vec::new(), congested };
        sender.broadcast(b"frame", Duration::from_millis(millis));
        let mut queues = Vec::from_iter(sender.outlet.sent.iter().map(|&(_, to, queue)| (to, queue)));
        queues.sort_by_key(|&(to, _)| to);
        queues
    };
    let (trusted, doubted) =
        ([(2, Queue::Main), (3, Queue::Spare)], [(2, Queue::Search), (2, Queue::Spare), (3, Queue::Spare)]);
    assert_eq!(queues_at(0, true), trusted, "it was heard a moment ago");
    assert_eq!(queues_at(500, false), trusted, "there is room");
    assert_eq!(queues_at(600, true), doubted, "it may be what fills the buffer");
    assert_eq!(queues_at(2000, false), doubted, "its answer is overdue");
}
