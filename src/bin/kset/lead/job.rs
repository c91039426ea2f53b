//! Runs the command under a [guard](super::guard), and stands in for the guard if that fails.

use std::ffi::OsString;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::ExitCode;

use tokio::sync::watch;

use super::guard::{Channel, Report};
use super::lease::Deadlines;
use super::processes::{GUARD, Reaper, helper};
use crate::problem::Problem;

pub struct Runner<'a> {
    command: &'a [OsString],
    reaper: Reaper,
}

impl<'a> Runner<'a> {
    pub fn new(command: &'a [OsString]) -> Result<Self, Problem> {
        Ok(Self { command, reaper: Reaper::new().map_err(Problem::fault)? })
    }

    /// Returns when nothing of the command is left: with its exit status, if it has ended by itself.
    pub async fn run(
        &self,
        token: &str,
        deadlines: watch::Receiver<Deadlines>,
    ) -> Result<Option<ExitCode>, Problem> {
        let report = tokio::select! {
            report = self.guarded(token, deadlines.clone()) => report,
            () = Deadlines::reached(deadlines, |deadlines| deadlines.last_call) => Ok(Some(Report::Ended)),
        };
        self.reaper.kill_all();
        match report.map_err(|cause| Problem::fault(format!("cannot run the command's guard: {cause}")))? {
            Some(Report::Exited(status)) => Ok(Some(status.into())),
            Some(Report::Ended) => Ok(None),
            None => Err(Problem::fault("the command's guard has died, so the command was killed")),
        }
    }

    async fn guarded(
        &self,
        token: &str,
        mut deadlines: watch::Receiver<Deadlines>,
    ) -> io::Result<Option<Report>> {
        let (ours, theirs) = UnixStream::pair()?;
        let mut channel = Channel::new(ours)?;
        helper(GUARD).args(self.command).env("KSET_TOKEN", token).stdin(OwnedFd::from(theirs)).spawn()?;
        deadlines.mark_changed();
        loop {
            tokio::select! {
                report = channel.receive() => return Ok(report),
                Ok(()) = deadlines.changed() => channel.send(&*deadlines.borrow_and_update()),
            }
        }
    }
}
