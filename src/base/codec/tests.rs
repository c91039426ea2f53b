//! The bytes of values, and bytes that no node would write. `tests/core/values.rs` has the rest.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::net::{IpAddr, SocketAddr};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::Deserialize;

use super::*;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Nest {
    E,
    N(Box<Nest>),
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Chain(Option<Box<Chain>>);

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Plan {
    ch: u8,
    gw: Option<IpAddr>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Marker;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
enum Loose {
    List(Vec<Loose>),
    Plan(Plan),
    Marker(Marker),
}

#[track_caller]
fn assert_written_as<V: Serialize + DeserializeOwned + PartialEq + Debug>(value: V, expected: &[u8]) {
    let mut bytes = vec![7];
    encode(&value, &mut bytes).unwrap();
    assert_eq!(bytes, expected);
    assert_eq!(decode::<V>(expected).unwrap(), value);
}

fn nested_variants(depth: usize) -> Vec<u8> {
    [&b"\x81\xa1N".repeat(depth)[..], b"\xa1E"].concat()
}

#[test]
fn plain_values_have_the_bytes_of_release_0_1() {
    assert_written_as("red".to_owned(), b"\xa3red");
    assert_written_as(300_u64, b"\xcd\x01\x2c");
    assert_written_as(vec![1_u8, 200], b"\x92\x01\xcc\xc8");
    assert_written_as(BTreeMap::from([((1, 2), ())]), b"\x81\x92\x01\x02\xc0");
    assert_written_as(1_u128, &[&b"\xc4\x10"[..], &[0; 15], &[1]].concat());
    assert_written_as(Nest::N(Nest::E.into()), &nested_variants(1));
    let plan = Plan { ch: 11, gw: Some([10, 0, 0, 1].into()) };
    assert_written_as(plan, b"\x82\xa2ch\x0b\xa2gw\x81\xa2V4\x94\x0a\x00\x00\x01");
    assert_written_as(vec![0xff_u8; 16_384], &[&b"\xc5\x40\x00"[..], &[0xff; 16_384]].concat());
}

#[test]
fn other_values_have_a_mark_that_release_0_1_refuses() {
    let readable = b"\xc1\xad[fe80::1%3]:7";
    assert_written_as("[fe80::1%3]:7".parse::<SocketAddr>().unwrap(), readable);
    assert_written_as(Loose::Marker(Marker), b"\xc1\xc1null");
    assert!(rmp_serde::from_slice::<serde::de::IgnoredAny>(readable).is_err());
}

#[test]
fn deep_variants_that_release_0_1_stored_are_still_read() {
    let nest = (0..200).fold(Nest::E, |inner, _| Nest::N(inner.into()));
    assert_eq!(decode::<Nest>(&nested_variants(200)).unwrap(), nest);
}

#[test]
fn hostile_depth_is_an_error_on_a_small_stack() {
    let attempts = || {
        for mark in [&b""[..], b"\xc1"] {
            let marked = |body: &[u8]| [mark, body].concat();
            // An optimised build may have the stack for all that fits in a value, so this is longer.
            let error = decode::<Nest>(&marked(&nested_variants(100_000))).unwrap_err();
            assert!(error.to_string().contains("nested more than 128 deep"), "{error}");
            assert!(decode::<Chain>(&marked(&[1])).is_err());
            assert!(decode::<Loose>(&marked(&[0x91; 16_000])).is_err());
            assert!(decode::<serde_json::Value>(&marked(&nested_variants(5_000))).is_err());
            assert!(decode::<Plan>(&marked(&nested_variants(5_000))).is_err());
        }
        assert!(decode::<Chain>(b"\xc1\xc11").is_err());
        assert!(decode::<Nest>(&[&b"\xc1\xc1"[..], &b"{\"N\":".repeat(3_000)].concat()).is_err());
    };
    std::thread::Builder::new().stack_size(1 << 20).spawn(attempts).unwrap().join().unwrap();
}

#[test]
fn damaged_bytes_give_a_value_or_an_error() {
    let seed = 1;
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let plan = |gw| Loose::Plan(Plan { ch: 1, gw });
    let values = [plan(None), plan(Some([10, 0, 0, 1].into())), Loose::List(vec![Loose::Marker(Marker)])];
    let (mut bytes, mut errors) = (Vec::new(), 0);
    for value in values.iter().cycle().take(6_000) {
        encode(value, &mut bytes).unwrap();
        let place = random.random_range(0..bytes.len());
        bytes[place] = random.random();
        errors += usize::from(decode::<Loose>(&bytes).is_err());
    }
    assert!((3_000..6_000).contains(&errors), "seed {seed}: {errors} errors");
}
