//! Multicast that passes, never passes, or stops passing.

use super::*;

/// The retry time of `Timing::lan`.
const RETRY: Duration = Duration::from_millis(20);

/// Hosts 1 to `count`, which have only the group.
fn join(net: &mut Net, count: u16) {
    for host in 1..=count {
        let endpoint = Endpoint::new(NodeId(host.into()), [0; 8], sealed(1), Some(at(GROUP)), vec![]);
        net.hosts.insert(host, endpoint.unwrap());
    }
}

/// The retries that it takes until a broadcast of `from` reaches `to`.
fn retries_until_heard(net: &mut Net, from: u16, to: u16) -> Option<usize> {
    (0..100).position(|_| {
        net.now += RETRY;
        net.send(from, None).1.contains(&to)
    })
}

#[test]
fn a_group_needs_no_seeds_and_unicast_serves_whom_it_misses() {
    let mut net = Net { off_group: vec![4], ..Net::default() };
    join(&mut net, 4);
    for ticks in [1, 200] {
        net.pass(ticks);
        assert_eq!(net.send(1, None), (vec![4, GROUP], vec![2, 3, 4]));
        assert_eq!(net.send(4, None), (vec![GROUP], vec![1, 2, 3]));
        assert_eq!(net.send(1, Some(2)), (vec![2], vec![2]));
    }
    assert_eq!(net.dropped, []);
}

#[test]
fn unicast_takes_over_within_a_few_retries_and_gives_way_again() {
    for (off_group, muted) in
        [(vec![1, 2, 3], vec![]), (vec![2], vec![]), (vec![1], vec![]), (vec![], vec![1])]
    {
        let mut net = Net::default();
        join(&mut net, 3);
        net.pass(10);
        net.off_group = off_group;
        net.muted = muted;
        // A request and its answer.
        let retries =
            retries_until_heard(&mut net, 1, 2).unwrap() + retries_until_heard(&mut net, 2, 1).unwrap();
        assert!(retries <= 3, "{retries} with {:?} deaf and {:?} muted", net.off_group, net.muted);
        net.pass(5);
        assert!(net.hosts.values().any(|host| host.is_multicast_blocked(net.now)));

        net.off_group = vec![];
        net.muted = vec![];
        net.pass(2);
        for host in 1..=3 {
            assert_eq!(net.send(host, None).0, [GROUP]);
            assert!(!net.hosts[&host].is_multicast_blocked(net.now));
        }
    }
}

#[test]
fn listeners_that_say_nothing_are_checked_at_a_bounded_rate_and_stay_on_the_group() {
    for count in [3, 30] {
        let mut net = Net::default();
        join(&mut net, count);
        net.pass(10);
        net.log.clear();
        for _ in 0..500 {
            net.now += RETRY;
            assert_eq!(net.send(1, None).0, [GROUP]);
        }
        let others = net.log.iter().filter(|sent| !holds_frame(&sent.datagram)).count();
        assert!(others <= 2 * (40 * 10 + usize::from(count)), "{others} in 10 s among {count}");
    }
}

#[test]
fn a_peer_that_is_switched_off_is_not_blamed_on_the_group() {
    let mut net = Net::default();
    join(&mut net, 3);
    net.pass(10);
    net.hosts.remove(&3);
    assert_eq!(retries_until_heard(&mut net, 1, 3), None);
    for _ in 0..10 {
        net.pass(1);
        assert!(!net.hosts[&1].is_multicast_blocked(net.now));
    }
    assert_eq!(net.send(1, None).0, [GROUP]);
}
