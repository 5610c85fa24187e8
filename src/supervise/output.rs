//! What came of a run.

use core::fmt;
use std::process::ExitStatus;
use std::string::String;
use std::vec::Vec;
use std::{format, io};

use super::capture::TAIL;
use crate::command::error::text::{CommandLine, Message, escape};

/// The result of [`Command::run`](crate::process::Command::run).
#[derive(Clone)]
#[non_exhaustive]
pub struct RunOutput {
    /// How the child ended. For a pipeline, it is the status of the last stage that failed, if one did.
    pub status: ExitStatus,
    /// What it wrote to standard output. This is empty if the command sent that elsewhere.
    pub stdout: Vec<u8>,
    /// What it wrote to standard error, likewise.
    pub stderr: Vec<u8>,
    /// Whether the [timeout](crate::process::RunOptions::timeout) passed. The status may be a success even
    /// so, since a program can answer `SIGTERM` by exiting with 0.
    pub timed_out: bool,
    /// Whether either stream had more than [`max_output`](crate::process::RunOptions::max_output) bytes.
    pub truncated: bool,
    pub(super) command: CommandLine,
    /// The end of what was dropped from standard error.
    pub(super) stderr_tail: Vec<u8>,
}

impl RunOutput {
    /// Returns the output if the program succeeded in time, whether or not it was truncated.
    ///
    /// # Errors
    ///
    /// `TimedOut` after a timeout, and `Other` for any status but success. The message has the program and
    /// its arguments, the status, and the last lines of standard error with control characters escaped.
    /// It leaves out the environment.
    ///
    /// ```
    /// use rawspawn::process::{Command, RunOptions};
    ///
    /// let done = Command::new("sh").args(["-c", "echo no luck >&2; exit 3"]).run(RunOptions::new())?;
    /// assert_eq!(
    ///     done.check().unwrap_err().to_string(),
    ///     "`sh -c \"echo no luck >&2; exit 3\"` failed (exit status: 3); its standard error ends:\nno luck",
    /// );
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn check(self) -> io::Result<Self> {
        let (kind, verdict) = match (self.timed_out, self.status.success()) {
            (true, _) => (io::ErrorKind::TimedOut, "timed out"),
            (false, false) => (io::ErrorKind::Other, "failed"),
            (false, true) => return Ok(self),
        };
        let mut message = format!("{} {verdict} ({})", self.command, self.status);
        let lines = self.last_lines();
        if !lines.is_empty() {
            message = format!("{message}; its standard error ends:\n{}", lines.join("\n"));
        }
        Err(io::Error::new(kind, Message(message)))
    }

    fn last_lines(&self) -> Vec<String> {
        const MOST_LINES: usize = 10;
        let missing = TAIL.saturating_sub(self.stderr_tail.len());
        let kept = &self.stderr[self.stderr.len().saturating_sub(missing)..];
        let end = [kept, &self.stderr_tail].concat();
        let text = String::from_utf8_lossy(end.trim_ascii_end());
        let mut lines = Vec::from_iter(text.lines().rev().take(MOST_LINES).map(escape));
        lines.reverse();
        lines
    }
}

impl fmt::Debug for RunOutput {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RunOutput")
            .field("status", &self.status)
            .field("stdout", &String::from_utf8_lossy(&self.stdout))
            .field("stderr", &String::from_utf8_lossy(&self.stderr))
            .field("timed_out", &self.timed_out)
            .field("truncated", &self.truncated)
            .finish_non_exhaustive()
    }
}
