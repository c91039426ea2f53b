//! Loads that fill a node's tables at their real size, and crash loops. All is decided afterwards.

use std::time::Duration;

use futures::future::try_join_all;
use kset::sim::{Link, Network, NetworkChange, in_virtual_time};
use kset::{Instance, Quorum, Timing};
use tokio::time::{Instant, sleep, timeout};

use crate::fleet::{Fleet, MILLISECOND, Node, SECOND};

fn long_value(instance: Instance, len: usize) -> String {
    format!("{instance:>len$}")
}

/// Hands `node` the proposals, and does not wait for decisions.
async fn submit(node: &Node, proposals: impl Iterator<Item = (Instance, String)>) {
    timeout(MILLISECOND, node.propose_all(proposals)).await.expect_err("nothing can be decided yet");
}

/// Fails unless `node` has made `count` decisions within `limit`.
async fn assert_decides(node: &Node, count: u64, limit: Duration) {
    let began = Instant::now();
    while let decided = node.status().await.unwrap().counters.decisions
        && decided < count
    {
        assert!(began.elapsed() < limit, "{decided} of {count} were decided in {limit:?}");
        sleep(SECOND).await;
    }
    println!("{count} decisions took {:?}", began.elapsed());
}

#[test]
fn a_relay_that_is_full_of_long_proposals_still_carries_steps_and_votes() {
    in_virtual_time(async {
        let fleet = Fleet::new(Quorum::anchors([1, 2]));
        fleet.apply(NetworkChange::Disconnect(1, 2));
        fleet.start([1, 3]).await;
        submit(&fleet.node(1), (0..4096).map(|instance| (instance, long_value(instance, 16 * 1024)))).await;
        sleep(300 * SECOND).await;
        fleet.start([2]).await;
        assert_decides(&fleet.node(1), 4096, 900 * SECOND).await;
    });
}

#[test]
fn proposals_that_found_no_room_in_the_driver_are_taken_up_later() {
    in_virtual_time(async {
        let fleet = Fleet::new(Quorum::anchors([1, 2, 3]));
        let links = || (1..=3).flat_map(|anchor| (1..=8).map(move |other| (anchor, other)));
        links()
            .filter(|(a, b)| a != b)
            .for_each(|(anchor, other)| fleet.apply(NetworkChange::Cut(anchor, other)));
        fleet.start(1..=8).await;
        for client in 4..=8 {
            let instances = (0..4096).map(|number| (number * 5 + client) * 1000);
            submit(&fleet.node(client), instances.map(|instance| (instance, "x".to_owned()))).await;
        }
        sleep(SECOND).await;
        fleet.apply(NetworkChange::Heal);
        assert_decides(&fleet.node(4), 5 * 4096, 120 * SECOND).await;
    });
}

#[test]
fn long_values_on_a_lossy_network_take_time_in_proportion_to_their_number() {
    for count in [200, 600] {
        in_virtual_time(async {
            let network = Network::builder(4).max_frame_len(1200).link(Link::default().loss(0.3));
            let fleet = Fleet::on(network, Quorum::at_most(3));
            fleet.start(1..=3).await;
            let propose = |instance| fleet.propose_value(2, instance, long_value(instance, 16_000));
            let (began, limit) = (Instant::now(), 200 * MILLISECOND * count as u32);
            timeout(limit, try_join_all((0..count).map(propose))).await.expect("it took too long").unwrap();
            println!("{count} values took {:?}", began.elapsed());
        });
    }
}

#[test]
fn a_leader_in_a_crash_loop_does_not_drive_the_round_up() {
    in_virtual_time(async {
        let link = Link::default().latency(100 * MILLISECOND);
        let fleet = Fleet::on(Network::builder(3).link(link), Quorum::at_most(17).k(8));
        let start = |id| fleet.launch(fleet.builder(id).timing(Timing::wan()));
        start(2).await;
        for _ in 0..20 {
            start(1).await;
            let _ = timeout(2 * SECOND, fleet.propose(1, 0)).await;
            fleet.crash([1]).await;
        }
        start(1).await;
        timeout(120 * SECOND, fleet.propose(1, 0)).await.expect("it is still undecided").unwrap();
        assert!(fleet.status(1).await.highest_round <= 3);
    });
}
