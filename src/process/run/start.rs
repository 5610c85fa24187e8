//! Starting the commands of a run, and making its result.

use core::mem;
use core::time::Duration;
use std::os::unix::process::ExitStatusExt;
use std::vec::Vec;
use std::{format, io};

use rustix::fd::AsRawFd;
use rustix::pipe::{PipeFlags, pipe_with};

use super::capture::Capture;
use super::feed::Feed;
use super::machine::Machine;
use crate::engine::{PipeNeed, Return};
use crate::process::child::events::{Events, block_on};
use crate::process::command::prepare::Streams;
use crate::process::error::text::{CommandLine, Message};
use crate::process::{Command, ExitStatus, RunOptions, RunOutput, SpawnError};
use crate::{Errno, OwnedFd, Step};

/// One command, or several that are joined by pipes. Dropping it early ends them as a timeout does.
pub(crate) struct Run<'a> {
    /// `None` only while this is dropped.
    machine: Option<Machine>,
    /// What remains to be written.
    input: &'a [u8],
    lines: Vec<CommandLine>,
}

pub(crate) enum RunError {
    /// With the index of the command.
    Spawn(usize, SpawnError),
    Later(io::Error),
}

impl From<RunError> for io::Error {
    fn from(error: RunError) -> Self {
        match error {
            RunError::Spawn(_, error) => error.into(),
            RunError::Later(error) => error,
        }
    }
}

impl<'a> Run<'a> {
    /// There is at least one command. With more, this blocks even without `may_block`.
    pub(crate) fn start(
        commands: &mut [Command],
        options: RunOptions<'a>,
        may_block: bool,
    ) -> Result<Self, RunError> {
        let mut run = Self {
            machine: Some(Machine::new(&options)),
            input: options.input.unwrap_or_default(),
            lines: commands.iter_mut().map(Command::line).collect(),
        };
        let mut stage = 0;
        match run.start_each(commands, &options, may_block, &mut stage) {
            Ok(()) => Ok(run),
            Err(error) => {
                let error = error.detailed(&run.lines[stage]);
                run.machine().grace = Duration::ZERO;
                run.machine().end();
                let _ = run.block();
                Err(RunError::Spawn(stage, error))
            }
        }
    }

    fn start_each(
        &mut self,
        commands: &mut [Command],
        options: &RunOptions<'_>,
        may_block: bool,
        stage: &mut usize,
    ) -> Result<(), SpawnError> {
        let unprepared = |errno| SpawnError::at(Step::Prepare, errno);
        let last = commands.len() - 1;
        if options.input.is_some() && commands[0].streams[0].is_some() {
            return Err(SpawnError::mistake("there is input, but stdin is set"));
        }
        let mut feed = options
            .input
            .map(|_| Feed::new())
            .transpose()
            .map_err(unprepared)?;
        // Short input is there before the child, which saves waiting to write it.
        feed.iter_mut()
            .try_for_each(|it| it.write(&mut self.input))
            .map_err(unprepared)?;
        let (stdout, stdout_writer) = pipe_if(commands[last].takes_pipe(1)).map_err(unprepared)?;
        let (stderr, stderr_writer) =
            pipe_if(commands.iter().any(|it| it.takes_pipe(2))).map_err(unprepared)?;

        let has_more_input = !self.input.is_empty();
        let machine = self.machine();
        machine.capture = Capture::new([stdout, stderr]).keeping(options.max_output);
        // A deadline has to be watched while exec is stuck.
        let when = match machine.deadline {
            None if may_block => Return::AfterExec,
            _ => Return::AtOnce(PipeNeed::None),
        };
        let mut previous: Option<OwnedFd> = None;
        for (index, command) in commands.iter_mut().enumerate() {
            *stage = index;
            let (reader, writer) = pipe_if(index < last).map_err(unprepared)?;
            let input = mem::replace(&mut previous, reader);
            let given = [
                input.as_ref().or(feed.as_ref().map(|it| &it.reader)),
                writer.as_ref().or(stdout_writer.as_ref()),
                stderr_writer.as_ref(),
            ];
            let streams = Streams::Given(given.map(|it| it.map(AsRawFd::as_raw_fd)));
            let (child, mut startup, _) = command.begin(streams, when)?;
            // No stage is to run if one before it cannot.
            let outcome = (last > 0).then(|| startup.wait_until(machine.deadline));
            startup.spare_pipe();
            machine.children.push(child);
            machine.startups.push(startup);
            match outcome {
                Some(Some(outcome)) => outcome?,
                Some(None) => {
                    machine.timed_out = true;
                    break;
                }
                None => {}
            }
        }
        machine.feed = feed.filter(|_| has_more_input);
        Ok(())
    }

    /// Leaves no grace if the run is dropped early.
    #[cfg(feature = "tokio")]
    pub(crate) fn kill_on_drop(&mut self, kill: bool) {
        self.machine().kills_on_drop = kill;
    }

    pub(crate) fn block(mut self) -> Result<RunOutput, RunError> {
        block_on(|events| self.poll(events))
    }

    pub(crate) fn poll(&mut self, events: &mut dyn Events) -> Option<Result<RunOutput, RunError>> {
        let is_over = self.machine.as_mut()?.poll(events, &mut self.input);
        is_over.then(|| self.finish())
    }

    fn finish(&mut self) -> Result<RunOutput, RunError> {
        let lines = mem::take(&mut self.lines);
        let command = CommandLine::joined(&lines);
        let cannot = |(action, errno): (&str, Errno)| {
            let error = io::Error::from(errno);
            let message = format!("cannot {action} {command}: {error}");
            RunError::Later(io::Error::new(error.kind(), Message(message)))
        };
        let machine = self.machine();
        // The children have ended, but for one that could not be killed.
        let mut status = Ok(ExitStatus::from_raw(0));
        for child in &mut machine.children {
            match child.try_wait().and_then(|it| it.ok_or(Errno::CHILD)) {
                Ok(it) if it.success() => {}
                failure => status = status.and(failure),
            }
        }
        for (stage, startup) in machine.startups.iter_mut().enumerate() {
            if let Some(Err(error)) = startup.outcome() {
                return Err(RunError::Spawn(stage, error.detailed(&lines[stage])));
            }
        }
        machine.trouble.map_or(Ok(()), Err).map_err(cannot)?;
        let status = status.map_err(|errno| cannot(("wait for", errno)))?;
        let taken = machine.capture.take();
        let [stdout, stderr] = taken.map_err(|errno| cannot(("read the output of", errno)))?;
        let [stdout_tail, stderr_tail] = machine.capture.take_tails();
        Ok(RunOutput {
            status,
            stdout,
            stderr,
            timed_out: machine.timed_out,
            truncated: !stdout_tail.is_empty() || !stderr_tail.is_empty(),
            command,
            stderr_tail,
        })
    }

    fn machine(&mut self) -> &mut Machine {
        self.machine.as_mut().expect("only drop takes it")
    }
}

impl Drop for Run<'_> {
    fn drop(&mut self) {
        if let Some(machine) = self.machine.take() {
            machine.abandon();
        }
    }
}

fn pipe_if(is_wanted: bool) -> Result<(Option<OwnedFd>, Option<OwnedFd>), Errno> {
    let pipe = is_wanted.then(|| pipe_with(PipeFlags::CLOEXEC));
    Ok(pipe.transpose()?.unzip())
}
