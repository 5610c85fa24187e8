//! A running program.

use core::fmt;
use core::time::Duration;
use std::io;
use std::process::{ChildStderr, ChildStdin, ChildStdout, ExitStatus, Output};

use crate::command::Pipes;
use crate::runtime::events::block_on;
use crate::supervise::{Capture, OnDrop, Process, ResourceUsage};
use crate::{BorrowedFd, Pid, Signal};

/// A child process. It stands in for [`std::process::Child`].
///
/// Dropping it neither kills nor [reaps](crate#terms) the child, which stays a zombie once it has ended.
/// Call [`terminate`](Self::terminate) or [`detach`](Self::detach) instead.
///
/// No method signals or waits for a later process that has been given the same process id. That holds
/// unless other code in your program reaps this child, as `waitpid(-1, …)` does. If it may, set
/// [`create_pidfd`](super::Command::create_pidfd) on the command, and it holds then too.
pub struct Child {
    pub(crate) process: Process,
    /// The pipe to the child's standard input, if that is [piped](super::Stdio::piped).
    pub stdin: Option<ChildStdin>,
    /// The pipe from its standard output.
    pub stdout: Option<ChildStdout>,
    /// The pipe from its standard error.
    pub stderr: Option<ChildStderr>,
}

impl Child {
    pub(crate) fn new((process, [stdin, stdout, stderr]): (Process, Pipes)) -> Self {
        Self {
            process,
            stdin: stdin.map(Into::into),
            stdout: stdout.map(Into::into),
            stderr: stderr.map(Into::into),
        }
    }

    /// The process id.
    #[must_use]
    pub fn id(&self) -> u32 {
        self.pid().as_raw_pid() as u32
    }

    /// Ends the child and its whole [tree](crate::ending_a_tree) as a timeout does, reaps the child, and returns its status.
    ///
    /// All get `SIGTERM`, or the command's [`terminate_signal`](super::Command::terminate_signal), and those that
    /// still run after `grace` get `SIGKILL`. The call returns as soon as all have gone. If the child has exited
    /// by itself, this ends what it has left in its process group or session.
    ///
    /// Nobody reads the child's pipes meanwhile. A child that prints much as it cleans up will wait for `SIGKILL`,
    /// unless another thread reads them.
    ///
    /// ```
    /// use rawspawn::process::Command;
    /// use std::time::Duration;
    ///
    /// let mut child = Command::new("sh").args(["-c", "sleep 60 & sleep 60"]).spawn()?;
    /// assert!(!child.terminate(Duration::from_secs(5))?.success());
    /// # Ok::<(), std::io::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// An error means that a process may live on; all the others have been ended. It is `EPERM` if one has become
    /// another user's, and `EAGAIN` if the tree grows faster than it can be stopped. The child is reaped even so if
    /// it has ended, and [`try_wait`](Self::try_wait) then has its status. The errors of [`wait`](Self::wait) apply too.
    pub fn terminate(&mut self, grace: Duration) -> io::Result<ExitStatus> {
        let ending = Process::end(&mut [&mut self.process], Some(grace));
        let terminated = block_on(|events| self.process.poll_terminated(&ending, events));
        Ok(terminated?)
    }

    /// Lets the child run on. The crate's background thread reaps it when it ends, so it leaves no zombie.
    ///
    /// The pipes that have not been taken are closed, so a child that writes to one gets `SIGPIPE`. This does not
    /// make a daemon: for that, also set [`setsid`](super::Command::setsid) and the three streams.
    pub fn detach(mut self) {
        self.process.on_drop = OnDrop::Reap;
    }

    /// Sends `SIGKILL`, to the child alone. It must still be waited for.
    ///
    /// # Errors
    ///
    /// As for [`signal`](Self::signal).
    pub fn kill(&mut self) -> io::Result<()> {
        self.signal(Signal::KILL)
    }

    /// Closes [`stdin`](Self::stdin), waits for the child to end, and reaps it. Later calls give
    /// the same status.
    ///
    /// # Errors
    ///
    /// `ECHILD` if other code has reaped it, or the kernel has, as it does when `SIGCHLD` is ignored. Since Linux
    /// 6.15 the status is kept even then, for a child that has a pidfd.
    pub fn wait(&mut self) -> io::Result<ExitStatus> {
        self.stdin = None;
        Ok(self.process.wait()?)
    }

    /// Reaps the child if it has ended. It leaves `stdin` open.
    ///
    /// # Errors
    ///
    /// As for [`wait`](Self::wait).
    pub fn try_wait(&mut self) -> io::Result<Option<ExitStatus>> {
        Ok(self.process.try_wait()?)
    }

    /// Waits at most `timeout` for the child to end, and reaps it if it does. It leaves `stdin` open.
    ///
    /// It uses no signal handler. On a kernel without [pidfds](crate#terms) it polls every 16 ms.
    ///
    /// # Errors
    ///
    /// As for [`wait`](Self::wait).
    pub fn wait_timeout(&mut self, timeout: Duration) -> io::Result<Option<ExitStatus>> {
        Ok(self.process.wait_timeout(timeout)?)
    }

    /// Closes `stdin`, reads the piped streams to their ends, and waits.
    ///
    /// # Errors
    ///
    /// Those of reading, and of [`wait`](Self::wait).
    pub fn wait_with_output(mut self) -> io::Result<Output> {
        self.stdin = None;
        let stdout = self.stdout.take().map(Into::into);
        let mut capture = Capture::new([stdout, self.stderr.take().map(Into::into)]);
        block_on(|events| capture.poll(events).then_some(()));
        capture.into_output(self.wait())
    }

    process_methods!(process);
}

/// The methods that never wait, for each front's child. `$process` is the way to its [`Process`].
macro_rules! process_methods {
    ($($process:ident).+) => {
        /// The process id that the child has, or had.
        #[must_use]
        pub fn pid(&self) -> Pid {
            self.$($process).+.handle.pid
        }

        /// Sends `signal`, or does nothing if the child has been waited for. For a real-time signal,
        /// see [`Signal::from_raw_unchecked`].
        ///
        /// # Errors
        ///
        /// `EPERM` if the child has become another user's, and `ESRCH` if other code has reaped it.
        pub fn signal(&self, signal: Signal) -> io::Result<()> {
            Ok(self.$($process).+.signal(signal)?)
        }

        /// Sends `signal` to the child's process group. That works until the child is waited for, even if
        /// it has ended. Since Linux 6.9 it works afterwards too, if the child led the group.
        ///
        /// # Errors
        ///
        /// `EINVAL` if the group is the caller's own: give the child one with
        /// [`process_group`](crate::process::Command::process_group). `ESRCH` if the group is empty or out of reach.
        pub fn signal_group(&self, signal: Signal) -> io::Result<()> {
            Ok(self.$($process).+.signal_group(signal)?)
        }

        /// The child's [pidfd](crate#terms), which becomes readable when the child ends. The first call may have to open it.
        /// An async wait registers it with the runtime, so register a copy if you want to watch it too.
        ///
        /// # Errors
        ///
        /// If it has to be opened: `ENOSYS` or `EPERM` where pidfds are refused, `EMFILE`, or `ESRCH` if
        /// the child is reaped.
        pub fn pidfd(&self) -> io::Result<BorrowedFd<'_>> {
            Ok(self.$($process).+.pidfd()?)
        }

        /// What the child used, once it has been waited for. It is `None` if other code reaped it.
        pub fn resource_usage(&self) -> Option<ResourceUsage> {
            self.$($process).+.usage
        }
    };
}

pub(crate) use process_methods;

impl fmt::Debug for Child {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Child")
            .field("stdin", &self.stdin)
            .field("stdout", &self.stdout)
            .field("stderr", &self.stderr)
            .finish_non_exhaustive()
    }
}
