//! The two ways for a run to close: with its result, or by being dropped.

use core::mem;
use std::vec::Vec;
use std::{format, io};

use super::{Phase, Run, RunFailure};
use crate::Errno;
use crate::command::error::text::{CommandLine, Message};
use crate::runtime::background::{Task, in_step};
use crate::runtime::events::{Backoff, Blind};
use crate::supervise::capture::{Capture, last};
use crate::supervise::feed::Feed;
use crate::supervise::output::{QUOTED, RunOutput, is_broken_pipe};
use crate::supervise::pipeline::StageError;
use crate::supervise::{Process, ResourceUsage, Source};

impl Run<'_> {
    pub(super) fn cannot(&self, action: &str, errno: Errno) -> io::Error {
        let (command, source) = (CommandLine::joined(&self.lines), io::Error::from(errno));
        let text = format!("cannot {action} {command}: {source}");
        io::Error::new(source.kind(), Message { text, source })
    }

    /// Fails if some of the input or the output has been lost, or if a process may live on.
    pub(in crate::supervise) fn check_for_trouble(&self) -> io::Result<()> {
        let unread = self.connections.capture.error;
        let unread = unread.map(|errno| ("read the output of", errno));
        match self.trouble.or(unread) {
            Some((action, errno)) => Err(self.cannot(action, errno)),
            None => Ok(()),
        }
    }

    pub(super) fn finish(&mut self) -> Result<RunOutput, RunFailure> {
        // The children have ended, but for one that could not be killed.
        let waited = Vec::from_iter(self.children.iter_mut().map(Process::try_wait));
        for (stage, child) in self.children.iter_mut().enumerate() {
            if let Some(Err(error)) = child.exec_outcome() {
                let error = error.detailed(&self.lines[stage]);
                return Err(RunFailure::Spawn(StageError(stage, error)));
            }
        }
        self.check_for_trouble().map_err(RunFailure::Later)?;
        let statuses = waited.into_iter().map(|status| status?.ok_or(Errno::CHILD));
        let statuses = Result::<Vec<_>, _>::from_iter(statuses);
        let statuses =
            statuses.map_err(|errno| RunFailure::Later(self.cannot("wait for", errno)))?;
        let (mut status, mut own_status) = Default::default();
        for (stage, &failure) in statuses.iter().enumerate().filter(|(_, it)| !it.success()) {
            status = failure;
            if !(is_broken_pipe(failure) && self.feeds_next.get(stage) == Some(&true)) {
                own_status = failure;
            }
        }
        let [stdout, stderr] = self.capture().kept().map(|(bytes, _)| mem::take(bytes));
        let tails = self.capture().take_tails();
        let source = match self.merges_errors && tails[Source::Stderr as usize].is_empty() {
            true => Source::Stdout,
            false => Source::Stderr,
        };
        let quoted = &tails[source as usize];
        let last_words = (source, quoted[quoted.len().saturating_sub(QUOTED)..].into());
        let [stdout_tail, stderr_tail] = tails.map(|tail| last(tail, self.options.tail));
        let [stdout_total, stderr_total] = self.capture().totals();
        Ok(RunOutput {
            status,
            own_status,
            statuses,
            stdout,
            stderr,
            stdout_tail,
            stderr_tail,
            stdout_total,
            stderr_total,
            last_words,
            timed_out: self.timed_out,
            went_idle: self.went_idle,
            truncated: self.capture().is_truncated(),
            pipes_left_open: self.pipes_left_open,
            usage: ResourceUsage::of_all(self.children.iter().filter_map(|child| child.usage)),
            command: CommandLine::joined(&self.lines),
        })
    }
}

impl Drop for Run<'_> {
    /// Ends the children, and leaves to the background thread what that takes time for.
    fn drop(&mut self) {
        self.end(self.grace_on_drop());
        let Phase::Ending(ending) = mem::replace(&mut self.phase, Phase::Lingering(None)) else {
            return;
        };
        ending.abandon(self.kills_on_drop);
        // The pipes stay open, so that a child which prints as it cleans up gets no `SIGPIPE`.
        let mut capture = mem::replace(self.capture(), Capture::new([None, None]));
        capture.discard();
        let input = self.connections.feed.take().map(Feed::into_ends);
        let ends = (input, self.connections.terminal.take());
        // All that holds a descriptor is dropped before the children are reaped.
        let mut kept = (capture, ending, ends, mem::take(&mut self.children));
        let mut backoff = Backoff::default();
        let mut drain = move || {
            let whole = &mut kept; // Or the closure would take only the parts that it uses.
            let (before, (capture, ending, ..)) = (whole.0.totals(), whole);
            if ending.outcome().is_some() {
                return None;
            }
            capture.poll(&mut Blind);
            if capture.totals() != before {
                backoff = Backoff::eager();
            }
            Some(in_step(backoff.next()))
        };
        if let Some(delay) = drain() {
            Task::new(drain).reaping(self.kills_on_drop).submit(delay);
        }
    }
}
