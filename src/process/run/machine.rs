//! The state machine of a run, whichever driver polls it.

use core::time::Duration;
use std::time::Instant;
use std::vec::Vec;

use super::capture::Capture;
use super::ending::Ending;
use super::feed::Feed;
use crate::Errno;
use crate::process::RunOptions;
use crate::process::child::events::{Backoff, Events, deadline_after, has_passed, poll_once};
use crate::process::child::handle::Handle;
use crate::process::child::reaper::Task;
use crate::process::child::startup::Startup;

/// It borrows nothing, so that the background thread can finish a run that was cancelled.
pub(super) struct Machine {
    /// None is reaped before the end.
    pub(super) children: Vec<Handle>,
    /// One for each child.
    pub(super) startups: Vec<Startup>,
    pub(super) feed: Option<Feed>,
    pub(super) capture: Capture,
    pub(super) deadline: Option<Instant>,
    pub(super) grace: Duration,
    pub(super) kills_on_drop: bool,
    linger: Duration,
    phase: Phase,
    pub(super) timed_out: bool,
    /// What failed, as it follows "cannot" in a message.
    pub(super) trouble: Option<(&'static str, Errno)>,
}

enum Phase {
    /// This many of the children, counted from the first, have ended.
    Running(usize),
    Ending(Ending),
    /// The children have ended, and others may hold the pipes. They are read until this time.
    Lingering(Option<Instant>),
}

impl Machine {
    pub(super) fn new(options: &RunOptions<'_>) -> Self {
        Self {
            children: Vec::new(),
            startups: Vec::new(),
            feed: None,
            capture: Capture::new([None, None]),
            deadline: options.timeout.and_then(deadline_after),
            grace: options.grace,
            kills_on_drop: false,
            linger: options.linger,
            phase: Phase::Running(0),
            timed_out: false,
            trouble: None,
        }
    }

    /// Whether the run is over. `input` is what remains to be written.
    pub(super) fn poll(&mut self, events: &mut dyn Events, input: &mut &[u8]) -> bool {
        let is_all_read = self.capture.poll(events);
        // An ending child gets no end-of-file either, lest it take a part of its input for the whole.
        if !matches!(self.phase, Phase::Ending(_)) && !input.is_empty() {
            if let Some(Err(errno)) = self.feed.as_mut().map(|it| it.poll(events, input)) {
                self.trouble = Some(("write the input of", errno));
                self.end();
            }
            self.feed.take_if(|_| input.is_empty());
        }
        if let Phase::Running(ended) = &mut self.phase {
            let rest = self
                .children
                .iter_mut()
                .zip(&mut self.startups)
                .skip(*ended);
            let has_ended = rest
                .map(|(child, startup)| child.poll_end(events) && startup.poll(events).is_some());
            *ended += has_ended.take_while(|&it| it).count();
            if *ended == self.children.len() {
                let limits = [deadline_after(self.linger), self.deadline];
                self.phase = Phase::Lingering(limits.into_iter().flatten().min());
            } else if has_passed(self.deadline) {
                self.timed_out = true;
                self.end();
            }
        }
        if let Phase::Ending(ending) = &mut self.phase {
            match ending.poll(&mut self.children, events) {
                Ok(false) => return false,
                Ok(true) => {}
                Err(errno) => self.trouble = Some(("kill", errno)),
            }
            self.phase = Phase::Lingering(Some(Instant::now()));
        }
        let next = match self.phase {
            Phase::Lingering(until) if is_all_read || has_passed(until) => {
                self.capture.drain();
                return true;
            }
            Phase::Lingering(until) => until,
            _ => self.deadline,
        };
        next.inspect(|&it| events.poll_at(it));
        false
    }

    /// Begins to end the children. What they left behind by exiting in time lives on.
    pub(super) fn end(&mut self) {
        self.phase = match self.phase {
            Phase::Ending(_) => return,
            Phase::Running(_) if !self.children.iter_mut().all(Handle::has_ended) => {
                Phase::Ending(Ending::begin(&self.children, self.grace))
            }
            _ => Phase::Lingering(Some(Instant::now())),
        };
    }

    /// Ends and reaps the children, and leaves to the background thread what that takes time for.
    pub(super) fn abandon(mut self) {
        self.end();
        if let (true, Phase::Ending(ending)) = (self.kills_on_drop, &mut self.phase) {
            ending.cut_grace_short();
        }
        // The pipes stay open, so that a child which prints as it cleans up gets no `SIGPIPE`.
        self.capture.discard();
        let first_delay = poll_once(|events| self.poll(events, &mut &[][..]));
        let is_dying = matches!(&self.phase, Phase::Ending(it) if it.has_killed());
        let mut backoff = Backoff::up_to(Duration::from_secs(1));
        let mut reap = move |machine: &mut Self| {
            machine.children.retain_mut(|it| it.try_wait() == Ok(None));
            (!machine.children.is_empty()).then(|| backoff.next())
        };
        if let Some(delay) = first_delay.or_else(|| reap(&mut self)) {
            let finish = move || {
                poll_once(|events| self.poll(events, &mut &[][..])).or_else(|| reap(&mut self))
            };
            Task::after(delay, finish).reaping(is_dying).submit();
        }
    }
}
