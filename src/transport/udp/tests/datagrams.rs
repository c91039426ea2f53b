//! What a datagram may look like.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::transport::udp::fuzzing::endpoints::Link;
use crate::transport::udp::message::{Header, MAX_INTRODUCED, Session};
use crate::transport::{DEFAULT_FRAME_LEN, Keyring};

const WIDEST: Header = Header {
    label: [0; 8],
    session: Session([1; 8]),
    id: NodeId(u64::MAX),
    number: u64::MAX,
    to_group: true,
};

fn datagram(envelope: &Envelope, frame: &[u8]) -> Vec<u8> {
    envelope.wrap(&message::encode(&WIDEST, &Body::Frame(frame))).unwrap()
}

fn receive(envelope: &Envelope, datagram: &[u8]) -> Result<Option<Vec<u8>>, DropReason> {
    let mut receiver = endpoint(1, envelope.clone());
    let received =
        receiver.receive(&mut datagram.to_vec(), at(2).into(), Duration::ZERO).map(|f| f.map(Vec::from));
    assert!(received.is_ok() || (receiver.outlet.is_empty() && receiver.table_lens() == (0, 0, 0)));
    received
}

#[test]
fn the_longest_messages_fit() {
    let peers = vec![(WIDEST.session, "[2001:db8::1]:65535".parse().unwrap()); MAX_INTRODUCED];
    for body in [Body::Frame(&[0; DEFAULT_FRAME_LEN]), Body::Peers(peers)] {
        assert!(sealed(1).wrap(&message::encode(&WIDEST, &body)).unwrap().len() <= MAX_DATAGRAM_LEN);
    }
}

#[test]
fn a_sealed_datagram_hides_its_frame_and_never_repeats() {
    let secret = b"the secret value";
    let shows = |datagram: Vec<u8>| datagram.windows(secret.len()).any(|window| window == secret);
    assert!(shows(datagram(&Envelope::Plain, secret)) && !shows(datagram(&sealed(1), secret)));
    assert_ne!(datagram(&sealed(1), secret), datagram(&sealed(1), secret));
}

#[test]
fn each_kind_of_stranger_has_its_reason() {
    use DropReason::{Malformed, Unauthenticated, Version};
    let (ours, plain) = (sealed(1), Envelope::Plain);
    assert_eq!(receive(&ours, &datagram(&sealed(2), b"x")), Err(Unauthenticated));
    assert_eq!(receive(&ours, &datagram(&plain, b"x")), Err(Unauthenticated));
    assert_eq!(receive(&plain, &datagram(&ours, b"x")), Err(Unauthenticated));
    assert_eq!(receive(&ours, b"k\x02\x01 from a later release"), Err(Version));
    assert_eq!(receive(&ours, b"GET / HTTP/1.1"), Err(Malformed));
    assert_eq!(receive(&ours, &datagram(&ours, &[0; 1200])), Err(Malformed));
    let padded = [message::encode(&WIDEST, &Body::Beacon), vec![0]].concat();
    assert_eq!(receive(&ours, &ours.wrap(&padded).unwrap()), Err(Malformed));
    // A list of peers that claims 2^62 entries.
    let mut endless = message::encode(&WIDEST, &Body::Peers(vec![]));
    endless.splice(endless.len() - 1.., [0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0x40]);
    assert_eq!(receive(&ours, &ours.wrap(&endless).unwrap()), Err(Malformed));
}

#[test]
fn nodes_one_step_apart_in_a_rotation_hear_each_other() {
    let [old, new] = [1, 2].map(|byte| Key::from_bytes(&[byte; 32]));
    let steps = [(&old, None), (&old, Some(&new)), (&new, Some(&old)), (&new, None)].map(|(key, also)| {
        let keys = Keyring::from(Key::from_bytes(&[0; 32]));
        let envelope = Envelope::Sealed(keys.clone());
        keys.set(key.clone(), also.cloned()).unwrap();
        envelope
    });
    let hears =
        |receiver: usize, sender: usize| receive(&steps[receiver], &datagram(&steps[sender], b"x")).is_ok();
    assert!((0..3).all(|step| hears(step, step + 1) && hears(step + 1, step)));
    assert!(!hears(3, 0) && !hears(0, 3));
}

/// A generator in the process would be copied, as it is when a snapshot of a machine is resumed.
#[test]
#[cfg(unix)]
#[ignore = "forks, so it must run alone"]
fn two_sides_of_a_fork_share_no_session_token_or_nonce() {
    use std::io::{Read, Write};

    let first_ping = || {
        let mut endpoint = endpoint(1, sealed(1));
        endpoint.set_seeds([at(2)], Duration::ZERO);
        endpoint.outlet.remove(0).0
    };
    let random_parts = |mut datagram: Vec<u8>| {
        let nonce = datagram[3..27].to_vec();
        let Some((header, Body::Ping { token, .. })) =
            message::decode(sealed(1).open(&mut datagram).unwrap())
        else {
            panic!("it is no ping")
        };
        [nonce, header.session.0.into(), token.into()]
    };
    // Any generator is seeded by now.
    first_ping();
    let (mut reader, mut writer) = std::io::pipe().unwrap();
    let fork::Fork::Parent(child) = fork::fork().unwrap() else {
        std::process::exit(writer.write_all(&first_ping()).is_err().into())
    };
    drop(writer);
    let mut of_child = Vec::new();
    reader.read_to_end(&mut of_child).unwrap();
    fork::waitpid(child).unwrap();
    for (ours, theirs) in random_parts(first_ping()).into_iter().zip(random_parts(of_child)) {
        assert_ne!(ours, theirs);
    }
}

fn envelopes() -> impl Strategy<Value = Envelope> {
    prop_oneof![Just(sealed(1)), Just(Envelope::Plain)]
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_frame_arrives_as_it_was_or_not_at_all(
        envelope in envelopes(),
        frame in vec(any::<u8>(), 0..=DEFAULT_FRAME_LEN),
        place: prop::sample::Index,
        flip in 1..=u8::MAX,
        padding in vec(any::<u8>(), 1..40),
    ) {
        let mut datagram = datagram(&envelope, &frame);
        let place = place.index(datagram.len());
        prop_assert_eq!(receive(&envelope, &datagram), Ok(Some(frame)));
        prop_assert!(receive(&envelope, &datagram[..place]).is_err());
        prop_assert!(receive(&envelope, &[&datagram[..], &padding].concat()).is_err());
        datagram[place] ^= flip;
        prop_assert!(receive(&envelope, &datagram).is_err());
    }

    #[test]
    fn no_script_of_the_fuzzer_causes_a_panic_or_alters_a_frame(
        sealed: bool,
        steps in vec((any::<[u8; 2]>(), vec(0..48_u8, 0..3)), 0..60),
    ) {
        let step = |(head, bytes): &([u8; 2], Vec<u8>)| [head, &[bytes.len() as u8][..], bytes].concat();
        let mut link = Link::new(sealed);
        link.play(&steps.iter().flat_map(step).collect::<Vec<_>>());
        // Whoever has the key can use up a session's numbers, and so keep a frame out.
        prop_assert!(link.carry(b"frame").is_none_or(|frame| frame == b"frame"));
    }

    #[test]
    fn any_body_behind_the_key_is_read_or_malformed(kind in 0..6_u8, body in vec(0..4_u8, 0..24)) {
        let mut content = message::encode(&WIDEST, &Body::Beacon);
        content.pop();
        content.extend([kind].iter().chain(&body));
        match receive(&sealed(1), &sealed(1).wrap(&content).unwrap()) {
            Ok(Some(frame)) => prop_assert_eq!(&frame, &body[1..]),
            Ok(None) => prop_assert!((1..5).contains(&kind)),
            Err(reason) => prop_assert_eq!(reason, DropReason::Malformed),
        }
    }
}
