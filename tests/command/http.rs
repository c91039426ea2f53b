//! A client that sends exactly what a test says.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use serde_json::Value;

pub const JSON: &str = "Content-Type: application/json";

pub struct Connection {
    address: SocketAddr,
    pub stream: BufReader<TcpStream>,
}

#[derive(Debug)]
pub struct Response {
    pub status: u16,
    /// In lower case.
    pub head: String,
    pub body: String,
}

impl Response {
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|_| panic!("{self:?}"))
    }
}

/// `line` is the method and the target.
pub fn request(address: SocketAddr, line: &str, headers: &[&str], body: &str) -> Response {
    Connection::open(address).request(line, headers, body)
}

/// Why a request has no answer.
#[derive(Debug, PartialEq, Eq)]
pub enum Unanswered {
    /// The node is not running.
    NotSent,
    /// The node has died meanwhile, so a write may still take effect.
    CutOff,
}

/// The body of the answer, from a node that may be killed at any time.
pub fn try_request(address: SocketAddr, line: &str, body: &str) -> Result<Value, Unanswered> {
    let stream = TcpStream::connect(address).map_err(|_| Unanswered::NotSent)?;
    let mut connection = Connection::over(address, stream);
    connection.send(line, &[JSON, "Connection: close"], body);
    let response = io::read_to_string(connection.stream).map_err(|cause| {
        assert_ne!(cause.kind(), io::ErrorKind::WouldBlock, "the node hangs in {line}");
        Unanswered::CutOff
    })?;
    response
        .split_once("\r\n\r\n")
        .and_then(|(_, body)| serde_json::from_str(body).ok())
        .ok_or(Unanswered::CutOff)
}

pub fn get(address: SocketAddr, target: &str) -> Response {
    request(address, &format!("GET {target}"), &[], "")
}

pub fn metric(address: SocketAddr, name: &str) -> Option<u64> {
    get(address, "/metrics")
        .body
        .lines()
        .find_map(|line| line.strip_prefix(&format!("{name} "))?.parse().ok())
}

impl Connection {
    pub fn open(address: SocketAddr) -> Self {
        Self::over(address, TcpStream::connect(address).unwrap())
    }

    fn over(address: SocketAddr, stream: TcpStream) -> Self {
        stream.set_read_timeout(Some(Duration::from_secs(90))).unwrap();
        stream.set_nodelay(true).unwrap();
        Self { address, stream: BufReader::new(stream) }
    }

    pub fn write(&mut self, text: &str) {
        // A refusal may close the connection before all is sent.
        let _ = self.stream.get_mut().write_all(text.as_bytes());
    }

    pub fn send(&mut self, line: &str, headers: &[&str], body: &str) {
        let mut head: String = headers.iter().map(|header| format!("{header}\r\n")).collect();
        if !head.contains("Host:") {
            head += &format!("Host: {}\r\n", self.address);
        }
        self.write(&format!("{line} HTTP/1.1\r\n{head}Content-Length: {}\r\n\r\n{body}", body.len()));
    }

    pub fn request(&mut self, line: &str, headers: &[&str], body: &str) -> Response {
        self.send(line, headers, body);
        self.response()
    }

    /// The body of a watch is left unread.
    pub fn response(&mut self) -> Response {
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            assert!(
                self.stream.read_line(&mut head).unwrap() > 0,
                "the connection was closed after {head:?}"
            );
        }
        let head = head.to_lowercase();
        let len = head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
        let mut body = vec![0; len.unwrap_or(0)];
        self.stream.read_exact(&mut body).unwrap();
        Response { status: head[9..12].parse().unwrap(), head, body: String::from_utf8(body).unwrap() }
    }

    /// Opens a watch.
    #[track_caller]
    pub fn watch(address: SocketAddr, target: &str, headers: &[&str]) -> Self {
        let mut watch = Self::open(address);
        let response = watch.request(&format!("GET {target}"), headers, "");
        assert!(response.head.contains("text/event-stream"), "{response:?}");
        watch
    }

    /// The id and the data of a watch's next event. No event spans two chunks.
    pub fn event(&mut self) -> (String, Value) {
        let mut lines = self.stream.by_ref().lines().map(Result::unwrap);
        let mut field = |name| lines.find_map(|line| line.strip_prefix(name).map(str::to_owned)).unwrap();
        (field("id: "), serde_json::from_str(&field("data: ")).unwrap())
    }
}
