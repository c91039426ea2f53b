//! The process between `kset lead` and its command.
//!
//! It ends the command and all its descendants at the last deadline that it was told, or at once if `lead` has gone.
//! Its standard input is the channel to `lead`.

use std::ffi::{OsStr, OsString};
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::net;
use std::process::{ExitCode, Stdio};

use rustix::process::{Pid, Signal, WaitOptions, kill_process_group, wait};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::net::UnixStream;
use tokio::signal::unix::{SignalKind, signal};

use super::clock;
use super::lease::Deadlines;
use super::processes::{Reaper, mortal};
use crate::node::signals::Signals;
use crate::problem::Problem;

/// The guard's one message, once nothing of the command is left.
#[derive(Serialize, Deserialize)]
pub enum Report {
    /// It ended by itself with this status, or 128 and the number of a signal.
    Exited(u8),
    /// The guard ended it.
    Ended,
}

/// Carries lines of JSON between the two processes.
pub struct Channel {
    reader: UnixStream,
    writer: net::UnixStream,
    unread: Vec<u8>,
}

impl Channel {
    pub fn new(socket: net::UnixStream) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        Ok(Self { writer: socket.try_clone()?, reader: UnixStream::from_std(socket)?, unread: Vec::new() })
    }

    /// It never waits. If the other side does not read, the message is lost, and an earlier deadline stands.
    pub fn send(&mut self, message: &impl Serialize) {
        let _ = self.writer.write_all(format!("{}\n", serde_json::json!(message)).as_bytes());
    }

    /// The latest message, or `None` once the other side has gone. Nothing is lost if it is cancelled.
    pub async fn receive<T: DeserializeOwned>(&mut self) -> Option<T> {
        loop {
            if let Some(end) = self.unread.iter().rposition(|&byte| byte == b'\n') {
                let lines: Vec<u8> = self.unread.drain(..=end).collect();
                return serde_json::Deserializer::from_slice(&lines).into_iter().last()?.ok();
            }
            self.reader.readable().await.ok()?;
            let mut buffer = [0; 4096];
            match self.reader.try_read(&mut buffer) {
                Ok(len @ 1..) => self.unread.extend(&buffer[..len]),
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => {}
                _ => return None,
            }
        }
    }
}

pub async fn run(program: &OsStr, arguments: &[OsString]) -> Result<ExitCode, Problem> {
    let guard = async {
        // A service manager signals all processes at once. It is for `lead` to say when to stop.
        let _ignored = Signals::listen()?;
        let mut channel = Channel::new(io::stdin().as_fd().try_clone_to_owned()?.into())?;
        let reaper = Reaper::new()?;
        let report = supervise(program, arguments, &mut channel).await;
        reaper.kill_all();
        channel.send(&report?);
        io::Result::Ok(ExitCode::SUCCESS)
    };
    guard.await.map_err(Problem::fault)
}

/// Returns when all that is left must be killed.
async fn supervise(program: &OsStr, arguments: &[OsString], channel: &mut Channel) -> io::Result<Report> {
    let mut deaths = signal(SignalKind::child())?;
    let first = channel.receive::<Deadlines>().await;
    let Some(mut deadlines) = first.filter(|first| clock::now() < first.terminate_at) else {
        return Ok(Report::Ended);
    };
    let command = Pid::from_child(&mortal(program).args(arguments).stdin(Stdio::null()).spawn()?);
    // The id of its process group is certain to be its own only until it is waited for.
    let (mut group, mut is_asked_to_end) = (Some(command), false);
    let signal_group = |group: Option<Pid>, signal| group.map(|group| kill_process_group(group, signal));
    loop {
        let next = if is_asked_to_end { deadlines.kill_at } else { deadlines.terminate_at };
        tokio::select! {
            biased;
            later = channel.receive() => match later {
                Some(later) => deadlines = later,
                None => break,
            },
            () = clock::sleep_until(next) => {
                if is_asked_to_end {
                    break;
                }
                is_asked_to_end = true;
                signal_group(group, Signal::TERM);
            }
            _ = deaths.recv() => loop {
                match wait(WaitOptions::NOHANG) {
                    Ok(Some((pid, _))) if pid != command => {}
                    // Its descendants have the rest of the grace.
                    Ok(Some(_)) if is_asked_to_end => group = None,
                    Ok(Some((_, status))) => {
                        let by_signal = status.terminating_signal().map(|signal| 128 + signal);
                        return Ok(Report::Exited(status.exit_status().or(by_signal).unwrap_or(1) as u8));
                    }
                    Ok(None) => break,
                    Err(_) => return Ok(Report::Ended),
                }
            },
        }
    }
    signal_group(group, Signal::KILL);
    Ok(Report::Ended)
}
