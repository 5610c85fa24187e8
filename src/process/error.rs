//! A failed spawn, with what it failed on.

use core::fmt;
use std::io;
use std::path::{Path, PathBuf};

use crate::{Error, RawFd, Step};

/// Why [`Command::spawn_detailed`](super::Command::spawn_detailed) failed.
///
/// It converts to an `io::Error` of the same kind and message. That one has no `raw_os_error`,
/// since an `io::Error` cannot hold both.
#[derive(Debug)]
pub struct SpawnError {
    cause: Cause,
    subject: Option<Subject>,
}

#[derive(Debug)]
enum Cause {
    Mistake(&'static str),
    Engine(Error),
}

/// What the failed step was working on.
#[derive(Debug)]
pub(crate) enum Subject {
    Path(PathBuf),
    ChildFd(RawFd),
}

impl SpawnError {
    pub(crate) fn mistake(message: &'static str) -> Self {
        Self {
            cause: Cause::Mistake(message),
            subject: None,
        }
    }

    pub(crate) fn from_engine(error: Error) -> Self {
        Self {
            cause: Cause::Engine(error),
            subject: None,
        }
    }

    #[cfg(feature = "tokio")]
    pub(crate) fn from_io(step: Step, error: &io::Error) -> Self {
        let errno = crate::Errno::from_io_error(error).unwrap_or(crate::Errno::IO);
        Self::from_engine(Error::new(step, errno))
    }

    pub(crate) fn about(self, subject: Option<Subject>) -> Self {
        Self { subject, ..self }
    }

    /// What was being done.
    pub fn step(&self) -> Step {
        match self.cause {
            Cause::Mistake(_) => Step::Prepare,
            Cause::Engine(error) => error.step(),
        }
    }

    /// The program, working directory or root that the step failed on, as it was given.
    pub fn path(&self) -> Option<&Path> {
        match &self.subject {
            Some(Subject::Path(path)) => Some(path),
            _ => None,
        }
    }

    /// The kind of the error that [`spawn`](super::Command::spawn) gives.
    pub fn kind(&self) -> io::ErrorKind {
        self.to_plain().kind()
    }

    /// The errno, unless the command itself was invalid.
    pub fn raw_os_error(&self) -> Option<i32> {
        self.to_plain().raw_os_error()
    }

    /// The error as std gives it.
    pub(crate) fn to_plain(&self) -> io::Error {
        match self.cause {
            Cause::Mistake(message) => io::Error::new(io::ErrorKind::InvalidInput, message),
            Cause::Engine(error) => error.into(),
        }
    }
}

impl fmt::Display for SpawnError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "cannot {}", self.step().wording())?;
        match &self.subject {
            Some(Subject::Path(path)) => write!(f, " {path:?}")?,
            Some(Subject::ChildFd(fd)) => write!(f, " to number {fd}")?,
            None => {}
        }
        write!(f, ": {}", self.to_plain())
    }
}

impl core::error::Error for SpawnError {}

impl From<SpawnError> for io::Error {
    fn from(error: SpawnError) -> Self {
        Self::new(error.kind(), error)
    }
}
