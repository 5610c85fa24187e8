//! Starting commands as one job.

use core::fmt;
use std::io;
use std::vec::Vec;

use rustix::fd::AsFd;
use rustix::io::fcntl_dupfd_cloexec;
use rustix::pipe::{PipeFlags, pipe_with};

use super::Job;
use super::terminal::Handover;
use crate::process::run::{Run, RunError};
use crate::process::{Command, RunOptions, RunOutput, SpawnError};
use crate::{BorrowedFd, Errno, OwnedFd, Step};

/// Commands to be joined by pipes and started as one new process group.
///
/// Each stage's standard output feeds the next one's standard input, unless the command sets that
/// stream itself: as in a shell, a redirection wins. Starting uses the commands up, so the caller
/// is left with no pipe end but those that it asked for with [`Stdio::piped`](crate::process::Stdio::piped).
///
/// A job's group lasts only until its first stage is [reaped](crate#terms). So the caller must not ignore `SIGCHLD`,
/// and must not wait for "any child", as C's `wait()` and `waitpid(-1, …)` do.
#[derive(Debug, Default)]
#[must_use = "a pipeline does nothing until it is spawned"]
pub struct Pipeline {
    stages: Vec<Command>,
}

impl Pipeline {
    /// A pipeline with no stages yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a stage at the end. A command's methods return a reference, so set it up beforehand.
    ///
    /// ```
    /// use rawspawn::{job::Pipeline, process::Command};
    ///
    /// let (mut echo, mut grep) = (Command::new("echo"), Command::new("grep"));
    /// echo.arg("needle");
    /// grep.args(["-q", "needle"]);
    /// let mut job = Pipeline::new().pipe(echo).pipe(grep).spawn()?;
    /// job.wait()?;
    /// assert!(job.statuses().all(|it| it.unwrap().success()));
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn pipe(mut self, command: Command) -> Self {
        self.stages.push(command);
        self
    }

    /// Starts the job in the background, in a process group of its own. Ctrl-C at the terminal does not reach
    /// it, and a stage that reads the terminal stops it. For an ordinary pipeline, use [`run`](Self::run).
    ///
    /// # Errors
    ///
    /// The first stage that cannot be started; those before it are killed and reaped. It is
    /// `InvalidInput` if there are no stages, or if one chooses its own group, session or terminal. The second stage
    /// fails with `EPERM` if it is in another pid namespace than the caller, where it cannot name the group.
    pub fn spawn(self) -> Result<Job, PipelineError> {
        self.start(None)
    }

    /// Starts the job in the foreground of `terminal`, the caller's controlling terminal.
    /// The [`Job`] gives the terminal back when it is seen to stop or finish, or is dropped.
    ///
    /// # Errors
    ///
    /// As for [`spawn`](Self::spawn), and `ENOTTY` for any other descriptor. The caller then has the terminal again.
    pub fn spawn_foreground(self, terminal: impl AsFd) -> Result<Job, PipelineError> {
        self.start(Some(terminal.as_fd()))
    }

    /// Runs the pipeline to its end, as [`Command::run`] runs one command. It makes no job: the stages stay
    /// in the caller's process group, unless their commands say otherwise.
    ///
    /// The input goes to the first stage. The last stage's standard output is collected, and so is every
    /// stage's standard error. The status is that of the last stage that failed, as with a shell's
    /// `pipefail`. A stage that gets `SIGPIPE`, because a later one has stopped reading, counts as failed.
    ///
    /// ```
    /// use rawspawn::job::Pipeline;
    /// use rawspawn::process::{Command, RunOptions};
    ///
    /// let pipeline = Pipeline::new().pipe(Command::new("sort")).pipe(Command::new("uniq"));
    /// let done = pipeline.run(RunOptions::new().input(b"b\na\nb\n"))?.check()?;
    /// assert_eq!(done.stdout, b"a\nb\n");
    /// # Ok::<(), std::io::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for `Command::run`. If a stage cannot be started, the error holds a [`PipelineError`], and the stages
    /// before it are killed and reaped. It is `InvalidInput` if there are no stages.
    pub fn run(mut self, options: RunOptions<'_>) -> io::Result<RunOutput> {
        self.last_stage()?;
        let run = Run::start(&mut self.stages, options, true);
        // The commands may hold the ends of pipes.
        drop(self);
        run.and_then(Run::block).map_err(|error| match error {
            RunError::Spawn(stage, error) => PipelineError { stage, error }.into(),
            RunError::Later(error) => error,
        })
    }

    fn last_stage(&self) -> Result<usize, PipelineError> {
        self.stages
            .len()
            .checked_sub(1)
            .ok_or_else(|| PipelineError {
                stage: 0,
                error: SpawnError::mistake("a pipeline needs a stage"),
            })
    }

    fn start(self, terminal: Option<BorrowedFd<'_>>) -> Result<Job, PipelineError> {
        let at = |stage| move |error| PipelineError { stage, error };
        let last = self.last_stage()?;
        if let Some(stage) = self.stages.iter().position(Command::has_own_group) {
            return Err(at(stage)(SpawnError::mistake(
                "a stage cannot leave the pipeline's group",
            )));
        }
        let handover = terminal.map(Handover::new).transpose();
        let mut job = Job::new(handover.map_err(failed(Step::Tcsetpgrp)).map_err(at(0))?);
        let mut input = None;
        for (stage, mut command) in self.stages.into_iter().enumerate() {
            let connected = connect(&mut command, &mut input, stage == last)
                .and_then(|()| place(&mut command, &job, terminal));
            match connected
                .map_err(failed(Step::Prepare))
                .and_then(|()| command.spawn_detailed())
            {
                Ok(child) => job.add(child),
                Err(error) => {
                    job.abort();
                    return Err(at(stage)(error));
                }
            }
        }
        job.catch_up_with_stops();
        Ok(job)
    }
}

/// Gives a stage its `input`, and leaves the next stage's there.
fn connect(command: &mut Command, input: &mut Option<OwnedFd>, is_last: bool) -> Result<(), Errno> {
    if let Some(input) = input.take() {
        command.default_stream(0, input);
    }
    if !is_last {
        let (reader, writer) = pipe_with(PipeFlags::CLOEXEC)?;
        command.default_stream(1, writer);
        *input = Some(reader);
    }
    Ok(())
}

/// The first stage founds the group and takes the terminal, and the others join it.
fn place(command: &mut Command, job: &Job, terminal: Option<BorrowedFd<'_>>) -> Result<(), Errno> {
    match (job.leader(), terminal) {
        (Some(leader), _) => command.process_group(leader.pid().as_raw_pid()),
        (None, Some(terminal)) => command.foreground(fcntl_dupfd_cloexec(terminal, 3)?),
        (None, None) => command.process_group(0),
    };
    Ok(())
}

fn failed(step: Step) -> impl Fn(Errno) -> SpawnError {
    move |errno| SpawnError::at(step, errno)
}

impl FromIterator<Command> for Pipeline {
    fn from_iter<I: IntoIterator<Item = Command>>(commands: I) -> Self {
        commands.into_iter().fold(Self::new(), Self::pipe)
    }
}

/// Why a [`Pipeline`] did not start. It converts to an `io::Error` of the same kind and message.
#[derive(Debug)]
pub struct PipelineError {
    stage: usize,
    error: SpawnError,
}

impl PipelineError {
    /// The index of the stage that failed, from 0.
    pub fn stage(&self) -> usize {
        self.stage
    }

    /// Why it failed.
    pub fn error(&self) -> &SpawnError {
        &self.error
    }
}

impl fmt::Display for PipelineError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "stage {}: {}", self.stage, self.error)
    }
}

impl core::error::Error for PipelineError {}

impl From<PipelineError> for io::Error {
    fn from(error: PipelineError) -> Self {
        Self::new(error.error.kind(), error)
    }
}
