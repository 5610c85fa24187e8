//! Running children to their end: feeding, capturing and deadlines.

pub(crate) mod capture;
mod descendants;
mod ending;
mod feed;
mod machine;
pub(crate) mod options;
pub(crate) mod output;
mod start;

use core::slice;
use std::io;

pub(crate) use self::start::{Run, RunError};
use super::{Command, RunOptions, RunOutput};

impl Command {
    /// Runs the program to its end: gives it its input, collects its output, and ends it if it takes too
    /// long. This uses no thread, and cannot deadlock on a full pipe.
    ///
    /// ```
    /// use rawspawn::process::{Command, RunOptions};
    /// use std::time::Duration;
    ///
    /// let options = RunOptions::new().input(b"b\na\n").timeout(Duration::from_secs(60));
    /// let sorted = Command::new("sort").run(options)?.check()?;
    /// assert_eq!(sorted.stdout, b"a\nb\n");
    /// # Ok::<(), std::io::Error>(())
    /// ```
    ///
    /// Standard output and error are collected, unless the command sends them elsewhere. Standard input
    /// is the options' [`input`](RunOptions::input), or else what the command sets, or else `/dev/null`.
    /// The child stays in the caller's process group unless the command says otherwise, so Ctrl-C
    /// reaches it.
    ///
    /// # Errors
    ///
    /// A program that fails or times out is no error here: [`RunOutput::check`] makes it one.
    ///
    /// If the program cannot be started, the error holds the [`SpawnError`](super::SpawnError) of
    /// [`spawn_detailed`](Self::spawn_detailed), and has its kind. It is `InvalidInput` to give `input` to a
    /// command that sets its own standard input. It is `PermissionDenied` if the timeout passes and the child
    /// cannot be killed, because it has become another user's.
    pub fn run(&mut self, options: RunOptions<'_>) -> io::Result<RunOutput> {
        Ok(Run::start(slice::from_mut(self), options, true)?.block()?)
    }
}
