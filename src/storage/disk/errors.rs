//! Why a state directory is refused, and what to do about it.

use std::fmt::Display;
use std::io::{Error, ErrorKind};

const NEW_ID: &str = "give this node a new id and new state, and never this id with an empty or older one";

pub(super) fn damaged(how: impl Display) -> Error {
    Error::new(ErrorKind::InvalidData, format!("it is damaged ({how}); {NEW_ID}"))
}

pub(super) fn missing_file(name: &str) -> Error {
    damaged(format_args!("{name} is missing"))
}

pub(super) fn behind_its_seal(commits: u64, acknowledged: u64) -> Error {
    damaged(format_args!("it holds {commits} of the {acknowledged} commits that were made"))
}

pub(super) fn displaced(name: &str) -> Error {
    let cause = format!("{name} was removed, moved or replaced while the node ran");
    Error::other(format!("{cause}; if the directory was only moved, start from there, and else {NEW_ID}"))
}

pub(super) fn absent() -> Error {
    let advice = "check the path, or create it if this id has never run (after a lost disk, take a new id)";
    Error::new(ErrorKind::NotFound, format!("there is none; {advice}"))
}

pub(super) fn exists() -> Error {
    Error::new(ErrorKind::AlreadyExists, "it exists already; open it instead of creating it")
}

pub(super) fn in_use() -> Error {
    let advice = "stop that one, or give each a directory of its own";
    Error::new(ErrorKind::ResourceBusy, format!("it is in use by another node; {advice}"))
}

pub(super) fn later_format(found: u32, known: u32) -> Error {
    let cause = format!("it is of format {found}, and this release reads up to {known}");
    Error::new(ErrorKind::Unsupported, format!("{cause}; run the release that wrote it"))
}

pub(super) fn closed() -> Error {
    Error::other("it has failed and is closed; open it again")
}
