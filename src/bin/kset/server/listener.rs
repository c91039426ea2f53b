//! Accepts connections, and bounds what each may cost.

use std::io::{self, Read, Write};
use std::net::{self, SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use kset::Node;
use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpListener, TcpStream};

use super::places::Places;
use super::{Server, routes};
use crate::files::ApiToken;
use crate::problem::Problem;

/// The time for a request's head, which includes the wait for it on an idle connection. Its body has as long again.
pub const READ_TIME: Duration = Duration::from_secs(10);
/// The longest head, and the most that waits in the process to be sent on one connection.
const BUFFER_LEN: usize = 16 * 1024;
/// What may wait in the kernel.
const SOCKET_BUFFER_LEN: usize = 64 * 1024;
/// A client that takes nothing for this long, or whose host has gone, is cut off.
const STALL_TIME: Duration = Duration::from_secs(30);
const BACKLOG: i32 = 1024;
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// A port that is taken, and not served yet.
pub struct Listener {
    socket: net::TcpListener,
    address: SocketAddr,
    token: Option<ApiToken>,
}

impl Listener {
    pub fn bind(name: &str, token: Option<ApiToken>) -> Result<Self, Problem> {
        let refuse = |cause| Problem::bad_input(format!("the API cannot listen on {name}: {cause}"));
        let addresses: Vec<_> = name.to_socket_addrs().map_err(refuse)?.collect();
        if token.is_none() && addresses.iter().any(|address| !address.ip().to_canonical().is_loopback()) {
            return Err(Problem::bad_input(format!(
                "{name} is beyond loopback, so the API needs a token; give --http-token-file a file from `kset keygen`"
            )));
        }
        let socket = net::TcpListener::bind(&addresses[..]).map_err(refuse)?;
        SockRef::from(&socket).listen(BACKLOG).map_err(refuse)?;
        Ok(Self { address: socket.local_addr().map_err(refuse)?, socket, token })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The future never ends.
    pub fn serve(self, node: Node<String>, patience: Duration) -> io::Result<impl Future<Output = ()>> {
        self.socket.set_nonblocking(true)?;
        let (watches, leases, listing) = Default::default();
        let server =
            Server { node, token: self.token, patience, places: Places::new(), watches, leases, listing };
        Ok(accept(TcpListener::from_std(self.socket)?, Arc::new(server)))
    }
}

async fn accept(listener: TcpListener, server: Arc<Server>) {
    let service = TowerToHyperService::new(routes::router(&server));
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(READ_TIME).max_buf_size(BUFFER_LEN);
    loop {
        let stream = match listener.accept().await {
            Ok((stream, _)) => stream,
            Err(cause) => {
                tracing::warn!("the API cannot accept a connection: {cause}");
                tokio::time::sleep(ACCEPT_PAUSE).await;
                continue;
            }
        };
        match server.places.connections.take() {
            Ok(place) => {
                // It fails only for a connection that has ended.
                let _ = tune(&stream);
                let connection = http.serve_connection(TokioIo::new(stream), service.clone());
                tokio::spawn(async move { drop((connection.await, place)) });
            }
            Err(busy) => drop(turn_away(stream, &busy)),
        }
    }
}

fn tune(stream: &TcpStream) -> io::Result<()> {
    let socket = SockRef::from(stream);
    socket.set_tcp_nodelay(true)?;
    socket.set_send_buffer_size(SOCKET_BUFFER_LEN)?;
    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(Some(STALL_TIME))?;
    socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(STALL_TIME / 3).with_interval(STALL_TIME / 6))
}

/// Says why, if that can be done without waiting.
fn turn_away(stream: TcpStream, busy: &Problem) -> io::Result<()> {
    let (mut stream, body) = (stream.into_std()?, serde_json::to_string(busy)?);
    // To close with unread bytes would reset the connection, and might lose the answer.
    let _ = stream.read(&mut [0; BUFFER_LEN]);
    let head = "HTTP/1.1 503 Service Unavailable\r\ncontent-type: application/json\r\nconnection: close";
    stream.write_all(format!("{head}\r\ncontent-length: {}\r\n\r\n{body}", body.len()).as_bytes())
}
