//! Real sockets on loopback.

use std::io::ErrorKind;

use bytes::Bytes;
use tokio::sync::mpsc::Receiver;
use tokio::time::timeout;

use super::*;
use crate::base::status::Counters;
use crate::transport::{Inbox, Intake, Transport, Udp, UdpBuilder};

struct Host {
    udp: Udp,
    frames: Receiver<Bytes>,
    intake: Intake,
}

impl Host {
    fn start(id: u64, builder: UdpBuilder) -> Self {
        let mut udp = builder.key(Key::from_bytes(&[1; 32])).bind().unwrap();
        let (inbox, frames, intake) = Inbox::channel();
        udp.start(NodeId(id), inbox).unwrap();
        Self { udp, frames, intake }
    }

    async fn reach(&mut self, other: &mut Self) {
        for _ in 0..1000 {
            self.udp.broadcast(Bytes::from_static(b"frame"));
            if let Ok(frame) = timeout(Duration::from_millis(20), other.frames.recv()).await {
                return assert_eq!(frame.unwrap(), "frame");
            }
        }
        panic!("no frame arrived");
    }

    fn errors(&self) -> u64 {
        self.intake.fill(Counters::default()).transport_errors
    }

    async fn await_trouble(&self, words: &str) {
        until(|| self.intake.troubles().iter().any(|advice| advice.contains(words))).await;
    }
}

async fn until(holds: impl Fn() -> bool) {
    let polling = async {
        while !holds() {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    timeout(Duration::from_secs(60), polling).await.expect("it never came about");
}

#[tokio::test]
async fn frames_cross_by_ipv4_ipv6_and_host_name() {
    for (listen, host) in [("127.0.0.1:0", "127.0.0.1"), ("[::1]:0", "[::1]"), ("127.0.0.1:0", "localhost")] {
        let mut seed = match Udp::builder(listen).insecure().bind() {
            Err(_) if host == "[::1]" => continue, // Many containers have no IPv6.
            _ => Host::start(1, Udp::builder(listen)),
        };
        let mut joiner =
            Host::start(2, Udp::builder(listen).peer(format!("{host}:{}", seed.udp.local.port())));
        joiner.reach(&mut seed).await;
        seed.reach(&mut joiner).await;
    }
}

#[tokio::test]
async fn a_failed_send_is_counted_and_the_others_go_out() {
    let mut receiver = Host::start(1, Udp::builder("127.0.0.2:0"));
    // A socket may not send to a broadcast address unless it asks to.
    let mut sender =
        Host::start(2, Udp::builder("127.0.0.1:0").peer("127.255.255.255:9").peer(receiver.udp.local));
    sender.reach(&mut receiver).await;
    assert!(sender.errors() >= 2);
    sender.await_trouble("sends to 127.255.255.255:9 keep failing").await;
}

#[tokio::test]
async fn a_host_with_several_addresses_answers_from_the_one_that_was_asked() {
    for listen in ["0.0.0.0:0", "[::]:0"] {
        if Udp::builder(listen).insecure().bind().is_err() {
            continue; // Many containers have no IPv6.
        }
        let mut seed = Host::start(1, Udp::builder(listen));
        let asked = SocketAddr::from(([127, 0, 0, 9], seed.udp.local.port()));
        let mut joiner = Host::start(2, Udp::builder("127.0.0.1:0").peer(asked));
        // A connected socket lets in one source only, as a stateful firewall does.
        joiner.udp.running.as_ref().unwrap().with_endpoint(|endpoint, _| {
            endpoint.outlet.port_sockets().for_each(|socket| socket.connect(&asked.into()).unwrap());
        });
        seed.reach(&mut joiner).await;
    }
}

#[tokio::test]
async fn a_node_on_any_port_takes_its_last_one_again_unless_that_is_taken() {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("peers");
    let builder = Udp::builder("127.0.0.5:0").remember_peers(&file);
    let mut first = Host::start(1, builder.clone());
    first.reach(&mut Host::start(2, Udp::builder("127.0.0.1:0").peer(first.udp.local))).await;
    until(|| file.exists()).await;
    let (address, builder) = (first.udp.local, builder.insecure());
    assert_ne!(builder.clone().bind().unwrap().local, address);
    drop(first);
    assert_eq!(builder.bind().unwrap().local, address);
}

#[tokio::test]
async fn a_failed_receive_is_counted_and_the_loop_goes_on() {
    let mut host = Host::start(1, Udp::builder("127.0.0.1:0"));
    let closed = Udp::builder("127.0.0.3:0").insecure().bind().unwrap().local;
    // Windows reports a closed port to any socket's next receive, and Linux to a connected one's.
    host.udp.running.as_ref().unwrap().with_endpoint(|endpoint, _| {
        let socket = endpoint.outlet.port_sockets().next().unwrap();
        socket.connect(&closed.into()).unwrap();
        socket.send(b"anyone?").unwrap();
    });
    Host::start(2, Udp::builder(closed).peer(host.udp.local)).reach(&mut host).await;
    assert_eq!(host.errors(), 1);
}

#[tokio::test]
async fn the_port_is_taken_until_the_moment_of_the_drop() {
    let host = Host::start(1, Udp::builder("127.0.0.4:0"));
    tokio::task::yield_now().await;
    let again = Udp::builder(host.udp.local).insecure();
    assert_eq!(again.clone().bind().unwrap_err().kind(), ErrorKind::AddrInUse);
    drop(host);
    again.bind().unwrap();
}

#[test]
fn wrong_settings_are_named() {
    let open = || Udp::builder("127.0.0.1:0").insecure();
    let cases = [
        (Udp::builder("127.0.0.1:0"), "`key`"),
        (open().key(Key::from_bytes(&[1; 32])), "`key`"),
        (Udp::builder("7000").insecure(), "`listen`"),
        (open().peer("239.1.1.1:7"), "`peer`"),
        (open().peers(vec!["127.0.0.1:7"; 257]), "`peer`"),
        (open().multicast("127.0.0.1:7"), "`multicast`"),
        (open().multicast("[ff02::1]:7"), "`multicast`"),
        (open().multicast("239.1.1.1%eth0:7"), "`multicast`"),
        (open().interface("eth0"), "`interface`"),
        (open().multicast("239.1.1.1:7").interface(""), "`interface`"),
        (Udp::builder("[::1]:0").insecure().multicast("[ff02::1%eth1]:7").interface("eth0"), "`interface`"),
        (open().socket_buffer(1000), "`socket_buffer`"),
    ];
    for (builder, setting) in cases {
        let error = builder.bind().unwrap_err();
        assert!(error.kind() == ErrorKind::InvalidInput && error.to_string().contains(setting), "{error}");
    }
}
