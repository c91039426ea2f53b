//! The trace readers, on made-up files.

#![cfg(feature = "sim")]

mod formats;
mod limits;
mod lookalikes;
mod random;
mod real;
mod refusals;
mod saved;
mod skipped;
mod times;
mod voters;

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use kset::sim::trace::{Reader, Trace, TraceError, TraceErrorKind};

fn try_read(reader: &Reader, file: impl AsRef<[u8]>) -> Result<Trace, TraceError> {
    reader.read_from("made-up.txt", file.as_ref())
}

#[track_caller]
fn read(file: impl AsRef<[u8]>) -> Trace {
    try_read(&Reader::new(), file).unwrap()
}

#[track_caller]
fn assert_refused(file: impl AsRef<[u8]>, kind: TraceErrorKind, line: Option<usize>, words: &str) {
    let shown = String::from_utf8_lossy(file.as_ref()).into_owned();
    let error = try_read(&Reader::new(), file).map(|trace| listed(&trace)).expect_err(&shown);
    let message = error.to_string();
    assert_eq!((error.kind(), error.line()), (kind, line), "{shown}\n{message}");
    assert!(message.starts_with("made-up.txt") && message.contains(words), "{shown}\n{message}");
}

#[track_caller]
fn notes(file: impl AsRef<[u8]>) -> String {
    read(file).summary().notes.join("\n")
}

/// The contacts as `a-b start..end`, with `>` for a link that goes one way.
fn listed(trace: &Trace) -> String {
    let names = trace.contacts().names();
    let contacts = trace.contacts().contacts().iter().map(|contact| {
        let (from, to) = (&names[contact.from], &names[contact.to]);
        let link = if contact.directed { '>' } else { '-' };
        format!("{from}{link}{to} {}..{}", contact.start.as_secs_f64(), contact.end.as_secs_f64())
    });
    contacts.collect::<Vec<_>>().join(", ")
}

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut packer = GzEncoder::new(Vec::new(), Compression::fast());
    packer.write_all(bytes.as_ref()).unwrap();
    packer.finish().unwrap()
}
