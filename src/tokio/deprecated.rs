//! The async methods of the blocking command, which `tokio::Command` replaces.

#![allow(deprecated)]

use core::fmt;
use std::io;

use tokio::net::unix::pipe::{Receiver, Sender};

use super::awaited::Awaited;
use super::child::child_methods;
use crate::command::Unset;
use crate::process::{Command, ExitStatus, Output, ResourceUsage};
use crate::supervise::OnDrop;
use crate::{BorrowedFd, Pid, Signal};

/// # Deprecated async methods
///
/// **These need the feature `tokio`.** They treat streams as their blocking twins do.
#[expect(clippy::missing_errors_doc, reason = "each links to its twin")]
impl Command {
    /// Kills the child, and not its group, when its [`AsyncChild`] or a future of the methods below is
    /// dropped early. It has no effect on a [`Child`](crate::process::Child), and carries over to a
    /// [`tokio::Command`](super::Command) that is made from this one.
    #[deprecated = "it does nothing for `spawn`; use `rawspawn::tokio::Command::kill_on_drop`"]
    pub fn kill_on_drop(&mut self, kill: bool) -> &mut Self {
        self.0.kill_on_drop = kill;
        self
    }

    /// The async [`spawn`](Self::spawn), with its errors.
    #[deprecated = "use `rawspawn::tokio::Command::spawn_async`"]
    pub fn spawn_async(&mut self) -> impl Future<Output = io::Result<AsyncChild>> + Send + use<> {
        let spawned = Awaited::spawn(&mut self.0, OnDrop::Kill);
        async {
            let (mut awaited, [stdin, stdout, stderr]) = spawned.await?;
            let (stdin, stdout, stderr) = awaited.hand_out(|| {
                let receiver = |pipe: Option<_>| pipe.map(Receiver::from_owned_fd).transpose();
                let stdin = stdin.map(Sender::from_owned_fd).transpose()?;
                Ok((stdin, receiver(stdout)?, receiver(stderr)?))
            })?;
            Ok(AsyncChild {
                awaited,
                stdin,
                stdout,
                stderr,
            })
        }
    }

    /// The async [`status`](Self::status), with its errors.
    #[deprecated = "use `rawspawn::tokio::Command::status`"]
    pub fn status_async(&mut self) -> impl Future<Output = io::Result<ExitStatus>> + Send + use<> {
        let output = Awaited::output(&mut self.0, Unset::Unread, OnDrop::Kill);
        async { Ok(output.await?.status) }
    }

    /// The async [`output`](Self::output), with its errors.
    #[deprecated = "use `rawspawn::tokio::Command::output`"]
    pub fn output_async(&mut self) -> impl Future<Output = io::Result<Output>> + Send + use<> {
        Awaited::output(&mut self.0, Unset::Captured, OnDrop::Kill)
    }
}

/// The child of [`Command::spawn_async`]. It is like [`tokio::Child`](super::Child), with other pipe types.
///
/// **It needs the feature `tokio`.**
#[deprecated = "use `rawspawn::tokio::Child`"]
pub struct AsyncChild {
    awaited: Awaited,
    /// The pipe to the child's standard input, if that is [piped](crate::process::Stdio::piped).
    pub stdin: Option<Sender>,
    /// The pipe from its standard output.
    pub stdout: Option<Receiver>,
    /// The pipe from its standard error.
    pub stderr: Option<Receiver>,
}

impl AsyncChild {
    /// The process id that the child has, or had.
    #[must_use]
    pub fn id(&self) -> u32 {
        self.pid().as_raw_pid() as u32
    }

    /// Closes `stdin`, reads the piped streams to their ends, and waits.
    ///
    /// # Errors
    ///
    /// Those of reading, and of [`wait`](Self::wait).
    pub async fn wait_with_output(mut self) -> io::Result<Output> {
        self.stdin = None;
        let release = |pipe: Option<Receiver>| pipe.map(Receiver::into_nonblocking_fd).transpose();
        let pipes = [release(self.stdout.take())?, release(self.stderr.take())?];
        self.awaited.wait_with_output(pipes).await
    }

    child_methods!();
}

impl fmt::Debug for AsyncChild {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AsyncChild")
            .field("id", &self.id())
            .finish_non_exhaustive()
    }
}
