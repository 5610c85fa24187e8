//! The async command.

use core::fmt;
use std::ffi::OsStr;
use std::io;

use super::awaited::Awaited;
use super::child::Child;
use super::reactor::Reactor;
use super::stream::RunStream;
use crate::command::{Spec, Unset};
use crate::engine::Return;
use crate::process::{self, ExitStatus, Output, RunOptions, RunOutput, SpawnError, Stdio};
use crate::supervise::{OnDrop::KillGroup, Run, StreamedRun, WaitForExec};
use crate::{Errno, Step};

/// A program to run, and how. It stands in for [`tokio::process::Command`].
///
/// The methods that return a future start the child at once, and the future does not borrow the command.
/// They do not block the thread however slow the program is to start, though
/// [the cases that copy memory](crate::process#the-cases-that-copy-memory) take as long as `fork`.
pub struct Command(process::Command);

/// # Making and running a command
impl Command {
    /// A command with no arguments, as [`process::Command::new`] makes it.
    pub fn new<S: AsRef<OsStr>>(program: S) -> Self {
        Self(process::Command::new(program))
    }

    /// Runs the program to its end, with input, a timeout and a limit on its output. It is the async
    /// [`process::Command::run`], and treats the streams as that does.
    ///
    /// Dropping the future ends the child's [tree](crate::ending_a_tree) as a timeout does: the crate's background thread
    /// sends `SIGTERM`, and `SIGKILL` after the grace. If the caller may exit before then, set
    /// [`kill_on_drop`](Self::kill_on_drop), which leaves a dropped run no grace.
    ///
    /// # Errors
    ///
    /// As for `process::Command::run`.
    pub fn run<'a>(
        &mut self,
        options: RunOptions<'a>,
    ) -> impl Future<Output = io::Result<RunOutput>> + Send + use<'a> {
        let mut run = Run::start(&mut [self.spec()], options, WaitForExec::OnlyInPipeline);
        if let Ok(run) = &mut run {
            run.kills_on_drop = self.get_kill_on_drop();
        }
        async {
            let mut run = run?;
            Ok(Reactor::default().drive(|events| run.poll(events)).await?)
        }
    }

    /// Starts a run whose output you await as it comes. It is the async [`process::Command::stream`].
    ///
    /// Like [`spawn`](Self::spawn), it is not itself async, and blocks the thread until the program runs.
    ///
    /// ```
    /// use rawspawn::process::RunOptions;
    /// use rawspawn::tokio::Command;
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> std::io::Result<()> {
    /// let mut stream = Command::new("seq").arg("3").stream(RunOptions::new())?;
    /// while let Some(line) = stream.next_line().await? {
    ///     print!("{}", String::from_utf8_lossy(line.bytes));
    /// }
    /// stream.finish().await?.check()?;
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// As for `process::Command::stream`.
    pub fn stream(&mut self, options: RunOptions<'_>) -> io::Result<RunStream> {
        let kills_on_drop = self.get_kill_on_drop();
        let stream = StreamedRun::start(&mut [self.spec()], options, kills_on_drop)?;
        Ok(RunStream::new(stream))
    }

    /// Starts the program, and returns once it runs. Streams that were not set are inherited.
    ///
    /// As in tokio, this blocks the thread until then, which as a rule is less than a millisecond. For a
    /// program on a slow file system, use [`spawn_async`](Self::spawn_async).
    ///
    /// # Errors
    ///
    /// As for [`process::Command::spawn`].
    ///
    /// # Panics
    ///
    /// If a stream is piped and there is no runtime with I/O enabled.
    pub fn spawn(&mut self) -> io::Result<Child> {
        self.spawn_explaining(SpawnError::into_plain)
    }

    /// Like [`spawn`](Self::spawn), with an error that says what failed.
    ///
    /// # Errors
    ///
    /// As for [`process::Command::spawn_detailed`].
    pub fn spawn_detailed(&mut self) -> Result<Child, SpawnError> {
        let line = self.spec().line();
        self.spawn_explaining(|error| error.detailed(&line))
    }

    fn spawn_explaining<E>(&mut self, explain: impl Fn(SpawnError) -> E) -> Result<Child, E> {
        let launched = Awaited::launch(self.spec(), Unset::Inherited, Return::AfterExec, KillGroup);
        Child::new(launched.map_err(&explain)?).map_err(|error| {
            let errno = Errno::from_io_error(&error).unwrap_or(Errno::IO);
            explain(SpawnError::at(Step::Prepare, errno))
        })
    }

    /// Like [`spawn`](Self::spawn), but leaves the thread free until the program runs.
    ///
    /// # Errors
    ///
    /// As for `spawn`.
    pub fn spawn_async(&mut self) -> impl Future<Output = io::Result<Child>> + Send + use<> {
        let spawned = Awaited::spawn(self.spec(), KillGroup);
        async { Child::new(spawned.await?) }
    }

    /// Runs the program to its end. Streams that were not set are inherited. Output that was set to be
    /// [piped](Stdio::piped) is discarded, since nobody could read it.
    ///
    /// # Errors
    ///
    /// Those of [`spawn`](Self::spawn) and [`Child::wait`]. A program that fails is no error.
    pub fn status(&mut self) -> impl Future<Output = io::Result<ExitStatus>> + Send + use<> {
        let output = Awaited::output(self.spec(), Unset::Unread, KillGroup);
        async { Ok(output.await?.status) }
    }

    /// Runs the program to its end, and collects its standard output and error.
    ///
    /// As in tokio, and unlike in std, this sets both to be piped even if they were set otherwise, and
    /// standard input is inherited unless it was set.
    ///
    /// # Errors
    ///
    /// Those of [`spawn`](Self::spawn) and [`Child::wait_with_output`].
    pub fn output(&mut self) -> impl Future<Output = io::Result<Output>> + Send + use<> {
        self.stdout(Stdio::piped());
        if !self.spec().stderr_to_stdout {
            self.stderr(Stdio::piped());
        }
        Awaited::output(self.spec(), Unset::Inherited, KillGroup)
    }

    /// Kills the child if its [`Child`], or a future of this command, is dropped before the child has been
    /// waited for. Without this the child runs on. It is reaped either way.
    ///
    /// If the command makes the child the leader of a process group, as `process_group(0)` and `setsid(true)`
    /// do, the whole group is killed.
    pub fn kill_on_drop(&mut self, kill_on_drop: bool) -> &mut Self {
        self.configure(|spec| spec.kill_on_drop = kill_on_drop)
    }
}

/// # Converting and inspecting
impl Command {
    /// What [`kill_on_drop`](Self::kill_on_drop) has set.
    pub fn get_kill_on_drop(&self) -> bool {
        self.0.0.kill_on_drop
    }

    /// The blocking command inside, which has the getters. It is rawspawn's, and not std's.
    pub fn as_std(&self) -> &process::Command {
        &self.0
    }

    /// Like [`as_std`](Self::as_std), for changing it.
    pub fn as_std_mut(&mut self) -> &mut process::Command {
        &mut self.0
    }

    /// The blocking command inside. As in tokio, [`kill_on_drop`](Self::kill_on_drop) is lost.
    pub fn into_std(mut self) -> process::Command {
        self.0.0.kill_on_drop = false;
        self.0
    }

    fn spec(&mut self) -> &mut Spec {
        &mut self.0.0
    }

    pub(super) fn configure(&mut self, change: impl FnOnce(&mut Spec)) -> &mut Self {
        change(self.spec());
        self
    }
}

impl From<process::Command> for Command {
    fn from(command: process::Command) -> Self {
        Self(command)
    }
}

impl fmt::Debug for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Command")
            .field("std", &self.0)
            .field("kill_on_drop", &self.0.0.kill_on_drop)
            .finish()
    }
}
