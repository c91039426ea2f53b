//! Old datagrams, sent again from elsewhere.

use super::*;
use crate::transport::udp::endpoint::{MAX_PEERS, MAX_PROBES};

const ELSEWHERE: u16 = 666;

fn recorded() -> (Net, Vec<Sent>) {
    let mut net = Net::seeded(3);
    net.pass(10);
    net.assert_full_mesh();
    let recording = net.log.clone();
    (net, recording)
}

fn replay(net: &mut Net, recording: &[Sent], from: u16) {
    for sent in recording {
        for to in 1..=3 {
            net.inject(&Sent { from, to, ..sent.clone() });
        }
        net.settle();
    }
}

#[test]
fn a_repeated_datagram_is_dropped_and_not_answered() {
    let (mut net, recording) = recorded();
    let between: Vec<_> = recording.iter().filter(|sent| sent.from != sent.to).collect();
    between.iter().for_each(|&sent| net.inject(&Sent { from: ELSEWHERE, ..sent.clone() }));
    net.settle();
    assert_eq!(net.dropped, vec![DropReason::Replayed; between.len()]);
    assert_eq!((net.log.len(), net.delivered.len()), (recording.len(), 0));
}

#[test]
fn a_recording_redirects_nobody_whoever_has_restarted() {
    for restarted in [&[][..], &[1], &[2], &[1, 2], &[1, 2, 3]] {
        // The source may be forged to be a real peer's.
        for source in [ELSEWHERE, 3] {
            let (mut net, recording) = recorded();
            for &host in restarted {
                net.hosts.insert(host, endpoint(host.into(), sealed(1)));
            }
            for _ in 0..5 {
                replay(&mut net, &recording, source);
                net.hosts.values_mut().for_each(|host| host.set_seeds([at(1)], net.now));
                net.pass(1);
                assert!(!net.send(1, None).0.contains(&ELSEWHERE));
            }
            net.assert_full_mesh();
            assert_eq!(net.send(1, Some(2)).0, [2]);
            assert_eq!(net.send(2, Some(1)).0, [1]);
        }
    }
}

#[test]
fn a_live_relay_cannot_take_a_route_that_works() {
    let mut net = Net::seeded(2);
    for _ in 0..50 {
        // The relay wins the race with each frame, and passes on whatever it is sent.
        let sender = net.hosts.get_mut(&2).unwrap();
        sender.broadcast(b"frame", net.now);
        let datagram = sender.outlet[0].0.clone();
        let mut seen = net.log.len();
        net.inject(&Sent { from: ELSEWHERE, to: 1, datagram });
        net.settle();
        while let Some(sent) = net.log.get(seen).cloned() {
            seen += 1;
            if sent.to == ELSEWHERE {
                net.inject(&Sent { from: ELSEWHERE, to: 3 - sent.from, ..sent });
                net.settle();
            }
        }
        assert_eq!(net.send(1, Some(2)).0, [2]);
        net.pass(1);
    }
    assert!(net.log.iter().any(|sent| sent.to == ELSEWHERE));
}

#[test]
fn a_flood_of_old_sessions_fills_no_table_and_pushes_out_no_peer() {
    let mut net = Net::seeded(2);
    for visitor in 0..3000 {
        let mut gone = endpoint(visitor.into(), sealed(1));
        gone.set_seeds([at(1)], net.now);
        net.inject(&Sent { from: 1000 + visitor, to: 1, datagram: gone.outlet.remove(0).0 });
    }
    net.settle();
    assert_eq!(net.hosts[&1].table_lens(), (MAX_PEERS + 1, 1, MAX_PROBES));
    net.assert_full_mesh();
}

#[test]
fn visitors_that_answer_fill_no_table_either() {
    let mut net = Net::seeded(1);
    for visitor in 2..1200 {
        net.start(visitor, visitor.into(), &[1]);
        net.hosts.remove(&visitor);
    }
    assert_eq!(net.hosts[&1].table_lens().1, MAX_PEERS);
}
