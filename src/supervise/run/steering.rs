//! What goes from a run to its children: input, signals and the terminal's size.

use std::io;

use super::{Phase, Run};
use crate::runtime::events::{Blind, Events, has_passed};
use crate::supervise::terminal;
use crate::{Errno, Signal};

impl Run<'_> {
    pub(super) fn poll_input(&mut self, events: &mut dyn Events) {
        // An ending child gets no end-of-file either, lest it take a part of its input for the whole.
        let (Some(feed), Phase::Running(_) | Phase::Lingering(_)) =
            (&mut self.connections.feed, &self.phase)
        else {
            return;
        };
        // Keys act only once the child has its session.
        if self.options.terminal.is_some() && self.children[0].poll_exec(events).is_none() {
            return;
        }
        match feed.poll(events) {
            Ok(has_written) => {
                // A child that waits for us to feed it is not silent by its own fault.
                if has_written && has_passed(self.idle_deadline) {
                    self.restart_idle_clock();
                }
                self.connections.close_input_if_done();
            }
            Err(errno) => {
                self.trouble = Some(("write the input of", errno));
                self.end(Some(self.options.grace));
            }
        }
    }

    pub(crate) fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        // We hold a terminal ourselves, so no write would tell that the child has gone.
        let has_gone = self.options.terminal.is_some() && self.are_children_done();
        let Some(feed) = self.connections.feed.as_mut().filter(|feed| feed.is_open) else {
            let mistake = "send needs the option interactive, and cannot follow close_input";
            return Err(io::Error::new(io::ErrorKind::InvalidInput, mistake));
        };
        feed.is_broken |= has_gone || matches!(self.phase, Phase::Ending(_) | Phase::Over);
        if !feed.is_broken {
            feed.push(bytes)?;
            self.restart_idle_clock();
            self.capture().answer.set_expected(true);
            self.poll_input(&mut Blind);
            self.step_aside();
            self.check_for_trouble()?;
        }
        match self.connections.feed.as_ref() {
            Some(feed) if !feed.is_broken => Ok(()),
            _ => Err(self.cannot("send to", Errno::PIPE)),
        }
    }

    pub(crate) fn close_input(&mut self) {
        if let Some(feed) = &mut self.connections.feed {
            feed.close();
        }
        self.poll_input(&mut Blind);
        self.step_aside();
    }

    pub(crate) fn resize(&self, size: (u16, u16)) -> io::Result<()> {
        if self.options.terminal.is_none() {
            let mistake = "resize needs the option terminal";
            return Err(io::Error::new(io::ErrorKind::InvalidInput, mistake));
        }
        match &self.connections.terminal {
            Some(terminal) => Ok(terminal::resize(terminal, size)?),
            None => Ok(()),
        }
    }

    /// One stage's failure does not spare the others.
    pub(crate) fn signal(&self, signal: Signal) -> io::Result<()> {
        let mut outcome = Ok(());
        for child in &self.children {
            outcome = outcome.and(child.signal(signal));
        }
        Ok(outcome?)
    }
}
