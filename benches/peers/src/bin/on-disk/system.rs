//! Child processes, and what Linux counts of them.

use std::path::Path;
use std::process::{Child, Command};

use anyhow::{Context, Result};

/// A child that is killed when this is dropped.
pub struct Process(pub Child);

impl Process {
    pub fn spawn(command: &mut Command) -> Result<Self> {
        command.spawn().map(Self).with_context(|| format!("cannot start {:?}", command.get_program()))
    }

    /// The bytes that it has given the disk to write. That leaves out the file system's journal.
    pub fn bytes_written(&self) -> Result<u64> {
        counter(self.0.id(), "io", "write_bytes")
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// This program once more, with another command.
pub fn own_command(command: &str, directory: &Path) -> Result<Command> {
    let mut own = Command::new(std::env::current_exe()?);
    own.arg(command).arg("--directory").arg(directory);
    Ok(own)
}

/// The number after `name` in one of a process's files under `/proc`.
pub fn counter(process: u32, file: &str, name: &str) -> Result<u64> {
    let path = format!("/proc/{process}/{file}");
    let text = std::fs::read_to_string(&path).with_context(|| format!("cannot read {path}"))?;
    let number =
        |line: &str| line.strip_prefix(name)?.strip_prefix(':')?.split_whitespace().next()?.parse().ok();
    text.lines().find_map(number).with_context(|| format!("{path} has no {name}"))
}
