//! The state machine of a run, whichever driver polls it.

mod closing;

use core::time::Duration;
use std::borrow::Cow;
use std::io;
use std::time::Instant;
use std::vec::Vec;

use super::capture::Capture;
use super::connections::{self, Connections};
use super::ending::Ending;
use super::options::RunOptions;
use super::output::{QUOTED, RunOutput};
use super::pipeline::{StageError, Wiring};
use super::process::Process;
use crate::command::error::text::CommandLine;
use crate::command::{SpawnError, Spec};
use crate::engine::{PipeNeed, Return};
use crate::runtime::events::{Events, block_on, deadline_after, earliest, has_passed};
use crate::{Errno, Step};

/// One command, or several that are joined by pipes. Dropping it early ends them as a timeout does.
pub(crate) struct Run<'a> {
    /// None is reaped before the end.
    children: Vec<Process>,
    lines: Vec<CommandLine>,
    /// For each stage, whether its output goes to the next one.
    feeds_next: Vec<bool>,
    connections: Connections<'a>,
    /// They are without the input.
    options: RunOptions<'static>,
    deadline: Option<Instant>,
    /// When the children will have been silent for too long.
    idle_deadline: Option<Instant>,
    /// Whether a drop leaves no grace.
    pub(crate) kills_on_drop: bool,
    phase: Phase,
    timed_out: bool,
    went_idle: bool,
    pipes_left_open: bool,
    /// What failed, as it follows "cannot" in a message.
    trouble: Option<(&'static str, Errno)>,
}

enum Phase {
    /// This many of the children, counted from the first, have ended.
    Running(usize),
    Ending(Ending),
    /// The children have ended, and others may hold the pipes. They are read until this time.
    Lingering(Option<Instant>),
    Over,
}

/// Whether the start of a run may block until the programs run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Patience {
    /// Only if there are several.
    None,
    /// If that is quicker.
    Some,
    /// It is to, so that a failure to start is its own error.
    Full,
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
    /// There is at least one command.
    pub(crate) fn start(
        specs: &mut [&mut Spec],
        options: RunOptions<'a>,
        patience: Patience,
    ) -> Result<Self, RunFailure> {
        Self::with_input(specs, options, options.input.map(Cow::from), patience)
    }

    /// `input` is that of the options, or a copy.
    pub(super) fn with_input(
        specs: &mut [&mut Spec],
        options: RunOptions<'_>,
        input: Option<Cow<'a, [u8]>>,
        patience: Patience,
    ) -> Result<Self, RunFailure> {
        let deadline = options.timeout.and_then(deadline_after);
        let idle_deadline = options.idle_timeout.and_then(deadline_after);
        let lines = Vec::from_iter(specs.iter_mut().map(|spec| spec.line()));
        let refuse =
            |error: SpawnError| RunFailure::Spawn(StageError(0, error.detailed(&lines[0])));
        if let Some(mistake) = connections::mistake(specs, &options) {
            return Err(refuse(SpawnError::mistake(mistake)));
        }
        let connections = Connections::new(specs, input, options.terminal);
        let mut connections =
            connections.map_err(|errno| refuse(SpawnError::at(Step::Prepare, errno)))?;
        connections.capture.keep_first(options.max_output);
        let mut tails = [options.tail; 2];
        tails[options.source_of_errors() as usize] = options.tail.max(QUOTED);
        connections.capture.keep_last(tails);

        let (count, first_deadline) = (specs.len(), earliest(deadline, idle_deadline));
        let children = connections.start(specs, |streams| Wiring {
            streams,
            // A deadline has to be watched while exec is stuck.
            when: match first_deadline {
                None if patience != Patience::None => Return::AfterExec,
                _ => Return::AtOnce(PipeNeed::None),
            },
            // No stage is to run if one before it cannot.
            awaits_exec: count > 1 || patience == Patience::Full,
            deadline: first_deadline,
        });
        let children = children.map_err(RunFailure::Spawn)?;
        Ok(Self {
            timed_out: children.len() < count,
            went_idle: false,
            pipes_left_open: false,
            children,
            lines,
            feeds_next: specs[..count - 1]
                .iter()
                .map(|spec| spec.takes_pipe(1))
                .collect(),
            connections,
            options: options.without_input(),
            deadline,
            idle_deadline,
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
        if !self.advance(events) {
            return None;
        }
        for child in &mut self.children {
            // The status is kept, and so is the lack of one.
            let _ = child.try_wait();
            if !child.poll_sandbox(events) {
                return None;
            }
        }
        Some(self.finish())
    }

    pub(super) fn capture(&mut self) -> &mut Capture {
        &mut self.connections.capture
    }

    /// The process id of the last stage.
    pub(super) fn id(&self) -> u32 {
        self.children
            .last()
            .map_or(0, |child| child.handle.pid().as_raw_pid() as u32)
    }

    /// Does what can be done now. Returns whether the run is over, and otherwise asks to be polled again.
    pub(super) fn advance(&mut self, events: &mut dyn Events) -> bool {
        let before = self.capture().total();
        let is_all_read = self.capture().poll(events);
        if self.capture().total() > before {
            self.restart_idle_clock();
        }
        self.poll_input(events);
        self.poll_children(events);
        let next = match self.phase {
            Phase::Running(_) => earliest(self.deadline, self.idle_deadline),
            Phase::Ending(_) => None,
            Phase::Lingering(until) if is_all_read || has_passed(until) => {
                self.pipes_left_open |= self.capture().drain();
                self.phase = Phase::Over;
                return true;
            }
            Phase::Lingering(until) => until,
            Phase::Over => return true,
        };
        if let Some(time) = next {
            events.poll_at(time);
        }
        false
    }

    /// Keeps the deadlines of a run that nobody may be polling. Gives the time until the next one.
    pub(super) fn keep_watch(&mut self) -> Option<Duration> {
        // A child that waits for us to feed it is not silent by its own fault.
        if let (Phase::Running(_), Some(feed)) = (&self.phase, &mut self.connections.feed) {
            if feed.write() == Ok(true) {
                self.restart_idle_clock();
            }
            self.connections.close_input_if_done();
        }
        self.end_if_late();
        match &self.phase {
            Phase::Running(_) => Some(
                earliest(self.deadline, self.idle_deadline)?
                    .saturating_duration_since(Instant::now()),
            ),
            Phase::Ending(ending) => {
                ending.abandon(false);
                None
            }
            _ => None,
        }
    }

    fn restart_idle_clock(&mut self) {
        self.idle_deadline = self.options.idle_timeout.and_then(deadline_after);
    }

    fn poll_input(&mut self, events: &mut dyn Events) {
        // An ending child gets no end-of-file either, lest it take a part of its input for the whole.
        let (Some(feed), Phase::Running(_) | Phase::Lingering(_)) =
            (&mut self.connections.feed, &self.phase)
        else {
            return;
        };
        match feed.poll(events) {
            Ok(()) => self.connections.close_input_if_done(),
            Err(errno) => {
                self.trouble = Some(("write the input of", errno));
                self.end(Some(self.options.grace));
            }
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
            if *ended < self.children.len() {
                self.end_if_late();
            } else {
                self.end(Some(self.options.grace));
            }
        }
        if let Phase::Ending(ending) = &self.phase {
            match ending.poll(events) {
                None => return,
                Some(Ok(())) => {}
                Some(Err(errno)) => self.trouble = Some(("kill", errno)),
            }
            self.linger(Duration::ZERO);
        }
    }

    fn end_if_late(&mut self) {
        if !matches!(self.phase, Phase::Running(_)) {
            return;
        }
        // Output that waits for us shows that the children are not silent.
        if has_passed(self.idle_deadline) && self.capture().has_unread() {
            self.restart_idle_clock();
        }
        if has_passed(earliest(self.deadline, self.idle_deadline)) {
            // A busy driver may not have told us yet of children that ended in time.
            let is_done = |child: &mut Process| child.has_ended() && child.exec_outcome().is_some();
            self.timed_out |= !self.children.iter_mut().all(is_done);
            self.went_idle =
                self.timed_out && earliest(self.deadline, self.idle_deadline) != self.deadline;
            self.end(Some(self.options.grace));
        }
    }

    /// Begins to end the children. What they left behind by exiting in time lives on, unless the options say otherwise.
    fn end(&mut self, grace: Option<Duration>) {
        let Phase::Running(ended) = self.phase else {
            return;
        };
        if self.options.ends_leftovers || !self.children[ended..].iter_mut().all(Process::has_ended)
        {
            self.end_trees(grace);
        } else {
            self.linger(self.options.linger);
        }
    }

    /// Begins to end the children, or what they have left.
    pub(super) fn terminate(&mut self) {
        self.end_trees(Some(self.options.grace));
    }

    /// Begins to end all that is left of a run which nobody will finish, even if its children have exited.
    pub(super) fn give_up(&mut self) {
        if matches!(self.phase, Phase::Running(_) | Phase::Lingering(_)) {
            self.end_trees(self.grace_on_drop());
        }
    }

    fn grace_on_drop(&self) -> Option<Duration> {
        (!self.kills_on_drop).then_some(self.options.grace)
    }

    fn end_trees(&mut self, grace: Option<Duration>) {
        self.phase = Phase::Ending(Process::end(&mut Vec::from_iter(&mut self.children), grace));
    }

    fn linger(&mut self, longest: Duration) {
        self.connections.terminal = None;
        self.phase = Phase::Lingering(earliest(deadline_after(longest), self.deadline));
    }
}
