//! An application's own nodes on the simulated network, under the usual runtimes.

use futures::future::try_join_all;
use kset::sim::{Link, Network, NetworkChange, Scenario};
use kset::storage::MemoryStorage;
use kset::{Node, Quorum};
use tokio::time::timeout;

use crate::ms;

async fn two_halves_decide_two_values() {
    let network = Network::builder(4).link(Link::default().loss(0.1)).start().unwrap();
    network.apply(NetworkChange::Split(vec![vec![0, 1]])).unwrap();
    let start = |index: usize| {
        let node = Node::<usize>::builder(index as u64).quorum(Quorum::at_most(4).k(2));
        node.transport(network.endpoint(index)).storage(MemoryStorage::new()).start()
    };
    let nodes = try_join_all((0..4).map(start)).await.unwrap();
    let proposals = nodes.iter().enumerate().map(|(index, node)| node.propose(0, index));
    let decisions = timeout(ms(60_000), try_join_all(proposals)).await.unwrap().unwrap();
    assert_eq!(decisions.iter().map(|decision| decision.value / 2).collect::<Vec<_>>(), [0, 0, 1, 1]);
    assert!(network.traffic().await.unwrap().messages > 0);
}

#[actix::test]
async fn under_actix() {
    two_halves_decide_two_values().await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn under_tokio() {
    two_halves_decide_two_values().await;
}

#[tokio::test]
async fn a_scenario_runs_from_async_code_too() {
    assert_eq!(Scenario::new(3).run().unwrap().decided(), 3);
}
