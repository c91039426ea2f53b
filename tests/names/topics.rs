//! Named topics of numbered instances.

use futures::StreamExt;
use kset::sim::in_virtual_time;
use kset::{Error, Event, NodeId, Progress};

use crate::crew::{Crew, settle, soon, waits};

#[test]
fn topics_have_their_own_values_types_and_floors() {
    in_virtual_time(async {
        let mut crew = Crew::of(3, 1).await;
        let node = crew.nodes[1].clone();
        let (numbers, routes) = (node.topic::<u32>("numbers"), node.topic::<Vec<String>>("routes"));
        assert_eq!(soon(node.propose(7, "default".into())).await.unwrap().value, "default");
        assert_eq!(soon(numbers.propose(7, 11)).await.unwrap().value, 11);
        assert_eq!(soon(routes.propose(7, vec!["north".into()])).await.unwrap().value, ["north"]);

        numbers.retire_below(8).await.unwrap();
        settle().await;
        crew.isolate(&[2]);
        crew.restart(2).await;
        let other = &crew.nodes[2];
        let error = other.topic::<u32>("numbers").decision(7).await.unwrap_err();
        assert!(matches!(error, Error::Retired { instance: 7, floor: 8, .. }), "{error}");
        assert_eq!(other.topic::<Vec<String>>("routes").decision(7).await.unwrap().value, ["north"]);
        assert_eq!(other.decision(7).await.unwrap().value, "default");
    });
}

#[test]
fn the_parts_of_a_split_learn_each_others_histories_and_rivals() {
    in_virtual_time(async {
        let crew = Crew::of(4, 2).await;
        crew.isolate(&[0, 1]);
        let plans = |node: usize| crew.nodes[node].topic::<usize>("plans");
        for (node, instances) in [(0, 0..1500), (2, 1499..3000)] {
            soon(plans(node).propose_all(instances.map(|instance| (instance, node)))).await.unwrap();
        }
        crew.heal();
        let events: Vec<_> = soon(plans(3).events().take(3001).collect()).await;
        let rivals = events.into_iter().filter_map(|event| match event.unwrap() {
            Event::Rival(rival) => Some((rival.instance, rival.value)),
            _ => None,
        });
        assert_eq!(Vec::from_iter(rivals), [(1499, 0)]);
        settle().await;
        assert_eq!(plans(1).rivals(1499).await.unwrap(), [2]);
    });
}

#[test]
fn the_calls_and_streams_can_move_between_threads() {
    fn is_send<T: Send>(_: T) -> bool {
        true
    }
    in_virtual_time(async {
        let node = Crew::of(1, 1).await.nodes.remove(0);
        let (setting, claims, topic) =
            (node.setting::<u8>("a"), node.claims::<u8>("b"), node.topic::<u8>("c"));
        assert!(is_send((setting.set(1), setting.update(|old| old), setting.get_fresh(), setting.watch())));
        assert!(is_send((
            claims.claim(0, "d", 1),
            claims.list(0),
            claims.watch(0, "d"),
            topic.propose(0, 1)
        )));

        // A stream alone does not keep the node running.
        let mut changes = claims.watch_all(0);
        drop((node, setting, claims, topic));
        assert!(soon(changes.next()).await.is_none());
    });
}

#[test]
fn an_idle_node_can_ask_whether_it_has_a_quorum() {
    in_virtual_time(async {
        let crew = Crew::of(5, 1).await;
        let node = &crew.nodes[2];
        let before = node.status().await.unwrap();
        assert_eq!(before.neighbour_ids, [0, 1, 3, 4].map(NodeId));
        soon(node.confirm_quorum()).await.unwrap();
        assert_eq!(node.status().await.unwrap().counters.commits, before.counters.commits);

        crew.isolate(&[1, 2]);
        let mut confirmed = std::pin::pin!(node.confirm_quorum());
        waits(&mut confirmed).await;
        let status = node.status().await.unwrap();
        assert!(matches!(status.progress, Progress::NoQuorum { in_reach: 2, needed: 3, .. }), "{status}");
        assert_eq!(status.neighbour_ids, [NodeId(1)]);
        crew.heal();
        soon(confirmed).await.unwrap();
    });
}
