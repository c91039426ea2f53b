//! Each mistake gets an error that names it, and harms no other topic.

use futures::StreamExt;
use kset::sim::in_virtual_time;
use kset::{Error, MAX_NAME_LEN, Quorum};

use crate::crew::{Crew, settle, soon};

#[test]
fn empty_and_long_names_are_refused_and_any_other_text_is_a_name() {
    in_virtual_time(async {
        let crew = Crew::of(3, 1).await;
        let node = &crew.nodes[1];
        for bad in [String::new(), "é".repeat(128)] {
            let tasks = node.claims::<u8>("tasks");
            let errors = [
                ("topic's name", node.setting::<u8>(&bad).set(1).await.unwrap_err()),
                ("topic's name", node.topic::<u8>(&bad).events().next().await.unwrap().unwrap_err()),
                ("topic's name", node.claims::<u8>(&bad).watch_all(0).next().await.unwrap().unwrap_err()),
                ("claim's name", tasks.claim(0, &bad, 1).await.unwrap_err()),
                ("key", tasks.with_key(&bad).claim(0, "name", 1).await.unwrap_err()),
            ];
            for (what, error) in errors {
                assert_eq!(
                    error.to_string(),
                    format!("the {what} takes {} bytes; give one of 1 to 255 bytes", bad.len())
                );
                assert!(!error.is_fatal());
            }
        }
        let names = ["\0", " ", "../<b>\n", "A", "a", "e\u{301}", "é", "仓库/🚚"];
        for (value, name) in (0_u8..).zip(names) {
            assert_eq!(soon(node.setting(name).set(value)).await.unwrap(), 1);
        }
        settle().await;
        assert!(crew.nodes[2].settings().await.unwrap().iter().map(|setting| &setting.name).eq(names));
    });
}

#[test]
fn the_longest_value_fits_beside_the_longest_names() {
    in_virtual_time(async {
        let mut crew = Crew::of(3, 1).await;
        let (name, value) = ("n".repeat(MAX_NAME_LEN), "v".repeat(16 * 1024));
        let claims = |crew: &Crew, node: usize| crew.nodes[node].claims::<String>(&name).with_key(&name);
        assert!(soon(claims(&crew, 1).claim(u64::MAX, &name, value.clone())).await.unwrap().is_mine());
        let too_long = claims(&crew, 1).claim(0, &name, format!("{value}v")).await;
        assert!(matches!(too_long, Err(Error::ValueTooLarge { .. })));
        settle().await;
        crew.restart(2).await;
        assert_eq!(claims(&crew, 2).list(u64::MAX).await.unwrap()[0].winners[0].value, value);
    });
}

#[test]
fn a_name_that_is_opened_as_another_type_says_how_it_differs() {
    in_virtual_time(async {
        let crew = Crew::of(3, 1).await;
        soon(crew.nodes[0].setting::<u8>("channel").set(11)).await.unwrap();
        settle().await;
        let node = &crew.nodes[2];
        let errors = [
            ("a strict setting", node.strict().setting::<u8>("channel").set(6).await.unwrap_err()),
            ("a strict setting", node.strict().setting::<u8>("channel").get().await.unwrap_err()),
            ("an ordinary topic of claims", node.claims::<u8>("channel").claim(0, "a", 6).await.unwrap_err()),
            (
                "an ordinary topic of instances",
                node.topic::<u8>("channel").retire_below(9).await.unwrap_err(),
            ),
        ];
        for (asked, error) in errors {
            let expected =
                format!("\"channel\" is an ordinary setting in this cluster, and was opened as {asked};");
            assert!(error.to_string().starts_with(&expected), "{error}");
        }
        assert_eq!(soon(node.setting::<u8>("channel").set(1)).await.unwrap(), 2);
    });
}

#[test]
fn a_value_of_another_type_is_an_error_and_overwrites_nothing_until_the_setting_is_deleted() {
    in_virtual_time(async {
        let crew = Crew::of(3, 1).await;
        let (number, text) =
            (crew.nodes[1].setting::<u8>("channel"), crew.nodes[1].setting::<String>("channel"));
        soon(number.set(11)).await.unwrap();
        let mut changes = text.watch();
        assert!(matches!(changes.next().await, Some(Err(Error::Value(_)))));
        assert!(matches!(text.get().await, Err(Error::Value(_))));
        assert!(matches!(text.set("six".into()).await, Err(Error::Value(_))));
        assert_eq!(number.get().await.unwrap().value, Some(11));

        soon(text.delete()).await.unwrap();
        assert_eq!(soon(text.set("six".into())).await.unwrap(), 3);
        assert_eq!(changes.next().await.unwrap().unwrap().value.unwrap(), "six");
    });
}

#[test]
fn the_assumed_rule_has_settings_but_no_strict_topics_and_no_fresh_reads() {
    in_virtual_time(async {
        let crew = Crew::new(Quorum::assumed(2), 3, 0).await;
        let node = &crew.nodes[1];
        assert_eq!(soon(node.setting::<u8>("channel").set(11)).await.unwrap(), 1);
        assert!(matches!(node.setting::<u8>("channel").get_fresh().await, Err(Error::NoWideSets { .. })));
        assert!(matches!(node.strict().setting::<u8>("gate").set(1).await, Err(Error::NoWideSets { .. })));
    });
}

#[test]
fn a_full_node_refuses_new_names_until_claims_are_retired() {
    in_virtual_time(async {
        let node = Crew::of(1, 1).await.nodes.remove(0);
        let (tasks, channel) = (node.claims::<()>("tasks"), node.setting::<u8>("channel"));
        channel.set(1).await.unwrap();
        for name in 1..65_536 {
            tasks.claim(0, &name.to_string(), ()).await.unwrap();
        }
        assert!(matches!(tasks.claim(1, "new", ()).await, Err(Error::TooManyTopics { limit: 65_536, .. })));
        assert!(matches!(node.setting::<u8>("new").set(1).await, Err(Error::TooManyTopics { .. })));
        assert_eq!(channel.set(2).await.unwrap(), 2);
        tasks.retire_below(1).await.unwrap();
        assert!(tasks.claim(1, "new", ()).await.unwrap().is_mine());
    });
}
