//! Starting and awaiting a child without blocking, and reaping it if nobody does.

use core::time::Duration;
use std::io;

use super::reactor::Reactor;
use crate::engine::{PipeNeed, Return};
use crate::process::child::events::Backoff;
use crate::process::child::handle::Handle;
use crate::process::child::reaper::Task;
use crate::process::child::startup::Startup;
use crate::process::command::prepare::{Pipes, Streams};
use crate::process::run::capture::Capture;
use crate::process::{Command, ExitStatus, Output};
use crate::{OwnedFd, Signal};

/// What is killed when a process is dropped before it has been waited for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum KillOnDrop {
    Nothing,
    Child,
    Group,
}

/// A child that is reaped whatever becomes of its owner.
pub(super) struct Process {
    /// `None` only while this is dropped.
    handle: Option<Handle>,
    reactor: Reactor,
    kill_on_drop: KillOnDrop,
}

impl Process {
    pub(super) fn new(handle: Handle, kill_on_drop: KillOnDrop) -> Self {
        Self {
            handle: Some(handle),
            reactor: Reactor::default(),
            kill_on_drop,
        }
    }

    pub(super) fn handle(&self) -> &Handle {
        self.handle.as_ref().expect("only drop takes it")
    }

    fn parts(&mut self) -> (&mut Handle, &mut Reactor) {
        (
            self.handle.as_mut().expect("only drop takes it"),
            &mut self.reactor,
        )
    }

    /// Gets the process ready for the user, with the pipes that `pipes` registers. If that fails, the
    /// user is told that there is no child, so it is killed.
    pub(super) fn into_child<P>(
        mut self,
        pipes: impl FnOnce() -> io::Result<P>,
    ) -> io::Result<(Self, P)> {
        let wanted = core::mem::replace(&mut self.kill_on_drop, KillOnDrop::Child);
        let pipes = pipes()?;
        self.kill_on_drop = wanted;
        self.parts().0.keep_group();
        Ok((self, pipes))
    }

    pub(super) fn try_wait(&mut self) -> io::Result<Option<ExitStatus>> {
        let (handle, reactor) = self.parts();
        let status = handle.try_wait()?;
        if status.is_some() {
            *reactor = Reactor::default();
        }
        Ok(status)
    }

    pub(super) async fn wait(&mut self) -> io::Result<ExitStatus> {
        let (handle, reactor) = self.parts();
        Ok(reactor.drive(|events| handle.poll_wait(events)).await?)
    }

    pub(super) async fn wait_with_output(
        &mut self,
        pipes: [Option<OwnedFd>; 2],
    ) -> io::Result<Output> {
        let mut capture = Capture::new(pipes);
        // As in tokio, the child is reaped at once: whoever holds the pipes may be waiting for that. But
        // a leader whose group may have to be killed is kept, since its id is the group's.
        let mut is_to_reap = self.kill_on_drop != KillOnDrop::Group;
        let (handle, reactor) = self.parts();
        let read = reactor.drive(|events| {
            let is_all_read = capture.poll(events);
            is_to_reap = is_to_reap && !is_all_read && handle.poll_wait(events).is_none();
            is_all_read.then_some(())
        });
        read.await;
        let status = self.wait().await;
        let ([stdout, stderr], status) = (capture.take()?, status?);
        Ok(Output {
            status,
            stdout,
            stderr,
        })
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let Some(mut handle) = self.handle.take().filter(|it| !it.is_reaped()) else {
            return;
        };
        // The child comes first, as it may not have founded its group yet.
        let is_killed =
            self.kill_on_drop != KillOnDrop::Nothing && handle.signal(Signal::KILL).is_ok();
        if self.kill_on_drop == KillOnDrop::Group {
            let _ = handle.signal_led_group(Signal::KILL);
        }
        // The thread and not a task, since the runtime may be idle or on its way out.
        if handle.try_wait() == Ok(None) {
            let mut backoff = Backoff::up_to(Duration::from_secs(1));
            let task = Task::after(backoff.next(), move || {
                (handle.try_wait() == Ok(None)).then(|| backoff.next())
            });
            task.reaping(is_killed).submit();
        }
    }
}

/// A child that exists, and may not have reached its program.
pub(super) struct Begun {
    process: Process,
    startup: Startup,
    pipes: Pipes,
}

impl Begun {
    pub(super) fn new(
        command: &mut Command,
        streams: Streams,
        pipe: PipeNeed,
        kill: KillOnDrop,
    ) -> io::Result<Self> {
        let (handle, startup, pipes) = command
            .begin(streams, Return::AtOnce(pipe))
            .map_err(|it| it.to_plain())?;
        Ok(Self {
            process: Process::new(handle, kill),
            startup,
            pipes,
        })
    }

    /// Waits until the child runs its program.
    pub(super) fn spawned(mut self) -> impl Future<Output = io::Result<(Process, Pipes)>> + Send {
        self.process.parts().0.spare_pidfd();
        async move {
            if let Err(error) = self.exec().await {
                let _ = self.process.wait().await;
                return Err(error);
            }
            Ok((self.process, self.pipes))
        }
    }

    /// Waits for the child's end, which shows a failure to start soon enough. It is no `async fn`, so
    /// that descriptors are freed before the first poll.
    pub(super) fn output(mut self) -> impl Future<Output = io::Result<Output>> + Send {
        // Beside its output a child costs one descriptor, as it does in tokio. Without output, the error pipe
        // stays: a closure may fork and exit, and then nothing else shows the end of the steps.
        if self.pipes[1..].iter().any(Option::is_some) {
            self.startup.close_pipe();
        }
        self.pipes[0] = None;
        async move {
            let [_, stdout, stderr] = core::mem::take(&mut self.pipes);
            let output = self.process.wait_with_output([stdout, stderr]).await;
            self.exec().await.and(output)
        }
    }

    async fn exec(&mut self) -> io::Result<()> {
        let outcome = self
            .process
            .reactor
            .drive(|events| self.startup.poll(events))
            .await;
        outcome.map_err(|error| error.to_plain())
    }
}
