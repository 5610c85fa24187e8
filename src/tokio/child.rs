//! A running program, for async code.

use core::fmt;
use core::time::Duration;
use std::io;

use ::tokio::process::{ChildStderr, ChildStdin, ChildStdout};

use super::awaited::Awaited;
use crate::command::{Pipes, Stdio};
use crate::process::{ExitStatus, Output, ResourceUsage};
use crate::supervise::OnDrop;
use crate::{BorrowedFd, Pid, Signal};

/// A child process. It stands in for [`tokio::process::Child`].
///
/// If it is dropped, the child runs on unless [`kill_on_drop`](super::Command::kill_on_drop) was set. The
/// crate's background thread then collects its status, so that it leaves no zombie.
pub struct Child {
    awaited: Awaited,
    /// The pipe to the child's standard input, if that is [piped](Stdio::piped).
    pub stdin: Option<ChildStdin>,
    /// The pipe from its standard output.
    pub stdout: Option<ChildStdout>,
    /// The pipe from its standard error.
    pub stderr: Option<ChildStderr>,
}

impl Child {
    pub(super) fn new(
        (mut awaited, [stdin, stdout, stderr]): (Awaited, Pipes),
    ) -> io::Result<Self> {
        let (stdin, stdout, stderr) = awaited.hand_out(|| {
            let stdin = stdin.map(|pipe| ChildStdin::from_std(pipe.into()));
            let stdout = stdout.map(|pipe| ChildStdout::from_std(pipe.into()));
            let stderr = stderr.map(|pipe| ChildStderr::from_std(pipe.into()));
            Ok((stdin.transpose()?, stdout.transpose()?, stderr.transpose()?))
        })?;
        Ok(Self {
            awaited,
            stdin,
            stdout,
            stderr,
        })
    }

    /// The process id, or `None` once the child has been waited for and the id may be another's.
    pub fn id(&self) -> Option<u32> {
        (!self.awaited.process.is_reaped()).then(|| self.pid().as_raw_pid() as u32)
    }

    /// Ends the child and its whole [tree](crate::ending_a_tree), reaps the child, and returns its status. It is the async
    /// [`terminate`](crate::process::Child::terminate).
    ///
    /// If the future is dropped after its first poll, the ending goes on. The child counts as running until that is
    /// over, so [`wait`](Self::wait) waits for it. [`kill`](Self::kill) cuts the grace short, and so does a
    /// second call with a shorter one.
    ///
    /// # Errors
    ///
    /// As for the blocking `terminate`.
    pub async fn terminate(&mut self, grace: Duration) -> io::Result<ExitStatus> {
        self.awaited.terminate(grace).await
    }

    /// Lets the child run on, even if [`kill_on_drop`](super::Command::kill_on_drop) was set. It leaves no zombie. The
    /// pipes that have not been taken are closed.
    pub fn detach(mut self) {
        self.awaited.process.on_drop = OnDrop::Reap;
    }

    /// Sends `SIGKILL`, and does not wait.
    ///
    /// # Errors
    ///
    /// As for [`signal`](Self::signal).
    pub fn start_kill(&mut self) -> io::Result<()> {
        self.signal(Signal::KILL)
    }

    /// Closes `stdin`, reads the piped streams to their ends, and waits.
    ///
    /// # Errors
    ///
    /// Those of reading, and of [`wait`](Self::wait).
    pub async fn wait_with_output(mut self) -> io::Result<Output> {
        self.stdin = None;
        let stdout = self.stdout.take().map(ChildStdout::into_owned_fd);
        let stderr = self.stderr.take().map(ChildStderr::into_owned_fd);
        let pipes = [stdout.transpose()?, stderr.transpose()?];
        self.awaited.wait_with_output(pipes).await
    }

    child_methods!();
}

/// The methods that the deprecated `AsyncChild` has too.
macro_rules! child_methods {
    () => {
        /// Closes [`stdin`](Self::stdin), and waits for the child to end. It may be cancelled and called
        /// again, and later calls give the same status.
        ///
        /// # Errors
        ///
        /// As for the [blocking `wait`](crate::process::Child::wait).
        pub async fn wait(&mut self) -> io::Result<ExitStatus> {
            self.stdin = None;
            self.awaited.wait().await
        }

        /// The status, if the child has ended. This leaves `stdin` open.
        ///
        /// # Errors
        ///
        /// As for [`wait`](Self::wait).
        pub fn try_wait(&mut self) -> io::Result<Option<ExitStatus>> {
            self.awaited.try_wait()
        }

        /// Sends `SIGKILL`, and waits.
        ///
        /// # Errors
        ///
        /// Those of [`signal`](Self::signal) and [`wait`](Self::wait).
        pub async fn kill(&mut self) -> io::Result<()> {
            self.signal(Signal::KILL)?;
            self.wait().await.map(drop)
        }

        crate::process::process_methods!(awaited.process);
    };
}

pub(super) use child_methods;

impl fmt::Debug for Child {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Child")
            .field("id", &self.id())
            .field("stdin", &self.stdin)
            .field("stdout", &self.stdout)
            .field("stderr", &self.stderr)
            .finish_non_exhaustive()
    }
}

macro_rules! from_pipes {
    ($($pipe:ty),*) => {$(
        /// Takes the pipe off the runtime and makes it block again, as programs expect.
        impl TryFrom<$pipe> for Stdio {
            type Error = io::Error;

            fn try_from(pipe: $pipe) -> io::Result<Self> {
                pipe.into_owned_fd().map(Self::from)
            }
        }
    )*};
}

from_pipes!(ChildStdin, ChildStdout, ChildStderr);
