//! Finding peers, losing them, and finding them again.

use super::*;
use crate::transport::udp::message::{Header, Session};

#[test]
fn one_seed_is_enough_and_is_not_needed_afterwards() {
    let mut net = Net::seeded(40);
    net.assert_full_mesh();
    assert_eq!(net.send(7, Some(9)), (vec![9], vec![9]));
    net.hosts.remove(&1);
    net.pass(300);
    assert_eq!(net.send(2, None).1, (3..=40).collect::<Vec<_>>());
    assert_eq!(net.dropped, []);
}

#[test]
fn an_idle_node_sends_no_more_in_a_large_cluster() {
    for count in [3, 40] {
        let mut net = Net::seeded(count);
        net.log.clear();
        net.pass(60);
        let bytes: usize = net.log.iter().map(|sent| sent.datagram.len()).sum();
        assert!(bytes / usize::from(count) / 60 < 300, "{bytes} bytes among {count}");
    }
}

#[test]
fn a_seed_is_tried_for_ever_and_gets_frames_before_it_answers() {
    let mut net = Net::default();
    net.start(2, 2, &[1]);
    net.pass(5000);
    assert_eq!(net.send(2, Some(1)).0, [1]);
    net.start(1, 1, &[]);
    net.pass(1);
    net.assert_full_mesh();
}

#[test]
fn peers_meet_again_after_a_long_partition_with_their_seed_gone() {
    let mut net = Net::seeded(4);
    net.hosts.remove(&1);
    net.down = true;
    net.pass(3600);
    assert_eq!(net.send(2, None).0, [1], "silent peers get no frames");
    net.start(3, 3, &[]);
    net.down = false;
    net.pass(5);
    assert_eq!(net.send(2, None).1, [3, 4]);
    assert_eq!(net.send(3, None).1, [2, 4]);
}

#[test]
fn processes_that_share_an_id_all_hear() {
    let mut net = Net::default();
    [(1, 7), (2, 7), (3, 7), (4, 8)].into_iter().for_each(|(host, id)| net.start(host, id, &[1]));
    net.assert_full_mesh();
    assert_eq!(net.send(1, Some(7)).1, [2, 3]);
}

#[test]
fn a_peer_that_moves_is_followed() {
    let mut net = Net::seeded(2);
    let moved = net.hosts.remove(&2).unwrap();
    net.hosts.insert(9, moved);
    net.pass(4);
    assert_eq!(net.send(1, Some(2)), (vec![9], vec![9]));
}

#[test]
fn a_seed_that_answers_from_another_address_gets_each_frame_once() {
    let mut net = Net { aliases: [(11, 1)].into(), ..Net::default() };
    net.start(1, 1, &[11]);
    net.start(2, 2, &[11]);
    net.pass(100);
    net.assert_full_mesh();
}

#[test]
fn restarts_leave_one_route() {
    let mut net = Net::seeded(2);
    (0..1500).for_each(|_| net.start(2, 2, &[1]));
    assert_eq!(net.hosts[&1].table_lens().1, 1);
    net.assert_full_mesh();
}

#[test]
fn peers_meet_over_a_round_trip_of_any_length_up_to_minutes() {
    for one_way in [1, 6, 20, 100] {
        let mut net = Net { delay: Duration::from_secs(one_way), ..Net::default() };
        net.start(1, 1, &[]);
        net.start(2, 2, &[1]);
        net.pass(4 * one_way as u32 + 5);
        for _ in 0..50 {
            assert_eq!(net.send(1, Some(2)).0, [2], "at {:?} with {one_way} s each way", net.now);
            net.pass(10);
        }
    }
}

#[test]
fn peers_that_restart_meet_at_the_addresses_that_they_remember() {
    let mut net = Net::seeded(3);
    let remembered = net.hosts.get_mut(&2).unwrap().changed_addresses().unwrap();
    net.hosts.clear();
    net.start(2, 2, &[1]);
    net.hosts.get_mut(&2).unwrap().remember(remembered, net.now);
    net.pass(600);
    assert_eq!(net.send(2, None).0, [1], "only the seed gets frames");
    net.start(3, 3, &[1]);
    net.pass(1);
    assert_eq!((net.send(2, None).1, net.send(3, None).1), (vec![3], vec![2]));

    // A peer that is still away is not forgotten.
    let remembered = net.hosts.get_mut(&2).unwrap().changed_addresses().unwrap();
    assert_eq!(Vec::from_iter(remembered.iter().map(|entry| entry.address)), [at(3), at(1)]);
}

#[test]
fn another_cluster_under_the_same_key_learns_no_address() {
    let mut net = Net::seeded(2);
    let mut stranger = Endpoint::new(NodeId(3), [9; 8], sealed(1), None, Vec::new()).unwrap();
    stranger.set_seeds([at(1)], net.now);
    net.hosts.insert(3, stranger);
    net.pass(5);
    assert!(net.log.iter().all(|sent| sent.to != 3));
    assert_eq!(net.dropped, [DropReason::Foreign; 6]);
}

#[test]
fn addresses_that_name_no_remote_host_are_not_tried() {
    let told = ["127.0.0.1:5", "0.0.0.0:5", "239.0.0.1:5", "255.255.255.255:5", "[fe80::1]:5", "192.0.2.9:5"];
    let peers = told.map(|address| (Session([2; 8]), address.parse().unwrap())).into();
    let header =
        Header { label: [0; 8], session: Session([1; 8]), id: NodeId(2), number: 1, to_group: false };
    let mut receiver = endpoint(1, sealed(1));
    let mut datagram = sealed(1).wrap(&message::encode(&header, &Body::Peers(peers))).unwrap();
    receiver.receive(&mut datagram, at(2).into(), Duration::ZERO).unwrap();
    let pinged: Vec<_> = receiver.outlet.iter().map(|(_, to)| to.to_string()).collect();
    assert_eq!(pinged, ["192.0.2.9:5", "192.0.2.1:2"]);
}
