//! What came of a run.

use core::fmt;
use std::boxed::Box;
use std::io;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::string::String;
use std::vec::Vec;

use super::piece::Source;
use super::usage::ResourceUsage;
use crate::Signal;
use crate::command::error::text::{CommandLine, escape};

/// How much of the end of standard error a message may quote.
pub(super) const QUOTED: usize = 2048;

/// The result of [`Command::run`](crate::process::Command::run), or of a [stream](crate::process::RunStream).
#[derive(Clone)]
#[non_exhaustive]
pub struct RunOutput {
    /// How the child ended. For a pipeline, it is the status of the last stage that did not succeed, if there is one.
    pub status: ExitStatus,
    /// The status of each stage, in their order. If the timeout passed while they were being started, the later ones are missing.
    pub statuses: Vec<ExitStatus>,
    /// What it wrote to standard output, without what a stream has handed over. This is empty if the command sent that elsewhere.
    pub stdout: Vec<u8>,
    /// What it wrote to standard error, likewise.
    pub stderr: Vec<u8>,
    /// The last bytes of standard output, as many as [`keep_tail`](crate::process::RunOptions::keep_tail) asks for.
    pub stdout_tail: Vec<u8>,
    /// The last bytes of standard error, likewise.
    pub stderr_tail: Vec<u8>,
    /// How many bytes of standard output were read in all, whether they were kept, handed over or dropped.
    pub stdout_total: u64,
    /// The same for standard error.
    pub stderr_total: u64,
    /// Whether either [timeout](crate::process::RunOptions::timeout) passed. The status may be a success even
    /// so, since a program can answer `SIGTERM` by exiting with 0.
    pub timed_out: bool,
    /// Whether that was the [`idle_timeout`](crate::process::RunOptions::idle_timeout).
    pub went_idle: bool,
    /// Whether either stream had more than [`max_output`](crate::process::RunOptions::max_output) bytes, without what a stream has handed over.
    pub truncated: bool,
    /// Whether another process still held the output when the [`linger`](crate::process::RunOptions::linger) was over.
    /// What it writes later is lost.
    pub pipes_left_open: bool,
    /// What the stages used together. The peak of memory is the highest of any stage. A stage that other code has reaped is left out.
    pub usage: ResourceUsage,
    pub(super) command: CommandLine,
    /// What `status` would be if no stage had been cut off by a later one.
    pub(super) own_status: ExitStatus,
    /// What a message quotes, and where it is from.
    pub(super) last_words: (Source, Vec<u8>),
}

pub(super) fn is_broken_pipe(status: ExitStatus) -> bool {
    status.signal() == Some(Signal::PIPE.as_raw())
}

impl RunOutput {
    /// Returns the output if the program succeeded in time, whether or not it was truncated.
    ///
    /// In a pipeline every stage has to succeed. But one that dies of `SIGPIPE` while it feeds a later stage has not failed,
    /// since that is how `yes | head -1` ends.
    ///
    /// # Errors
    ///
    /// `TimedOut` after a timeout, and `Other` for any status but success. The message has the program and
    /// its arguments, the status, and the last lines of standard error, with control characters escaped. If that goes to a terminal
    /// or to standard output, it has the last lines of those.
    /// It leaves out the environment. The error holds a [`RunError`], which has this whole output.
    ///
    /// ```
    /// use rawspawn::process::{Command, RunError, RunOptions};
    ///
    /// let done = Command::new("sh").args(["-c", "echo no luck >&2; exit 3"]).run(RunOptions::new())?;
    /// let error = done.check().unwrap_err();
    /// assert_eq!(
    ///     error.to_string(),
    ///     "`sh -c \"echo no luck >&2; exit 3\"` failed (exit status: 3); its standard error ends:\nno luck",
    /// );
    /// assert_eq!(error.downcast::<RunError>()?.output().status.code(), Some(3));
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn check(self) -> io::Result<Self> {
        let kind = match (self.timed_out, self.judged_status().success()) {
            (true, _) => io::ErrorKind::TimedOut,
            (false, false) => io::ErrorKind::Other,
            (false, true) => return Ok(self),
        };
        Err(io::Error::new(kind, RunError(Box::new(self))))
    }

    fn judged_status(&self) -> ExitStatus {
        match is_broken_pipe(self.status) && !self.timed_out {
            true => self.own_status,
            false => self.status,
        }
    }

    fn text_of(&self, output: &[u8]) -> String {
        String::from_utf8_lossy(&self.command.secrets.hide_in_output(output)).into()
    }
}

impl fmt::Debug for RunOutput {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("RunOutput");
        fields
            .field("status", &self.status)
            .field("stdout", &self.text_of(&self.stdout))
            .field("stderr", &self.text_of(&self.stderr))
            .field("timed_out", &self.timed_out)
            .field("truncated", &self.truncated);
        // The others are shown where they say something.
        let tails = [&self.stdout_tail, &self.stderr_tail];
        for (name, tail) in ["stdout_tail", "stderr_tail"].into_iter().zip(tails) {
            if !tail.is_empty() {
                fields.field(name, &self.text_of(tail));
            }
        }
        let flags = [self.went_idle, self.pipes_left_open];
        for (name, is_set) in ["went_idle", "pipes_left_open"].into_iter().zip(flags) {
            if is_set {
                fields.field(name, &true);
            }
        }
        fields.finish_non_exhaustive()
    }
}

/// What the error of [`RunOutput::check`] holds. Get it with the `io::Error`'s `downcast` or `get_ref`.
///
/// `Debug` shows the message, since that is what `main` prints.
pub struct RunError(Box<RunOutput>);

impl RunError {
    /// All that came of the run.
    pub fn output(&self) -> &RunOutput {
        &self.0
    }

    /// The same, by value.
    pub fn into_output(self) -> RunOutput {
        *self.0
    }
}

impl fmt::Display for RunError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const MOST_LINES: usize = 10;
        let output = &self.0;
        let verdict = match (output.timed_out, output.went_idle) {
            (true, true) => "timed out after going silent",
            (true, false) => "timed out",
            (false, _) => "failed",
        };
        let status = output.judged_status();
        write!(f, "{} {verdict} ({status})", output.command)?;
        let (source, end) = &output.last_words;
        let end = output.text_of(end);
        let lines = Vec::from_iter(end.trim_ascii_end().lines().rev().take(MOST_LINES));
        if !lines.is_empty() {
            f.write_str(match source {
                Source::Stdout => "; its output ends:",
                Source::Stderr => "; its standard error ends:",
            })?;
        }
        let mut lines = lines.into_iter().rev();
        lines.try_for_each(|line| write!(f, "\n{}", escape(line)))
    }
}

impl fmt::Debug for RunError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl core::error::Error for RunError {}
