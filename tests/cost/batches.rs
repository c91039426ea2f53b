//! `Node::propose_all`: what it saves, and that it promises what single calls do.

use futures::join;
use kset::sim::{NetworkChange, in_virtual_time};
use kset::storage::MemoryStorage;
use kset::{Decision, Error, Node, Quorum};
use tokio::time::{Instant, sleep, timeout};

use crate::cluster::{Cluster, SECOND};

fn pairs(decisions: Result<Vec<Decision<u64>>, Error>) -> Vec<(u64, u64)> {
    decisions.unwrap().into_iter().map(|decision| (decision.instance, decision.value)).collect()
}

#[test]
fn a_window_takes_the_delays_and_messages_of_one_decision() {
    in_virtual_time(async {
        let cluster = Cluster::of_five().await;
        let window: Vec<_> = (1..=256).map(|instance| (instance, instance * 7)).collect();
        let (before, start) = (cluster.network.traffic().await.unwrap().messages, Instant::now());
        assert_eq!(pairs(cluster.nodes[0].propose_all(window.clone()).await), window);
        assert_eq!(start.elapsed().as_millis(), 2);
        cluster.nodes[4].decision(256).await.unwrap();
        assert_eq!(cluster.network.traffic().await.unwrap().messages - before, 12);
    });
}

#[test]
fn decisions_come_in_the_order_given_and_the_first_proposal_counts() {
    in_virtual_time(async {
        let node = &Cluster::of_five().await.nodes[2];
        node.propose(5, 50).await.unwrap();
        let given = [(4, 1), (5, 2), (6, 3), (u64::MAX, 4), (4, 5), (3, 6)];
        let decided = [(4, 1), (5, 50), (6, 3), (u64::MAX, 4), (4, 1), (3, 6)];
        assert_eq!(pairs(node.propose_all(given).await), decided);
        assert_eq!(pairs(node.propose_all(given).await), decided);
        assert_eq!(pairs(node.propose_all([]).await), []);
    });
}

#[test]
fn rival_calls_longer_than_the_limit_of_open_proposals_agree() {
    in_virtual_time(async {
        let nodes = Cluster::of_five().await.nodes;
        let call = |node: usize| nodes[node].propose_all((1..10_000).map(move |i| (i, i * 10 + node as u64)));
        let (first, second, again) = join!(call(0), call(1), call(1));
        let first = pairs(first);
        assert!(first.len() == 9999 && first.iter().all(|(instance, value)| value - instance * 10 < 2));
        assert!(first == pairs(second) && first == pairs(again));
    });
}

#[test]
fn retiring_ends_a_call_and_gives_all_its_room_back() {
    in_virtual_time(async {
        let Cluster { network, nodes, .. } = Cluster::of_five().await;
        let node = &nodes[4];
        network.apply(NetworkChange::Leave(4)).unwrap();
        let propose = |first: u64| node.propose_all((first..first + 5000).map(|i| (i, i)));
        assert!(timeout(SECOND, propose(64)).await.is_err());
        assert_eq!(node.status().await.unwrap().undecided, 4096);

        let retire = async {
            sleep(SECOND).await;
            node.retire_below(10_000).await.unwrap();
        };
        let (ended, ()) = join!(propose(100), retire);
        assert!(matches!(ended, Err(Error::Retired { instance: 100, floor: 10_000, .. })));
        assert!(timeout(SECOND, propose(12_800)).await.is_err());
        assert_eq!(node.status().await.unwrap().undecided, 4096);
    });
}

#[test]
fn one_value_that_is_too_large_proposes_none() {
    in_virtual_time(async {
        let network = kset::sim::Network::builder(1).start().unwrap();
        let builder = Node::<String>::builder(1).quorum(Quorum::at_most(1)).transport(network.endpoint(0));
        let node = builder.storage(MemoryStorage::new()).start().await.unwrap();
        let refused = node.propose_all([(0, "first".to_owned()), (100, "x".repeat(20_000))]).await;
        assert!(matches!(refused, Err(Error::ValueTooLarge { .. })));
        assert_eq!(node.propose(0, "second".to_owned()).await.unwrap().value, "second");
    });
}
