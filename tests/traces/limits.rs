//! Each limit lets its own size through, and refuses one more.

use std::io;

use kset::sim::MAX_NODES;
use kset::sim::trace::{MAX_BYTES, MAX_LINE_LEN, MAX_LINES, MAX_NAME_LEN, Reader, TraceErrorKind};

use super::{gzip, read, try_read};

#[track_caller]
fn assert_too_large(file: impl AsRef<[u8]>, line: Option<usize>, words: &str) {
    let error = try_read(&Reader::new(), file).map(|_| ()).unwrap_err();
    assert_eq!((error.kind(), error.line()), (TraceErrorKind::TooLarge, line), "{error}");
    assert!(error.to_string().contains(words), "{error}");
}

#[test]
fn nodes() {
    let star = |nodes: usize| (1..nodes).map(|node| format!("20 hub n{node}\n")).collect::<String>();
    assert_eq!(read(star(MAX_NODES)).summary().nodes, MAX_NODES);
    assert_too_large(star(MAX_NODES + 1), Some(MAX_NODES), "nodes");
}

#[test]
fn lines() {
    let file = |lines: usize| "20 a b".to_owned() + &"\n".repeat(lines);
    assert_eq!(read(file(MAX_LINES)).summary().contacts, 1);
    assert_too_large(file(MAX_LINES + 1), None, "lines");
}

#[test]
fn length_of_a_line_and_of_a_name() {
    let line = |len: usize| format!("20 a b\n#{}\n", "x".repeat(len - 1));
    assert_eq!(read(line(MAX_LINE_LEN)).summary().contacts, 1);
    assert_too_large(line(MAX_LINE_LEN + 1), Some(2), "bytes");
    let name = |len: usize| format!("20 a {}\n", "x".repeat(len));
    assert_eq!(read(name(MAX_NAME_LEN)).summary().nodes, 2);
    assert_too_large(name(MAX_NAME_LEN + 1), Some(1), "the name");
}

#[test]
fn size_packed_or_not() {
    let endless = Reader::new().read_from("endless", io::repeat(b'1')).unwrap_err();
    assert_eq!(endless.kind(), TraceErrorKind::TooLarge);
    assert_too_large(gzip(vec![b'1'; 1 << 20]).repeat(8 * (MAX_BYTES >> 20)), None, "256 MiB");
}

#[test]
fn span() {
    assert_too_large("a b 1300000020\na b 0\n", Some(1), "line 2");
}
