//! Linux's means to leave no process behind.
//!
//! Some of them must be set between `fork` and `exec`, which safe Rust cannot do. So this program starts itself as a
//! helper, which sets them.

use std::ffi::{OsStr, OsString};
use std::os::unix::process::{CommandExt, parent_id};
use std::process::{self, Command, ExitCode};
use std::{fs, io};

use rustix::process::{
    Pid, Signal, WaitId, WaitIdOptions, WaitOptions, getpid, kill_process, set_child_subreaper,
    set_parent_process_death_signal, waitid, waitpid,
};

use super::guard;
use crate::problem::Problem;

pub const GUARD: &str = "__guard";
const MORTAL: &str = "__mortal";

/// Does the work of a helper, if `words` are those that [`helper`] gives one.
pub fn run_as_helper(words: &[OsString]) -> Option<Result<ExitCode, Problem>> {
    match words {
        [_, role, program, arguments @ ..] if role == GUARD => {
            Some(crate::block_on(guard::run(program, arguments)))
        }
        [_, role, parent, program, arguments @ ..] if role == MORTAL => {
            Some(Err(exec(parent, program, arguments)))
        }
        _ => None,
    }
}

/// This program, even if its file has been replaced. A signal to the caller's process group does not reach it.
pub fn helper(role: &str) -> Command {
    let mut command = Command::new("/proc/self/exe");
    command.arg0("kset").arg(role).process_group(0);
    command
}

/// A command that the kernel kills when the calling thread ends. It leads a process group of its own.
pub fn mortal(program: &OsStr) -> Command {
    let mut command = helper(MORTAL);
    command.arg(process::id().to_string()).arg(program);
    command
}

fn exec(parent: &OsStr, program: &OsStr, arguments: &[OsString]) -> Problem {
    if let Err(cause) = set_parent_process_death_signal(Some(Signal::KILL)) {
        return Problem::fault(cause);
    }
    if *parent != *parent_id().to_string() {
        return Problem::fault("the parent process has ended");
    }
    let cause = Command::new(program).args(arguments).exec();
    Problem::bad_input(format!("cannot run {}: {cause}", program.display()))
}

/// Makes this process the parent of each orphan among its descendants, so that none can slip away.
pub struct Reaper {
    /// The children that the process had before, such as the reader of its output.
    spared: Vec<Pid>,
}

impl Reaper {
    pub fn new() -> io::Result<Self> {
        set_child_subreaper(Some(getpid()))?;
        if fs::read_link("/proc/self")? != *process::id().to_string() {
            return Err(io::Error::other("/proc is that of another namespace, so processes cannot be found"));
        }
        Ok(Self { spared: children() })
    }

    /// Kills all descendants, and returns when they are gone.
    ///
    /// It goes one generation at a time, because only the id of a child cannot pass to another process meanwhile.
    pub fn kill_all(&self) {
        loop {
            let doomed: Vec<_> =
                children().into_iter().filter(|child| !self.spared.contains(child)).collect();
            if doomed.is_empty() {
                return;
            }
            for &child in &doomed {
                let _ = kill_process(child, Signal::KILL);
            }
            for child in doomed {
                let _ = waitpid(Some(child), WaitOptions::empty());
            }
        }
    }
}

/// Those that have ended and are not yet waited for count too.
fn children() -> Vec<Pid> {
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    let all = entries.filter_map(|entry| Pid::from_raw(entry.file_name().to_str()?.parse().ok()?));
    // Only for a child can one wait.
    let only_look = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
    all.filter(|&pid| waitid(WaitId::Pid(pid), only_look).is_ok()).collect()
}
