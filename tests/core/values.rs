//! A value is decided as it was proposed, or it is refused with the cause.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::fmt::Debug;
use std::net::{IpAddr, SocketAddr};

use futures::future::try_join_all;
use kset::sim::{NetworkChange, in_virtual_time};
use kset::{Error, Quorum};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::cluster::start;

const GATEWAY: IpAddr = IpAddr::V4(std::net::Ipv4Addr::new(10, 0, 0, 1));

/// Declares types with all that a test needs of a value.
macro_rules! values {
    ($($item:item)*) => {$(#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)] $item)*};
}

/// What another node learns when one proposes `value`.
fn decide<V: Serialize + DeserializeOwned>(value: V) -> Result<V, Error> {
    in_virtual_time(async {
        let (_network, nodes) = start::<V>(2, &Quorum::at_most(2)).await;
        nodes[0].propose(0, value).await?;
        Ok(nodes[1].decision(0).await.expect("it was accepted, so it can be read").value)
    })
}

#[track_caller]
fn assert_survives<V: Serialize + DeserializeOwned + Clone + Debug + PartialEq>(value: V) {
    assert_eq!(decide(value.clone()).unwrap(), value);
}

#[track_caller]
fn assert_refused<V: Serialize + DeserializeOwned + Debug>(value: V, cause: &str) {
    let error = decide(value).unwrap_err();
    assert!(matches!(error, Error::Value(_)) && error.to_string().contains(cause), "{error}");
}

#[test]
fn long_bytes_in_an_untagged_enum_stay_bytes() {
    values! {
        #[serde(untagged)]
        enum Payload { Raw(Vec<u8>), Text(String) }
    }
    assert_survives(Payload::Raw("é".repeat(5_000).into_bytes()));
    assert_survives(Payload::Raw(vec![0xff; 16_000]));
    assert_survives(Payload::Text("é".repeat(8_192)));
    assert!(matches!(decide(Payload::Raw(vec![0xff; 17_000])), Err(Error::ValueTooLarge { .. })));
}

#[test]
fn addresses_survive_wherever_they_are() {
    values! {
        #[serde(untagged)]
        enum Untagged { Routed { gw: IpAddr, ch: u8 }, Direct { ch: u8 } }
        #[serde(tag = "kind")]
        enum Tagged { Routed { gw: IpAddr } }
        struct Route { gw: IpAddr }
        struct Flattened { id: u128, #[serde(flatten)] route: Option<Route> }
    }
    assert_survives(Untagged::Routed { gw: GATEWAY, ch: 11 });
    assert_survives(Tagged::Routed { gw: GATEWAY });
    assert_survives(Flattened { id: u128::MAX, route: Some(Route { gw: GATEWAY }) });
    assert_survives("[fe80::1%3]:7".parse::<SocketAddr>().unwrap());
    // JSON has no such keys, and plain MessagePack no such variants.
    assert_survives(BTreeMap::from([((1, 2), Tagged::Routed { gw: GATEWAY })]));
}

#[test]
fn what_only_json_tells_apart_survives() {
    values! {
        struct Off;
        #[serde(untagged)]
        enum Channels { Some(Vec<u8>), Off(Off) }
    }
    assert_survives(vec![Channels::Off(Off), Channels::Some(vec![]), Channels::Some(vec![200])]);
}

#[test]
fn what_json_lacks_survives_too() {
    assert_survives((i128::MIN, u128::MAX, f64::INFINITY, BTreeMap::from([(vec![1], 'é')])));
    let (nan, zero) = decide((f32::NAN, -0.0_f64)).unwrap();
    assert!(nan.is_nan() && zero.is_sign_negative());
}

#[test]
fn equal_values_that_are_built_differently_are_not_refused() {
    let sets: HashMap<u32, HashSet<u32>> = (0..40).map(|n| (n, (0..n).collect())).collect();
    assert_survives(sets);
    assert_survives(Cow::Borrowed("static"));
    assert_survives(json!({"route": [1, -1, 2.5, null, "north", {}, []]}));
}

#[test]
fn a_value_that_would_change_is_refused_with_the_place() {
    values! {
        struct Patch { limits: Vec<Option<Option<u8>>> }
        struct Cached { #[serde(skip_deserializing)] hits: u8 }
        #[serde(untagged)]
        enum Alike { Small(u8), Large(u64), Name(String), Alias(String), Bytes(Vec<u8>), Names(Vec<String>) }
        struct Wide { n: u128 }
        struct Flattened { #[serde(flatten)] wide: Option<Wide> }
    }
    let patch = Patch { limits: vec![None, Some(Some(1)), Some(None)] };
    assert_refused(patch, "in `value.limits[_]`, Some(..) reads back as None");
    assert_refused(Some(()), "Some(..) reads back as None");
    assert_refused(Cached { hits: 3 }, "in `value.hits`, 3_u8 reads back as 0_u8");
    assert_refused(vec![Alike::Large(5)], "5_u64 reads back as 5_u8");
    assert_refused(vec![Alike::Names(vec![])], "an empty collection of");
    assert_refused(Alike::Alias("a".into()), "another variant");
    assert_refused(Flattened { wide: Some(Wide { n: 1 }) }, "is lost");
    assert_survives(vec![Alike::Large(500), Alike::Small(5), Alike::Names(vec!["a".into()])]);
}

#[test]
fn a_value_that_cannot_be_written_or_read_is_refused_with_its_own_words() {
    values! {
        enum Partial { #[serde(skip_serializing)] Unwritten, #[serde(skip_deserializing)] Unread }
    }
    assert_refused(Partial::Unwritten, "Partial::Unwritten cannot be serialized");
    assert_refused(Partial::Unread, "unknown variant `Unread`");
}

#[test]
fn every_kind_of_nesting_may_be_128_deep_and_no_deeper() {
    values! {
        enum Nest { End, Newtype(Box<Nest>), Tuple(u8, Box<Nest>), Struct { inner: Option<Box<Nest>> } }
    }
    let kinds: [fn(Box<Nest>) -> Nest; 3] =
        [Nest::Newtype, |inner| Nest::Tuple(0, inner), |inner| Nest::Struct { inner: Some(inner) }];
    for wrap in kinds {
        let nest = |depth| (0..depth).fold(Nest::End, |inner, _| wrap(inner.into()));
        assert_survives(nest(128));
        assert_refused(nest(129), "nested more than 128 deep");
        assert_refused(nest(5_000), "nested more than 128 deep");
    }
    let arrays = |depth| (0..depth).fold(json!(1), |inner, _| serde_json::Value::Array(vec![inner]));
    assert_survives(arrays(128));
    assert_refused(arrays(129), "nested more than 128 deep");
}

#[test]
fn equal_sorted_sets_are_one_value_and_no_rivals() {
    in_virtual_time(async {
        let (network, nodes) = start::<BTreeSet<u32>>(4, &Quorum::at_most(4).k(2)).await;
        network.apply(NetworkChange::Split(vec![vec![0, 1], vec![2, 3]])).unwrap();
        for (instance, other) in [(0, (0..50).rev().collect()), (1, BTreeSet::new())] {
            let proposals =
                [nodes[0].propose(instance, (0..50).collect()), nodes[2].propose(instance, other)];
            try_join_all(proposals).await.unwrap();
        }
        network.apply(NetworkChange::Heal).unwrap();
        tokio::time::sleep(std::time::Duration::from_secs(30)).await;
        assert_eq!(nodes[0].rivals(0).await.unwrap(), []);
        assert_eq!(nodes[0].rivals(1).await.unwrap(), [BTreeSet::new()]);
    });
}
