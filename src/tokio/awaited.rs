//! A child with its registrations on the runtime.

use core::mem;
use core::time::Duration;
use std::io;
use std::process::{ExitStatus, Output};

use super::reactor::Reactor;
use crate::OwnedFd;
use crate::command::{Pipes, SpawnError, Spec, Unset};
use crate::engine::{PipeNeed, Return};
use crate::supervise::{self, Capture, Ending, OnDrop, Process};

pub(super) struct Awaited {
    pub(super) process: Process,
    reactor: Reactor,
}

impl Awaited {
    /// `kill` is what `kill_on_drop` means for a child that leads a group.
    pub(super) fn launch(
        spec: &mut Spec,
        unset: Unset,
        when: Return,
        kill: OnDrop,
    ) -> Result<(Self, Pipes), SpawnError> {
        let (mut process, pipes) = supervise::launch(spec, unset.into(), when, None)?;
        process.on_drop = match (spec.kill_on_drop, spec.founds_group()) {
            (false, _) => OnDrop::Reap,
            (true, false) => OnDrop::Kill,
            (true, true) => kill,
        };
        let reactor = Reactor::default();
        Ok((Self { process, reactor }, pipes))
    }

    /// Starts the child at once. The future is ready when that runs its program.
    pub(super) fn spawn(
        spec: &mut Spec,
        kill: OnDrop,
    ) -> impl Future<Output = io::Result<(Self, Pipes)>> + Send + use<> {
        let when = Return::AtOnce(PipeNeed::IfPossible);
        let mut launched = Self::launch(spec, Unset::Inherited, when, kill);
        if let Ok((child, _)) = &mut launched {
            child.process.spare_pidfd();
        }
        async {
            let (mut child, pipes) = launched.map_err(SpawnError::into_plain)?;
            if let Err(error) = child.exec().await {
                let _ = child.wait().await;
                return Err(error);
            }
            child.process.ignore_exec_outcome();
            Ok((child, pipes))
        }
    }

    /// Starts the child at once. The future waits for its end, which shows a failure to start soon enough.
    pub(super) fn output(
        spec: &mut Spec,
        unset: Unset,
        kill: OnDrop,
    ) -> impl Future<Output = io::Result<Output>> + Send + use<> {
        // Beside its output a child costs one descriptor, as it does in tokio. Without output, the error pipe
        // stays: a closure may fork and exit, and then nothing else shows the end of the steps.
        let pipe = match unset {
            Unset::Unread => PipeNeed::IfPossible,
            _ => PipeNeed::None,
        };
        let mut launched = Self::launch(spec, unset, Return::AtOnce(pipe), kill);
        if let Ok((child, [stdin, outputs @ ..])) = &mut launched {
            *stdin = None;
            let has_output = outputs.iter().any(Option::is_some);
            if let (Some(startup), true) = (&mut child.process.startup, has_output) {
                startup.spare_pipe(true);
            }
        }
        async {
            let (mut child, [_, stdout, stderr]) = launched.map_err(SpawnError::into_plain)?;
            let output = child.wait_with_output([stdout, stderr]).await;
            child.exec().await.and(output)
        }
    }

    /// Gets the child ready for the user, with the pipes that `pipes` registers. If that fails, the
    /// user is told that there is no child, so it is killed.
    pub(super) fn hand_out<P>(&mut self, pipes: impl FnOnce() -> io::Result<P>) -> io::Result<P> {
        let wanted = mem::replace(&mut self.process.on_drop, OnDrop::Kill);
        let pipes = pipes()?;
        self.process.on_drop = wanted;
        self.process.keep_group();
        Ok(pipes)
    }

    pub(super) fn try_wait(&mut self) -> io::Result<Option<ExitStatus>> {
        let status = self.process.try_wait()?;
        if status.is_some() {
            self.reactor = Reactor::default();
        }
        Ok(status)
    }

    pub(super) async fn wait(&mut self) -> io::Result<ExitStatus> {
        let waited = self.reactor.drive(|events| self.process.poll_wait(events));
        Ok(waited.await?)
    }

    pub(super) async fn terminate(&mut self, grace: Duration) -> io::Result<ExitStatus> {
        /// The ending goes on if this future is dropped.
        struct Awaiting(Ending);
        impl Drop for Awaiting {
            fn drop(&mut self) {
                self.0.abandon(false);
            }
        }
        let ending = Awaiting(Process::end(&mut [&mut self.process], Some(grace)));
        let Self { process, reactor } = self;
        let terminated = reactor.drive(|events| process.poll_terminated(&ending.0, events));
        Ok(terminated.await?)
    }

    pub(super) async fn wait_with_output(
        &mut self,
        pipes: [Option<OwnedFd>; 2],
    ) -> io::Result<Output> {
        let mut capture = Capture::new(pipes);
        // As in tokio, the child is reaped at once: whoever holds the pipes may be waiting for that. But
        // a leader whose group may have to be killed is kept, since its id is the group's.
        let mut is_to_reap = self.process.on_drop != OnDrop::KillGroup;
        let read = self.reactor.drive(|events| {
            let is_all_read = capture.poll(events);
            if is_to_reap && !is_all_read {
                is_to_reap = self.process.poll_wait(events).is_none();
            }
            is_all_read.then_some(())
        });
        read.await;
        let status = self.wait().await;
        capture.into_output(status)
    }

    async fn exec(&mut self) -> io::Result<()> {
        let outcome = self.reactor.drive(|events| self.process.poll_exec(events));
        outcome.await.map_err(SpawnError::into_plain)
    }
}
