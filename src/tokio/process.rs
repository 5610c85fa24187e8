//! Waiting for a child without blocking, and reaping it if nobody does.

use core::time::Duration;
use std::{io, thread};

use rustix::fd::AsFd;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use crate::process::ExitStatus;
use crate::process::child::handle::Handle;
use crate::process::child::readiness::Readiness;
use crate::{BorrowedFd, Signal};

/// How often to look when no descriptor can be relied on to tell.
pub(super) const TICK: Duration = Duration::from_millis(16);

/// Calls `check` each time that `source` turns readable, until it has an answer.
#[allow(unsafe_code)]
pub(super) async fn until<T>(
    source: BorrowedFd<'_>,
    mut check: impl FnMut() -> Option<T>,
) -> io::Result<T> {
    // SAFETY: a borrowed descriptor stays open, and the same, for as long as the borrow.
    let source = unsafe { AsyncFd::register_with_interest(source, Interest::READABLE) }?;
    loop {
        let mut ready = source.readable().await?;
        if let Some(answer) = check() {
            return Ok(answer);
        }
        ready.clear_ready();
    }
}

/// A child that is reaped whatever becomes of its owner.
pub(super) struct Process {
    /// `None` only while this is dropped.
    handle: Option<Handle>,
    kill_on_drop: bool,
}

impl Process {
    pub(super) fn new(handle: Handle, kill_on_drop: bool) -> Self {
        let handle = Some(handle);
        Self {
            handle,
            kill_on_drop,
        }
    }

    pub(super) fn handle(&self) -> &Handle {
        self.handle.as_ref().expect("only drop takes it")
    }

    pub(super) fn try_wait(&mut self) -> io::Result<Option<ExitStatus>> {
        Ok(self
            .handle
            .as_mut()
            .expect("only drop takes it")
            .try_wait()?)
    }

    pub(super) async fn wait(&mut self) -> io::Result<ExitStatus> {
        loop {
            if let Some(status) = self.try_wait()? {
                return Ok(status);
            }
            match self.handle().pidfd() {
                Ok(pidfd) => until(pidfd, || Some(())).await?,
                Err(_) => {
                    let ticks = Readiness::new(None, TICK)?;
                    let check = || {
                        ticks.clear();
                        self.try_wait().transpose()
                    };
                    return until(ticks.as_fd(), check).await?;
                }
            }
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let Some(mut handle) = self.handle.take() else {
            return;
        };
        if self.kill_on_drop {
            let _ = handle.signal(Signal::KILL);
        }
        // A thread and not a task, since the runtime may be idle or on its way out.
        if handle.try_wait() == Ok(None) {
            let reaper = thread::Builder::new().name("rawspawn-reaper".into());
            let _ = reaper.stack_size(64 * 1024).spawn(move || handle.wait());
        }
    }
}
