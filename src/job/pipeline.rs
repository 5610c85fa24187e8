//! Starting commands as one job.

use core::fmt;
use std::io;
use std::vec::Vec;

use rustix::fd::AsFd;
use rustix::io::fcntl_dupfd_cloexec;

use super::running::Job;
use super::terminal::Handover;
use crate::command::{Spec, Unset};
use crate::engine::Return;
use crate::process::{Command, RunOptions, RunOutput, RunStream, SpawnError};
use crate::supervise::pipeline::{self, StageError, Wiring};
use crate::supervise::{Run, RunFailure, StreamedRun, WaitForExec};
use crate::{BorrowedFd, Errno, Pid, Step};

/// Commands to be joined by pipes and started as one new process group.
///
/// Each stage's standard output feeds the next one's standard input, unless the command redirects that
/// stream: as in a shell, a redirection wins. Between two stages, [`Stdio::piped`](crate::process::Stdio::piped) is no
/// redirection, and means the pipe that joins them. Starting uses the commands up, so the caller is left with no pipe end
/// but those that it asked for: the first stage's input, the last stage's output, and any stage's standard error.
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
    /// assert!(job.statuses().all(|status| status.unwrap().success()));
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
    /// `pipefail`. A stage that gets `SIGPIPE`, because a later one has stopped reading, has that status too, but
    /// [`check`](RunOutput::check) does not count it as failed.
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
    /// before it are killed and reaped. It is `InvalidInput` if there are no stages, or if the options have a `terminal`.
    pub fn run(mut self, options: RunOptions<'_>) -> io::Result<RunOutput> {
        let mut specs = self.specs_for(options)?;
        let run = Run::start(&mut specs, options, WaitForExec::UnlessDeadline);
        // The commands may hold the ends of pipes.
        drop(self);
        run.and_then(Run::block).map_err(name_stage)
    }

    /// Starts a run whose output you read as it comes, as [`Command::stream`] does for one command.
    ///
    /// # Errors
    ///
    /// Those of [`run`](Self::run) for a stage that cannot be started, and those of `Command::stream`.
    pub fn stream(mut self, options: RunOptions<'_>) -> io::Result<RunStream> {
        let stream = StreamedRun::start(&mut self.specs_for(options)?, options, false);
        stream.map(RunStream::new).map_err(name_stage)
    }

    fn specs_for(&mut self, options: RunOptions<'_>) -> Result<Vec<&mut Spec>, PipelineError> {
        if options.terminal.is_some() {
            let mistake = "a pipeline cannot have a terminal";
            return Err(PipelineError::mistake(0, mistake));
        }
        self.specs()
    }

    fn specs(&mut self) -> Result<Vec<&mut Spec>, PipelineError> {
        if self.stages.is_empty() {
            return Err(PipelineError::mistake(0, "a pipeline needs a stage"));
        }
        Ok(self.stages.iter_mut().map(|stage| &mut stage.0).collect())
    }

    fn start(mut self, terminal: Option<BorrowedFd<'_>>) -> Result<Job, PipelineError> {
        let mut specs = self.specs()?;
        if let Some(stage) = specs.iter().position(|spec| spec.sandbox.is_some()) {
            let mistake = "a job cannot be combined with sandbox, which has a session of its own";
            return Err(PipelineError::mistake(stage, mistake));
        }
        if let Some(stage) = specs.iter().position(|spec| spec.has_own_group()) {
            let mistake = "a stage cannot leave the pipeline's group";
            return Err(PipelineError::mistake(stage, mistake));
        }
        let refuse = |errno| StageError(0, SpawnError::at(Step::Tcsetpgrp, errno));
        let handover = terminal.map(Handover::new).transpose();
        let handover = handover.map_err(refuse).map_err(PipelineError::new)?;
        let wiring = Wiring {
            streams: Unset::Inherited.into(),
            when: Return::AfterExec,
            awaits_exec: true,
            deadline: None,
        };
        let started = pipeline::start(&mut specs, wiring, |spec, leader| {
            place(spec, leader, terminal)
        });
        Ok(Job::new(started.map_err(PipelineError::new)?, handover))
    }
}

fn name_stage(failure: RunFailure) -> io::Error {
    match failure {
        RunFailure::Spawn(error) => PipelineError::new(error).into(),
        RunFailure::Later(error) => error,
    }
}

/// The first stage founds the group and takes the terminal, and the others join it.
fn place(
    spec: &mut Spec,
    leader: Option<Pid>,
    terminal: Option<BorrowedFd<'_>>,
) -> Result<(), Errno> {
    if let (None, Some(terminal)) = (leader, terminal) {
        spec.settings.foreground = Some(fcntl_dupfd_cloexec(terminal, 3)?);
    } else {
        spec.settings.process_group = Some(Pid::as_raw(leader));
    }
    Ok(())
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
    fn new(StageError(stage, error): StageError) -> Self {
        Self { stage, error }
    }

    fn mistake(stage: usize, message: &'static str) -> Self {
        Self::new(StageError(stage, SpawnError::mistake(message)))
    }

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

impl core::error::Error for PipelineError {
    fn source(&self) -> Option<&(dyn core::error::Error + 'static)> {
        Some(&self.error)
    }
}

impl From<PipelineError> for io::Error {
    fn from(error: PipelineError) -> Self {
        Self::new(error.error.kind(), error)
    }
}
