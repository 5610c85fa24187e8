//! A failed spawn, with what it failed on.

pub(crate) mod diagnosis;
mod elf;
mod hint;
pub(crate) mod text;

use core::fmt;
use core::panic::AssertUnwindSafe;
use std::boxed::Box;
use std::path::{Path, PathBuf};
use std::string::String;
use std::{format, io};

use self::diagnosis::Lookup;
use self::hint::hint;
use self::text::CommandLine;
use crate::sandbox::{Explanation, Refusal};
use crate::{Errno, Error, RawFd, Step};

/// Why [`Command::spawn_detailed`](crate::process::Command::spawn_detailed) failed.
///
/// The message has the program and its arguments, but not the environment. `Debug` shows the same
/// message, since that is what `main` prints.
///
/// It converts to an `io::Error` of the same kind and message. That one has no `raw_os_error`,
/// since an `io::Error` cannot hold both, but its `downcast` gives this error back.
pub struct SpawnError {
    cause: Cause,
    subject: Option<Subject>,
    /// The end of the message.
    details: String,
    /// The errno as std has it, if there is one. It holds no more than that number.
    source: Option<AssertUnwindSafe<io::Error>>,
}

enum Cause {
    Mistake(&'static str),
    Engine(Error),
}

/// What the failed step was working on.
pub(crate) enum Subject {
    Program(Box<Lookup>),
    Path(PathBuf),
    ChildFd(RawFd),
    Sandbox(Explanation),
}

impl SpawnError {
    fn new(cause: Cause) -> Self {
        Self {
            cause,
            subject: None,
            details: String::new(),
            source: None,
        }
    }

    pub(crate) fn mistake(message: &'static str) -> Self {
        Self::new(Cause::Mistake(message))
    }

    pub(crate) fn at(step: Step, errno: Errno) -> Self {
        Self::about(Error::new(step, errno), None)
    }

    pub(crate) fn about(error: Error, subject: Option<Subject>) -> Self {
        Self {
            subject,
            source: Some(AssertUnwindSafe(error.into())),
            ..Self::new(Cause::Engine(error))
        }
    }

    pub(crate) fn refused(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Mistake(message) => Self::mistake(message),
            Refusal::Failure(error, why) => Self::about(error, why.map(Subject::Sandbox)),
        }
    }

    /// Names the command, and looks into the cause. That reads files, so the plain errors do without.
    #[cold]
    pub(crate) fn detailed(self, command: &CommandLine) -> Self {
        let cause = match (&self.subject, &self.cause) {
            (Some(Subject::Program(lookup)), Cause::Engine(error)) => {
                lookup.diagnose(error.errno())
            }
            (Some(Subject::Sandbox(..)), _) => None,
            (_, Cause::Engine(error)) => hint(error).map(String::from),
            _ => None,
        };
        let cause = cause.map(|cause| format!("; {cause}")).unwrap_or_default();
        let cause = command.secrets.hide(cause.as_bytes());
        let cause = String::from_utf8_lossy(&cause);
        let details = format!("{cause}; the command was {command}");
        Self { details, ..self }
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
            Some(Subject::Program(lookup)) => Some(&lookup.program),
            Some(Subject::Path(path)) => Some(path),
            _ => None,
        }
    }

    /// The kind of the error that [`spawn`](crate::process::Command::spawn) gives.
    pub fn kind(&self) -> io::ErrorKind {
        self.as_in_std().kind()
    }

    /// The errno, unless the command itself was invalid.
    pub fn raw_os_error(&self) -> Option<i32> {
        self.as_in_std().raw_os_error()
    }

    /// The error of the methods that std has too. A sandbox has no match there, and its errno alone would say nothing.
    pub(crate) fn into_plain(self) -> io::Error {
        match self.subject {
            Some(Subject::Sandbox(..)) => self.into(),
            _ => self.as_in_std(),
        }
    }

    fn as_in_std(&self) -> io::Error {
        match self.cause {
            Cause::Mistake(message) => io::Error::new(io::ErrorKind::InvalidInput, message),
            Cause::Engine(error) => error.into(),
        }
    }
}

impl fmt::Display for SpawnError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "cannot {}", self.step().wording())?;
        if let Some(path) = self.path() {
            write!(f, " {path:?}")?;
        } else if let Some(Subject::ChildFd(fd)) = self.subject {
            write!(f, " to number {fd}")?;
        } else if let Some(Subject::Sandbox((part, _))) = &self.subject {
            f.write_str(part)?;
        }
        write!(f, ": {}", self.as_in_std())?;
        if let Some(Subject::Sandbox((_, Some(cause)))) = self.subject {
            write!(f, "; {cause}")?;
        }
        f.write_str(&self.details)
    }
}

impl fmt::Debug for SpawnError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self} (step {:?})", self.step())
    }
}

impl core::error::Error for SpawnError {
    fn source(&self) -> Option<&(dyn core::error::Error + 'static)> {
        Some(&self.source.as_ref()?.0)
    }
}

impl From<SpawnError> for io::Error {
    fn from(error: SpawnError) -> Self {
        Self::new(error.kind(), error)
    }
}
