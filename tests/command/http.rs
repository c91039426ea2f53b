//! A client that sends exactly what a test says.

use std::io::{BufRead, BufReader, Read, Write};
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

/// The body of a write's answer, or `None` if the node is not running or dies meanwhile.
pub fn try_write(address: SocketAddr, line: &str, body: &str) -> Option<Value> {
    let mut connection = Connection { address, stream: BufReader::new(TcpStream::connect(address).ok()?) };
    connection.send(line, &[JSON, "Connection: close"], body);
    let response = std::io::read_to_string(connection.stream).ok()?;
    serde_json::from_str(response.split_once("\r\n\r\n")?.1).ok()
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
        let stream = TcpStream::connect(address).unwrap();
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
