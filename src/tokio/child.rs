//! A running program, for async code.

use core::fmt;
use std::io;
use std::vec::Vec;

use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe::{Receiver, Sender};

use super::Process;
use crate::process::{ExitStatus, Output, ResourceUsage};
use crate::{BorrowedFd, Pid, Signal};

/// A child process with async pipes and waits. See [`Command::spawn_async`](crate::process::Command::spawn_async).
///
/// It needs the feature `tokio`. If it is dropped while the child runs, a small thread is made to wait
/// for that child and reap it.
pub struct AsyncChild {
    pub(super) process: Process,
    /// The pipe to the child's standard input, if that is [piped](crate::process::Stdio::piped).
    pub stdin: Option<Sender>,
    /// The pipe from its standard output.
    pub stdout: Option<Receiver>,
    /// The pipe from its standard error.
    pub stderr: Option<Receiver>,
}

#[expect(clippy::missing_errors_doc, reason = "each links to its twin")]
impl AsyncChild {
    /// As [`Child::id`](crate::process::Child::id).
    #[must_use]
    pub fn id(&self) -> u32 {
        self.pid().as_raw_pid() as u32
    }

    /// As [`Child::pid`](crate::process::Child::pid).
    #[must_use]
    pub fn pid(&self) -> Pid {
        self.process.handle().pid()
    }

    /// As [`Child::signal`](crate::process::Child::signal), with its errors.
    pub fn signal(&self, signal: Signal) -> io::Result<()> {
        Ok(self.process.handle().signal(signal)?)
    }

    /// As [`Child::signal_group`](crate::process::Child::signal_group), with its errors.
    pub fn signal_group(&self, signal: Signal) -> io::Result<()> {
        Ok(self.process.handle().signal_its_group(signal)?)
    }

    /// Sends `SIGKILL` and waits, with the errors of [`signal`](Self::signal) and [`wait`](Self::wait).
    pub async fn kill(&mut self) -> io::Result<()> {
        self.signal(Signal::KILL)?;
        self.wait().await.map(drop)
    }

    /// As [`Child::wait`](crate::process::Child::wait), with its errors. It may be cancelled and called again.
    pub async fn wait(&mut self) -> io::Result<ExitStatus> {
        self.stdin = None;
        self.process.wait().await
    }

    /// As [`Child::try_wait`](crate::process::Child::try_wait), with its errors.
    pub fn try_wait(&mut self) -> io::Result<Option<ExitStatus>> {
        self.process.try_wait()
    }

    /// As [`Child::wait_with_output`](crate::process::Child::wait_with_output), with its errors.
    pub async fn wait_with_output(mut self) -> io::Result<Output> {
        self.stdin = None;
        let [stdout, stderr] = read_both([self.stdout.take(), self.stderr.take()]).await?;
        Ok(Output {
            status: self.wait().await?,
            stdout,
            stderr,
        })
    }

    /// As [`Child::pidfd`](crate::process::Child::pidfd), with its errors.
    pub fn pidfd(&self) -> io::Result<BorrowedFd<'_>> {
        Ok(self.process.handle().pidfd()?)
    }

    /// As [`Child::resource_usage`](crate::process::Child::resource_usage).
    pub fn resource_usage(&self) -> Option<ResourceUsage> {
        self.process.handle().usage()
    }
}

async fn read_both([one, other]: [Option<Receiver>; 2]) -> io::Result<[Vec<u8>; 2]> {
    let read = async |pipe: Option<Receiver>| {
        let mut bytes = Vec::new();
        if let Some(mut pipe) = pipe {
            pipe.read_to_end(&mut bytes).await?;
        }
        io::Result::Ok(bytes)
    };
    Ok(tokio::try_join!(read(one), read(other))?.into())
}

impl fmt::Debug for AsyncChild {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AsyncChild")
            .field("id", &self.id())
            .finish_non_exhaustive()
    }
}
