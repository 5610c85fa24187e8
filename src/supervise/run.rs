//! The state machine of a run, whichever driver polls it.

use core::mem;
use core::time::Duration;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::time::Instant;
use std::vec::Vec;
use std::{format, io};

use rustix::fd::AsRawFd;

use super::capture::Capture;
use super::ending::Ending;
use super::feed::Feed;
use super::options::RunOptions;
use super::output::RunOutput;
use super::pipeline::{self, StageError, Wiring, pipe_if};
use super::process::{OnDrop, Process};
use crate::command::error::text::{CommandLine, Message};
use crate::command::{SpawnError, Spec, Streams, Unset};
use crate::engine::{PipeNeed, Return};
use crate::runtime::background::{Task, in_step};
use crate::runtime::events::{Backoff, Blind, Events, block_on, deadline_after, has_passed};
use crate::{Errno, Step};

/// One command, or several that are joined by pipes. Dropping it early ends them as a timeout does.
pub(crate) struct Run<'a> {
    /// None is reaped before the end.
    children: Vec<Process>,
    lines: Vec<CommandLine>,
    /// What remains to be written.
    input: &'a [u8],
    feed: Option<Feed>,
    capture: Capture,
    deadline: Option<Instant>,
    grace: Duration,
    linger: Duration,
    ends_leftovers: bool,
    /// Whether a drop leaves no grace.
    pub(crate) kills_on_drop: bool,
    phase: Phase,
    timed_out: bool,
    /// What failed, as it follows "cannot" in a message.
    trouble: Option<(&'static str, Errno)>,
}

enum Phase {
    /// This many of the children, counted from the first, have ended.
    Running(usize),
    Ending(Ending),
    /// The children have ended, and others may hold the pipes. They are read until this time.
    Lingering(Option<Instant>),
}

pub(crate) enum RunFailure {
    Spawn(StageError),
    Later(io::Error),
}

impl From<RunFailure> for io::Error {
    fn from(failure: RunFailure) -> Self {
        match failure {
            RunFailure::Spawn(StageError(_, error)) => error.into(),
            RunFailure::Later(error) => error,
        }
    }
}

impl<'a> Run<'a> {
    /// There is at least one command. With more, this blocks even without `may_block`.
    pub(crate) fn start(
        specs: &mut [&mut Spec],
        options: RunOptions<'a>,
        may_block: bool,
    ) -> Result<Self, RunFailure> {
        let deadline = options.timeout.and_then(deadline_after);
        let lines = Vec::from_iter(specs.iter_mut().map(|spec| spec.line()));
        let refuse =
            |error: SpawnError| RunFailure::Spawn(StageError(0, error.detailed(&lines[0])));
        let unprepared = |errno| refuse(SpawnError::at(Step::Prepare, errno));

        if options.ends_leftovers && !specs.iter().all(|spec| spec.contains_leftovers()) {
            let mistake = "end_leftovers needs process_group(0), setsid or a new pid namespace";
            return Err(refuse(SpawnError::mistake(mistake)));
        }
        let (mut input, mut feed) = (options.input.unwrap_or_default(), None);
        if options.input.is_some() {
            if specs[0].streams[0].is_some() {
                let mistake = SpawnError::mistake("there is input, but stdin is set");
                return Err(refuse(mistake));
            }
            // Short input is there before the child, which saves waiting to write it.
            let feed = feed.insert(Feed::new().map_err(unprepared)?);
            feed.write(&mut input).map_err(unprepared)?;
        }
        let has_stdout = specs.last().is_some_and(|spec| spec.takes_pipe(1));
        let has_stderr = specs.iter().any(|spec| spec.takes_pipe(2));
        let (stdout, stdout_writer) = pipe_if(has_stdout).map_err(unprepared)?;
        let (stderr, stderr_writer) = pipe_if(has_stderr).map_err(unprepared)?;
        let ends = [
            feed.as_ref().map(|feed| &feed.reader),
            stdout_writer.as_ref(),
            stderr_writer.as_ref(),
        ];
        let wiring = Wiring {
            streams: Streams {
                given: ends.map(|end| end.map(AsRawFd::as_raw_fd)),
                unset: Unset::Null,
            },
            // A deadline has to be watched while exec is stuck.
            when: match deadline {
                None if may_block => Return::AfterExec,
                _ => Return::AtOnce(PipeNeed::None),
            },
            // No stage is to run if one before it cannot.
            awaits_exec: specs.len() > 1,
            deadline,
        };
        let started = pipeline::start(specs, wiring, |_, _| Ok(())).map_err(RunFailure::Spawn)?;
        let mut children = Vec::from_iter(started.into_iter().map(|(child, _)| child));
        for child in &mut children {
            child.on_drop = OnDrop::Reap;
        }
        Ok(Self {
            timed_out: children.len() < specs.len(),
            children,
            lines,
            input,
            feed: if input.is_empty() { None } else { feed },
            capture: Capture::new([stdout, stderr]).keeping(options.max_output),
            deadline,
            grace: options.grace,
            linger: options.linger,
            ends_leftovers: options.ends_leftovers,
            kills_on_drop: false,
            phase: Phase::Running(0),
            trouble: None,
        })
    }

    pub(crate) fn block(mut self) -> Result<RunOutput, RunFailure> {
        block_on(|events| self.poll(events))
    }

    pub(crate) fn poll(
        &mut self,
        events: &mut dyn Events,
    ) -> Option<Result<RunOutput, RunFailure>> {
        let is_all_read = self.capture.poll(events);
        self.poll_input(events);
        self.poll_children(events);
        let next = match self.phase {
            Phase::Running(_) => self.deadline,
            Phase::Ending(_) => None,
            Phase::Lingering(until) if is_all_read || has_passed(until) => {
                self.capture.drain();
                return Some(self.finish());
            }
            Phase::Lingering(until) => until,
        };
        if let Some(time) = next {
            events.poll_at(time);
        }
        None
    }

    fn poll_input(&mut self, events: &mut dyn Events) {
        // An ending child gets no end-of-file either, lest it take a part of its input for the whole.
        let (Some(feed), Phase::Running(_) | Phase::Lingering(_)) = (&mut self.feed, &self.phase)
        else {
            return;
        };
        if let Err(errno) = feed.poll(events, &mut self.input) {
            self.trouble = Some(("write the input of", errno));
            self.end(Some(self.grace));
        } else if self.input.is_empty() {
            self.feed = None;
        }
    }

    fn poll_children(&mut self, events: &mut dyn Events) {
        if let Phase::Running(ended) = &mut self.phase {
            while let Some(child) = self.children.get_mut(*ended) {
                if !child.poll_end(events) || child.poll_exec(events).is_none() {
                    break;
                }
                *ended += 1;
            }
            let have_ended = *ended == self.children.len();
            if have_ended && !self.ends_leftovers {
                let limits = [deadline_after(self.linger), self.deadline];
                self.phase = Phase::Lingering(limits.into_iter().flatten().min());
            } else if have_ended || has_passed(self.deadline) {
                // A busy driver may not have told us yet of children that ended in time.
                let is_done =
                    |child: &mut Process| child.has_ended() && child.exec_outcome().is_some();
                self.timed_out |= !self.children.iter_mut().all(is_done);
                self.end(Some(self.grace));
            }
        }
        if let Phase::Ending(ending) = &self.phase {
            match ending.poll(events) {
                None => return,
                Some(Ok(())) => {}
                Some(Err(errno)) => self.trouble = Some(("kill", errno)),
            }
            self.phase = Phase::Lingering(Some(Instant::now()));
        }
    }

    /// Begins to end the children. What they left behind by exiting in time lives on, unless the options say otherwise.
    fn end(&mut self, grace: Option<Duration>) {
        self.phase = match self.phase {
            Phase::Ending(_) => return,
            Phase::Running(_)
                if self.ends_leftovers || !self.children.iter_mut().all(Process::has_ended) =>
            {
                Phase::Ending(Process::end(&mut Vec::from_iter(&mut self.children), grace))
            }
            _ => Phase::Lingering(Some(Instant::now())),
        };
    }

    fn finish(&mut self) -> Result<RunOutput, RunFailure> {
        let command = CommandLine::joined(&self.lines);
        let cannot = |action: &str, errno: Errno| {
            let error = io::Error::from(errno);
            let message = format!("cannot {action} {command}: {error}");
            RunFailure::Later(io::Error::new(error.kind(), Message(message)))
        };
        // The children have ended, but for one that could not be killed.
        let mut status = Ok(ExitStatus::from_raw(0));
        for child in &mut self.children {
            match child.try_wait() {
                Ok(Some(status)) if status.success() => {}
                Ok(Some(failure)) => status = status.and(Ok(failure)),
                Ok(None) => status = Err(Errno::CHILD),
                Err(errno) => status = Err(errno),
            }
        }
        for (stage, child) in self.children.iter_mut().enumerate() {
            if let Some(Err(error)) = child.exec_outcome() {
                let error = error.detailed(&self.lines[stage]);
                return Err(RunFailure::Spawn(StageError(stage, error)));
            }
        }
        if let Some((action, errno)) = self.trouble {
            return Err(cannot(action, errno));
        }
        let status = status.map_err(|errno| cannot("wait for", errno))?;
        let taken = self.capture.take();
        let [stdout, stderr] = taken.map_err(|errno| cannot("read the output of", errno))?;
        let [stdout_tail, stderr_tail] = self.capture.take_tails();
        Ok(RunOutput {
            status,
            stdout,
            stderr,
            timed_out: self.timed_out,
            truncated: !stdout_tail.is_empty() || !stderr_tail.is_empty(),
            command,
            stderr_tail,
        })
    }
}

impl Drop for Run<'_> {
    /// Ends the children, and leaves to the background thread what that takes time for.
    fn drop(&mut self) {
        self.end((!self.kills_on_drop).then_some(self.grace));
        let Phase::Ending(ending) = mem::replace(&mut self.phase, Phase::Lingering(None)) else {
            return;
        };
        ending.abandon(self.kills_on_drop);
        // The pipes stay open, so that a child which prints as it cleans up gets no `SIGPIPE`.
        let mut capture = mem::replace(&mut self.capture, Capture::new([None, None]));
        capture.discard();
        let kept = (mem::take(&mut self.children), self.feed.take());
        let mut backoff = Backoff::default();
        let mut drain = move || {
            let (_kept, before) = (&kept, capture.total());
            if ending.outcome().is_some() {
                return None;
            }
            capture.poll(&mut Blind);
            if capture.total() > before {
                backoff = Backoff::eager();
            }
            Some(in_step(backoff.next()))
        };
        if let Some(delay) = drain() {
            Task::new(drain).reaping(self.kills_on_drop).submit(delay);
        }
    }
}
