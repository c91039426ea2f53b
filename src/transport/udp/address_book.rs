//! A file of the addresses that worked, so that nodes meet again after a restart without a seed.
//!
//! It holds hints only. A peer must prove an address anew, so a missing or damaged file is harmless.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::thread;

use futures::executor::block_on;
use tokio::sync::watch;

use super::outlet::canonical;
use crate::base::id::NodeId;

/// The peers that are remembered: those heard last.
pub(super) const MAX_ENTRIES: usize = 128;
/// Several times what that many entries take. The rest of a longer file is not read.
const MAX_FILE_LEN: u64 = 64 * 1024;
const HEADING: &str = "# Where kset last reached its peers. It is safe to delete this file.";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Entry {
    pub(super) id: NodeId,
    pub(super) address: SocketAddr,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct AddressBook {
    /// The port that this node listened on, which its peers remember.
    pub(super) port: Option<u16>,
    pub(super) entries: Vec<Entry>,
}

impl AddressBook {
    /// As much as can be read.
    pub(super) fn read(path: &Path) -> Self {
        let mut bytes = Vec::new();
        // To open a pipe would block.
        if path.is_file()
            && let Err(cause) =
                File::open(path).and_then(|file| file.take(MAX_FILE_LEN).read_to_end(&mut bytes))
        {
            tracing::warn!(?path, %cause, "cannot read the remembered peers; starting without them");
        }
        Self::parse(&String::from_utf8_lossy(&bytes))
    }

    fn parse(text: &str) -> Self {
        let mut book = Self::default();
        for line in text.trim_start_matches('\u{feff}').lines() {
            match line.split_whitespace().collect::<Vec<_>>()[..] {
                ["port", port] => book.port = port.parse().ok(),
                ["peer", id, address] => book.entries.extend(parse_entry(id, address)),
                _ => {}
            }
        }
        book.entries.truncate(MAX_ENTRIES);
        book
    }

    /// Replaces the file in one step, so that a crash leaves the old one or the new one.
    fn write(&self, path: &Path) -> io::Result<()> {
        let mut text = format!("{HEADING}\n");
        text.extend(self.port.map(|port| format!("port {port}\n")));
        text.extend(self.entries.iter().map(|Entry { id, address }| format!("peer {} {address}\n", id.0)));
        if path.exists() && !path.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        }
        let unfinished = path.with_added_extension("new");
        let mut file = File::create(&unfinished)?;
        file.write_all(text.as_bytes())?;
        file.sync_data()?;
        fs::rename(unfinished, path)
    }
}

fn parse_entry(id: &str, address: &str) -> Option<Entry> {
    let address = canonical(address.parse().ok()?);
    let names_a_host = !(address.ip().is_multicast() || address.ip().is_unspecified() || address.port() == 0);
    names_a_host.then_some(Entry { id: NodeId(id.parse().ok()?), address })
}

/// Keeps the file up to date from a thread of its own, so that a slow disk never holds up the node.
#[derive(Debug)]
pub(super) struct Writer(watch::Sender<AddressBook>);

impl Writer {
    /// `book` is what the file holds now. The thread ends when the writer is dropped.
    pub(super) fn start(path: PathBuf, book: AddressBook) -> io::Result<Self> {
        let (sender, mut latest) = watch::channel(book);
        let subscriber = tracing::dispatcher::get_default(Clone::clone);
        thread::Builder::new().name("kset-peers".to_owned()).spawn(move || {
            let _logging = tracing::dispatcher::set_default(&subscriber);
            let mut was_failing = false;
            while block_on(latest.changed()).is_ok() {
                let book = latest.borrow_and_update().clone();
                let written = book.write(&path);
                if let (Err(cause), false) = (&written, was_failing) {
                    tracing::warn!(?path, %cause, "cannot remember the peers; a restart will need a seed");
                }
                was_failing = written.is_err();
            }
        })?;
        Ok(Self(sender))
    }

    pub(super) fn save(&self, port: u16, mut entries: Vec<Entry>) {
        entries.sort_unstable();
        let book = AddressBook { port: Some(port), entries };
        self.0.send_if_modified(|saved| std::mem::replace(saved, book) != *saved);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_book_reads_back_and_a_damaged_one_gives_what_is_whole() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("peers");
        let entry = |id, address: &str| Entry { id: NodeId(id), address: address.parse().unwrap() };
        let book = AddressBook {
            port: Some(7000),
            entries: vec![entry(1, "192.0.2.1:7"), entry(2, "[fe80::2%3]:7")],
        };
        assert_eq!(AddressBook::read(&path), AddressBook::default());
        assert_eq!(AddressBook::read(directory.path()), AddressBook::default());
        book.write(&path).unwrap();
        assert_eq!(AddressBook::read(&path), book);

        let whole = fs::read(&path).unwrap();
        let junk = b"\xff\x00\npeer 3 239.0.0.1:7\npeer x 192.0.2.4:7\npeer 5 192.0.2.5:0\npeer 6 192.0";
        fs::write(&path, [&whole[..], junk].concat()).unwrap();
        assert_eq!(AddressBook::read(&path), book);
        fs::write(&path, whole.repeat(10_000)).unwrap();
        assert_eq!(AddressBook::read(&path).entries.len(), MAX_ENTRIES);
    }
}
