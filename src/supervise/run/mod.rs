//! The state machine of a run, whichever driver polls it.

mod closing;
mod steering;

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
use crate::runtime::background::in_step;
use crate::runtime::events::{
    Blind, Events, block_on, deadline_after, earliest, has_passed, time_until,
};
use crate::{Errno, Pid, Step};

/// One command, or several that are joined by pipes. Dropping it early ends them as a timeout does.
pub(crate) struct Run<'a> {
    /// None is reaped before the end, so that their ids stay ours.
    children: Vec<Process>,
    lines: Vec<CommandLine>,
    /// For each stage, whether its output goes to the next one.
    feeds_next: Vec<bool>,
    /// Whether error messages may arrive as standard output.
    merges_errors: bool,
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
pub(crate) enum WaitForExec {
    OnlyInPipeline,
    /// It may, unless a deadline has to be watched meanwhile.
    UnlessDeadline,
    /// A failure to start is then the start's own error.
    Always,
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
        wait: WaitForExec,
    ) -> Result<Self, RunFailure> {
        if options.is_interactive {
            let error = SpawnError::mistake("interactive needs stream, as run cannot send");
            let error = error.detailed(&specs[0].line());
            return Err(RunFailure::Spawn(StageError(0, error)));
        }
        Self::with_input(specs, options, options.input.map(Cow::from), wait)
    }

    /// `input` is that of the options, or a copy.
    pub(super) fn with_input(
        specs: &mut [&mut Spec],
        options: RunOptions<'_>,
        input: Option<Cow<'a, [u8]>>,
        wait: WaitForExec,
    ) -> Result<Self, RunFailure> {
        let deadline = options.timeout.and_then(deadline_after);
        let idle_deadline = options.idle_timeout.and_then(deadline_after);
        let lines = Vec::from_iter(specs.iter_mut().map(|spec| spec.line()));
        let refuse =
            |error: SpawnError| RunFailure::Spawn(StageError(0, error.detailed(&lines[0])));
        if let Some(mistake) = connections::mistake(specs, &options) {
            return Err(refuse(SpawnError::mistake(mistake)));
        }
        let connections = Connections::new(specs, input, &options);
        let mut connections =
            connections.map_err(|errno| refuse(SpawnError::at(Step::Prepare, errno)))?;
        connections.capture.keep_first(options.max_output);
        let merges_errors =
            options.terminal.is_some() || specs.last().is_some_and(|spec| spec.stderr_to_stdout);
        let quoted = [usize::from(merges_errors) * QUOTED, QUOTED];
        let tails = quoted.map(|length| options.tail.max(length));
        connections.capture.keep_last(tails);

        let (count, first_deadline) = (specs.len(), earliest(deadline, idle_deadline));
        // No stage is to run if one before it cannot.
        let awaits_exec = count > 1 || wait == WaitForExec::Always;
        let when = match first_deadline {
            // A deadline has to be watched while exec is stuck.
            Some(_) => Return::AtOnce(PipeNeed::None),
            None if wait == WaitForExec::OnlyInPipeline => Return::AtOnce(PipeNeed::None),
            None if awaits_exec || options.terminal.is_some() => Return::AfterExec,
            None => Return::Either,
        };
        let children = connections.start(specs, |streams| Wiring {
            streams,
            when,
            awaits_exec,
            deadline: first_deadline,
        });
        let children = children.map_err(RunFailure::Spawn)?;
        Ok(Self {
            timed_out: children.len() < count,
            went_idle: false,
            pipes_left_open: false,
            children,
            lines,
            feeds_next: Vec::from_iter(specs[..count - 1].iter().map(|it| it.takes_pipe(1))),
            merges_errors,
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
        let is_over = self.advance(events);
        is_over.then(|| self.finish())
    }

    pub(super) fn capture(&mut self) -> &mut Capture {
        &mut self.connections.capture
    }

    /// The process id of the last stage.
    pub(super) fn id(&self) -> u32 {
        Pid::as_raw(self.children.last().map(|child| child.handle.pid)) as u32
    }

    /// Does what can be done now. Returns whether the run is over, and otherwise asks to be polled again.
    pub(super) fn advance(&mut self, events: &mut dyn Events) -> bool {
        let before = self.capture().totals();
        let is_all_read = self.capture().poll(events);
        if self.capture().totals() != before {
            self.restart_idle_clock();
        }
        // The child would wait for a sender that waits for its answer.
        if self.options.is_interactive && self.capture().error.is_some() {
            self.end(Some(self.options.grace));
        }
        self.poll_input(events);
        self.poll_children(events);
        let next = match self.phase {
            Phase::Running(_) => earliest(self.deadline, self.idle_deadline),
            Phase::Ending(_) => None,
            Phase::Lingering(until) if is_all_read || has_passed(until) => {
                // What has an init is about to be gone, and then holds no pipe.
                for child in self.children.iter_mut().filter(|it| it.init.is_some()) {
                    let _ = child.try_wait();
                    if !child.poll_init(events) {
                        return false;
                    }
                }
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

    /// For an owner that stops waiting for the run, and may not come back soon.
    pub(crate) fn step_aside(&self) {
        if let Phase::Ending(ending) = &self.phase {
            ending.hand_over();
        }
    }

    /// Begins the ending of a run that nobody may be polling, if it is due. Gives the time until the next look.
    pub(super) fn keep_watch(&mut self) -> Option<Duration> {
        /// No descriptor tells the background thread that a child has exited.
        const BETWEEN_LOOKS: Duration = Duration::from_millis(100);
        self.poll_input(&mut Blind);
        let awaits_exit = self.options.ends_leftovers;
        if awaits_exit && self.are_children_done() {
            self.end(Some(self.options.grace));
        }
        self.end_if_late();
        self.step_aside();
        let Phase::Running(_) = self.phase else {
            return None;
        };
        let due = earliest(self.deadline, self.idle_deadline).map(time_until);
        earliest(due, awaits_exit.then(|| in_step(BETWEEN_LOOKS)))
    }

    fn are_children_done(&mut self) -> bool {
        let is_done = |child: &mut Process| child.has_ended() && child.exec_outcome().is_some();
        self.children.iter_mut().all(is_done)
    }

    fn restart_idle_clock(&mut self) {
        self.idle_deadline = self.options.idle_timeout.and_then(deadline_after);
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
            // Other threads' children may hold the terminal until their exec, since we have held it until now.
            let longest = match self.connections.terminal.take() {
                Some(_) => self.options.linger.min(RunOptions::new().linger),
                None => Duration::ZERO,
            };
            self.phase = Phase::Lingering(deadline_after(longest));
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
            self.timed_out |= !self.are_children_done();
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
            self.connections.terminal = None;
            let until = deadline_after(self.options.linger);
            self.phase = Phase::Lingering(earliest(until, self.deadline));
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
}
