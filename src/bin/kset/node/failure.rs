//! Why the process ends early, and with which exit status.

use std::io::{self, ErrorKind};
use std::process::ExitCode;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// The flags, or what they name, must change. To start again as it was would not help.
    #[error("{0}")]
    BadInput(String),
    /// The machine or the node has failed, as when the disk is full.
    #[error("{0}")]
    Fault(String),
}

impl Failure {
    pub fn exit_code(&self) -> ExitCode {
        ExitCode::from(if matches!(self, Self::BadInput(_)) { 2 } else { 1 })
    }

    fn new(is_bad_input: bool, cause: impl ToString) -> Self {
        if is_bad_input { Self::BadInput(cause.to_string()) } else { Self::Fault(cause.to_string()) }
    }

    /// For an error of a node that did not start.
    pub fn at_start(cause: kset::Error) -> Self {
        use kset::Error::{Crashed, Runtime, Storage, Transport};

        let is_bad_input = match &cause {
            Storage(cause) | Transport(cause) => is_bad_input(cause),
            Runtime(_) | Crashed { .. } => false,
            _ => true,
        };
        Self::new(is_bad_input, cause)
    }

    /// For an error of a node that was running.
    pub fn while_running(cause: kset::Error) -> Self {
        Self::new(!cause.is_fatal(), cause)
    }
}

impl From<io::Error> for Failure {
    fn from(cause: io::Error) -> Self {
        Self::new(is_bad_input(&cause), cause)
    }
}

fn is_bad_input(cause: &io::Error) -> bool {
    use ErrorKind::*;

    let is_wrong_path = matches!(
        cause.kind(),
        NotFound | AlreadyExists | PermissionDenied | NotADirectory | IsADirectory | InvalidFilename
    );
    let is_taken = matches!(cause.kind(), AddrInUse | AddrNotAvailable | ResourceBusy);
    is_wrong_path || is_taken || matches!(cause.kind(), InvalidInput | InvalidData | Unsupported)
}
