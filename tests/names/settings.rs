//! Settings that go on in every part of a split.

use futures::StreamExt;
use futures::future::try_join_all;
use kset::sim::{NetworkChange, in_virtual_time};
use kset::{Error, Lineage, Progress, Quorum, Setting};
use tokio::time::sleep;

use crate::crew::{Crew, DELAY, SECOND, settle, soon, waits};

fn channel(crew: &Crew, node: usize) -> Setting<u32> {
    crew.nodes[node].setting("radio/channel")
}

async fn state(setting: Setting<u32>) -> (u64, Option<u32>) {
    let current = setting.get().await.unwrap();
    (current.version, current.value)
}

#[test]
fn a_setting_is_set_compared_updated_listed_and_deleted() {
    in_virtual_time(async {
        let mut crew = Crew::of(3, 1).await;
        assert_eq!(state(channel(&crew, 0)).await, (0, None));
        assert_eq!(soon(channel(&crew, 0).set(11)).await.unwrap(), 1);
        assert_eq!(soon(channel(&crew, 1).compare_and_set(1, 6)).await.unwrap(), 2);
        let error = soon(channel(&crew, 2).compare_and_set(1, 9)).await.unwrap_err();
        assert!(matches!(error, Error::VersionDiffers { expected: 1, found: 2, .. }), "{error}");
        let updated = soon(channel(&crew, 2).update(|old| old.map(|old| old + 1))).await.unwrap();
        assert_eq!((updated.version, updated.value), (3, Some(7)));
        assert_eq!(soon(channel(&crew, 2).update(|_| None)).await.unwrap().version, 3);

        soon(crew.nodes[0].strict().setting::<String>("gate").set("open".into())).await.unwrap();
        settle().await;
        crew.isolate(&[1]);
        crew.restart(1).await;
        let listed = crew.nodes[1].settings().await.unwrap();
        let names: Vec<_> =
            listed.iter().map(|setting| (&*setting.name, setting.strict, setting.version)).collect();
        assert_eq!(names, [("gate", true, 1), ("radio/channel", false, 3)]);
        assert_eq!(listed[1].value::<u32>().unwrap(), 7);

        assert_eq!(soon(channel(&crew, 0).delete()).await.unwrap(), 4);
        assert_eq!(state(channel(&crew, 0)).await, (4, None));
        assert_eq!(crew.nodes[0].settings().await.unwrap().len(), 1);
    });
}

#[test]
fn a_version_that_never_was_is_not_written_on() {
    in_virtual_time(async {
        let crew = Crew::of(3, 1).await;
        soon(channel(&crew, 0).set(11)).await.unwrap();
        let error = soon(channel(&crew, 1).compare_and_set(100, 6)).await.unwrap_err();
        assert!(matches!(error, Error::VersionDiffers { expected: 100, found: 1, .. }), "{error}");
        settle().await;
        assert_eq!(state(channel(&crew, 2)).await, (1, Some(11)));
    });
}

#[test]
fn updates_from_all_nodes_at_once_each_count_once() {
    in_virtual_time(async {
        let crew = Crew::new(Quorum::at_most(3), 3, 1).await;
        let settings: Vec<_> = (0..40).map(|call| channel(&crew, call % 4)).collect();
        let add_one = settings.iter().map(|setting| setting.update(|old| Some(old.unwrap_or(0) + 1)));
        soon(try_join_all(add_one)).await.unwrap();
        settle().await;
        assert_eq!(state(channel(&crew, 3)).await, (40, Some(40)));
    });
}

#[test]
fn after_a_split_the_side_with_more_writes_wins_and_a_watch_says_what_was_overruled() {
    for (writes, lineage) in [(2, Lineage::Overrules), (30, Lineage::Unknown)] {
        in_virtual_time(async {
            let crew = Crew::of(5, 2).await;
            let mut changes = channel(&crew, 4).watch();
            let mut next = async || {
                let change = soon(changes.next()).await.unwrap().unwrap();
                (change.version, change.value, change.lineage)
            };
            soon(channel(&crew, 0).set(1)).await.unwrap();
            assert_eq!(next().await, (1, Some(1), Lineage::Follows));

            crew.isolate(&[3, 4]);
            for _ in 0..writes {
                soon(channel(&crew, 0).set(6)).await.unwrap();
            }
            soon(channel(&crew, 3).set(11)).await.unwrap();
            assert_eq!(next().await, (2, Some(11), Lineage::Follows));
            crew.heal();
            assert_eq!(next().await, (1 + writes, Some(6), lineage));
        });
    }
}

#[test]
fn rivals_of_one_version_end_as_one_value_and_only_the_losers_watch_fires() {
    in_virtual_time(async {
        let crew = Crew::of(4, 2).await;
        crew.isolate(&[0, 1]);
        let sides = [channel(&crew, 0), channel(&crew, 2)];
        let mut watches = sides.each_ref().map(Setting::watch);
        for (side, value) in [(0, 6), (1, 11)] {
            assert_eq!(soon(sides[side].compare_and_set(0, value)).await.unwrap(), 1);
            assert_eq!(watches[side].next().await.unwrap().unwrap().value, Some(value));
        }
        crew.heal();
        settle().await;
        let (_, winner) = state(channel(&crew, 1)).await;
        assert_eq!(state(channel(&crew, 3)).await, (1, winner));
        let loser = usize::from(winner == Some(6));
        let change = soon(watches[loser].next()).await.unwrap().unwrap();
        assert_eq!((change.version, change.value, change.lineage), (1, winner, Lineage::Overrules));
        waits(watches[1 - loser].next()).await;
    });
}

#[test]
fn a_writer_that_was_away_catches_up_before_it_proposes() {
    in_virtual_time(async {
        let crew = Crew::of(3, 1).await;
        soon(channel(&crew, 2).set(0)).await.unwrap();
        crew.isolate(&[2]);
        for value in 1..100 {
            soon(channel(&crew, 0).set(value)).await.unwrap();
        }
        settle().await;
        crew.heal();
        assert_eq!(soon(channel(&crew, 2).set(100)).await.unwrap(), 101);
    });
}

#[test]
fn a_writer_that_misses_its_decision_learns_the_outcome_from_later_versions_or_says_that_it_cannot() {
    for (later_writes, is_known) in [(16, true), (17, false)] {
        in_virtual_time(async {
            let crew = Crew::of(3, 1).await;
            let writer = channel(&crew, 2);
            soon(writer.set(0)).await.unwrap();
            [0, 1].into_iter().for_each(|node| crew.apply(NetworkChange::Cut(node, 2)));
            let others = async {
                sleep(10 * DELAY).await;
                for _ in 0..later_writes {
                    soon(channel(&crew, 0).set(2)).await.unwrap();
                }
                sleep(10 * DELAY).await;
                crew.heal();
            };
            let (outcome, ()) = tokio::join!(soon(writer.set(1)), others);
            match outcome {
                Ok(version) => assert_eq!((version, is_known), (2, true)),
                Err(error) => {
                    assert!(!is_known && matches!(error, Error::OutcomeUnknown { version: 2, .. }), "{error}")
                }
            }
            settle().await;
            assert_eq!(state(writer).await, (2 + later_writes, Some(2)));
        });
    }
}

#[test]
fn a_fresh_read_waits_for_a_wide_set_and_says_so() {
    in_virtual_time(async {
        let crew = Crew::of(5, 2).await;
        crew.isolate(&[3, 4]);
        soon(channel(&crew, 3).set(11)).await.unwrap();
        waits(channel(&crew, 0).get_fresh()).await;
        let progress = crew.nodes[0].status().await.unwrap().progress;
        assert!(matches!(progress, Progress::NoQuorum { in_reach: 3, needed: 4, .. }), "{progress}");
        crew.isolate(&[4]);
        assert_eq!(soon(channel(&crew, 0).get_fresh()).await.unwrap().value, Some(11));
    });
}

#[test]
fn a_non_voter_that_has_lost_its_store_can_still_read_fresh() {
    in_virtual_time(async {
        let mut crew = Crew::new(Quorum::at_most(3), 3, 1).await;
        for value in 0..3 {
            soon(channel(&crew, 0).set(value)).await.unwrap();
            crew.restart(3).await;
            assert_eq!(soon(channel(&crew, 3).get_fresh()).await.unwrap().value, Some(value));
            crew.stores[3] = Default::default();
            crew.restart(3).await;
            assert_eq!(soon(channel(&crew, 3).get_fresh()).await.unwrap().value, Some(value));
        }
    });
}

#[test]
fn a_listener_on_a_one_way_link_learns_settings_that_it_has_missed() {
    in_virtual_time(async {
        let crew = Crew::new(Quorum::at_most(1), 1, 1).await;
        crew.isolate(&[1]);
        for name in ["a", "b", "c"] {
            soon(crew.nodes[0].setting::<u32>(name).set(1)).await.unwrap();
        }
        settle().await;
        crew.heal();
        crew.apply(NetworkChange::Cut(1, 0));
        sleep(600 * SECOND).await;
        assert_eq!(crew.nodes[1].settings().await.unwrap().len(), 3);
    });
}
