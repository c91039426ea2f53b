//! Five etcd members on loopback with their default settings, and clients at their leader.

use std::cell::Cell;
use std::net::{SocketAddr, TcpListener};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use bytes::Bytes;
use h2::client::SendRequest;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::load::{NODES, Slice, name_of, value_of};
use crate::system::Process;

const ELECTION_LIMIT: Duration = Duration::from_secs(60);

pub struct Etcd {
    pub processes: Vec<Process>,
    /// Where each member listens for clients.
    addresses: Vec<SocketAddr>,
    written: Cell<u64>,
}

impl Etcd {
    pub fn start(directory: &Path) -> Result<Self> {
        let addresses = free_addresses(2 * NODES)?;
        let (for_clients, for_peers) = addresses.split_at(NODES);
        let cluster = Vec::from_iter((0..NODES).map(|node| format!("m{node}=http://{}", for_peers[node])));
        let start = |node: usize| {
            let (clients, peers) = (for_clients[node], for_peers[node]);
            Process::spawn(
                Command::new("etcd")
                    .arg(format!("--name=m{node}"))
                    .arg("--data-dir")
                    .arg(directory.join(format!("etcd-{node}")))
                    .arg(format!("--listen-client-urls=http://{clients}"))
                    .arg(format!("--advertise-client-urls=http://{clients}"))
                    .arg(format!("--listen-peer-urls=http://{peers}"))
                    .arg(format!("--initial-advertise-peer-urls=http://{peers}"))
                    .arg(format!("--initial-cluster={}", cluster.join(",")))
                    // A log in a file would count as bytes written.
                    .stdout(Stdio::null())
                    .stderr(Stdio::null()),
            )
        };
        let processes = (0..NODES).map(start).collect::<Result<_>>().context("install `etcd-server`")?;
        Ok(Self { processes, addresses: for_clients.to_vec(), written: Cell::new(0) })
    }

    /// Each client overwrites a key of its own, at the leader. They share so many `connections`.
    pub async fn time(&self, clients: usize, connections: usize) -> Result<Slice> {
        let leader = self.leader().await?;
        let mut pool = Vec::new();
        for _ in 0..connections {
            let connection = Connection::open(leader).await?;
            // The first call would pay for setting the connection up.
            connection.put(&name_of(0), &value_of(0)).await?;
            pool.push(connection);
        }
        let put = async |client: usize| {
            let number = self.written.replace(self.written.get() + 1);
            pool[client % connections].put(&name_of(client), &value_of(number)).await
        };
        Slice::time(clients, put).await
    }

    async fn leader(&self) -> Result<SocketAddr> {
        let start = Instant::now();
        while start.elapsed() < ELECTION_LIMIT {
            for &address in &self.addresses {
                if metrics(address).await.is_ok_and(|text| text.contains("\netcd_server_is_leader 1\n")) {
                    return Ok(address);
                }
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        bail!("etcd has elected no leader in {ELECTION_LIMIT:?}")
    }
}

fn free_addresses(count: usize) -> Result<Vec<SocketAddr>> {
    let listeners = (0..count).map(|_| TcpListener::bind("127.0.0.1:0")).collect::<Result<Vec<_>, _>>()?;
    Ok(listeners.iter().map(TcpListener::local_addr).collect::<Result<_, _>>()?)
}

async fn metrics(address: SocketAddr) -> Result<String> {
    let (mut stream, mut text) = (TcpStream::connect(address).await?, String::new());
    stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").await?;
    tokio::time::timeout(Duration::from_secs(2), stream.read_to_string(&mut text)).await??;
    Ok(text)
}

/// A gRPC connection. The `etcd-client` crate would need `protoc` to build, for this one call.
struct Connection {
    requests: SendRequest<Bytes>,
    put: http::Uri,
}

impl Connection {
    async fn open(address: SocketAddr) -> Result<Self> {
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        // The default window is too small for the replies to 256 calls.
        let mut builder = h2::client::Builder::new();
        let (requests, connection) =
            builder.initial_connection_window_size(1 << 20).handshake(stream).await?;
        tokio::spawn(connection);
        Ok(Self { requests, put: format!("http://{address}/etcdserverpb.KV/Put").parse()? })
    }

    /// The key and the value must be so short that each length takes one byte.
    async fn put(&self, key: &str, value: &str) -> Result<()> {
        let field = |number: u8, text: &str| [&[number << 3 | 2, text.len() as u8], text.as_bytes()].concat();
        let message = [field(1, key), field(2, value)].concat();
        let request = http::Request::post(&self.put).header("content-type", "application/grpc").body(())?;
        let (response, mut body) = self.requests.clone().ready().await?.send_request(request, false)?;
        body.send_data([&[0, 0, 0, 0, message.len() as u8], &message[..]].concat().into(), true)?;

        let (head, mut reply) = response.await?.into_parts();
        while let Some(chunk) = reply.data().await {
            reply.flow_control().release_capacity(chunk?.len())?;
        }
        let status = reply.trailers().await?.unwrap_or(head.headers);
        ensure!(status.get("grpc-status").is_some_and(|code| code == "0"), "etcd refused a put: {status:?}");
        Ok(())
    }
}
