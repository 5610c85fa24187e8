//! The core's ways to wait for a child.

use core::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fd::AsFd;
use rustix::io::retry_on_intr;
use rustix::process::{PidfdFlags, WaitOptions, pidfd_open, waitpid};

use crate::sys::time::{self, Backoff, LONGEST_SLEEP};
use crate::{BorrowedFd, Errno, OwnedFd, Pid, WaitStatus, sys};

/// Waits for the child `pid` to end, and [reaps](crate#terms) it. Signals do not interrupt the wait.
///
/// # Errors
///
/// `ECHILD` if `pid` is not a child of the caller, or has already been reaped. If the caller ignores
/// `SIGCHLD`, the kernel reaps every child at once.
#[doc(alias = "waitpid")]
pub fn wait(pid: Pid) -> Result<WaitStatus, Errno> {
    sys::wait::reap(pid)
}

/// Reaps the child `pid` if it has ended, and gives `None` if it still runs.
///
/// The status is given only once, so do not use `pid` after that.
///
/// # Errors
///
/// As for [`wait`].
#[doc(alias = "WNOHANG")]
pub fn try_wait(pid: Pid) -> Result<Option<WaitStatus>, Errno> {
    let reaped = retry_on_intr(|| waitpid(Some(pid), WaitOptions::NOHANG))?;
    Ok(reaped.map(|(_, status)| status))
}

/// Like [`wait`], but gives `None` if the child still runs after `timeout`. It is then left running.
///
/// Without a [pidfd](crate#terms), as when the kernel refuses one or no descriptor is free, the end is seen up to 16 ms late.
///
/// ```
/// use core::time::Duration;
/// use rawspawn::{SpawnAttr, spawn, wait_timeout};
///
/// let pid = spawn(c"/bin/true", &[], &SpawnAttr::new(), &[c"true"], &[])?;
/// assert!(wait_timeout(pid, Duration::from_secs(60))?.is_some());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
///
/// As for [`wait`], and that of `clock_gettime` if a filter refuses it.
pub fn wait_timeout(pid: Pid, timeout: Duration) -> Result<Option<WaitStatus>, Errno> {
    let mut watch = Watch::new(pid, timeout)?;
    loop {
        let time_left = watch.time_left()?;
        let status = try_wait(pid)?;
        if status.is_some() || time_left.is_zero() {
            return Ok(status);
        }
        watch.sleep([None; 3], time_left);
    }
}

/// Sleeps until a child may have ended.
pub(crate) struct Watch {
    pidfd: Option<OwnedFd>,
    backoff: Backoff,
    deadline: Duration,
}

impl Watch {
    pub(crate) fn new(pid: Pid, timeout: Duration) -> Result<Self, Errno> {
        Ok(Self {
            deadline: time::now()?.saturating_add(timeout),
            pidfd: pidfd_open(pid, PidfdFlags::empty()).ok(),
            backoff: Backoff::default(),
        })
    }

    pub(crate) fn time_left(&self) -> Result<Duration, Errno> {
        Ok(self.deadline.saturating_sub(time::now()?))
    }

    /// Also returns when one of `others` is ready, and may return in vain.
    pub(crate) fn sleep(
        &mut self,
        others: [Option<(BorrowedFd<'_>, PollFlags)>; 3],
        longest: Duration,
    ) {
        let delay = longest.min(match self.pidfd {
            Some(_) => LONGEST_SLEEP,
            None => self.backoff.next(),
        });
        let pidfd = self.pidfd.as_ref().map(|it| (it.as_fd(), PollFlags::IN));
        let mut wanted = pidfd.into_iter().chain(others.into_iter().flatten());
        let count = wanted.clone().count();
        let mut fds: [PollFd<'_>; 4] = core::array::from_fn(|_| {
            let unused = (rustix::fs::CWD, PollFlags::empty());
            let (fd, flags) = wanted.next().unwrap_or(unused);
            PollFd::from_borrowed_fd(fd, flags)
        });
        drop(wanted);
        let polled = poll(&mut fds[..count], Timespec::try_from(delay).ok().as_ref());
        if polled.is_err_and(|errno| errno != Errno::INTR) {
            time::pause(delay.min(self.backoff.next()));
        } else if !fds[0].revents().is_empty() {
            // A pidfd stays ready, though a debugger may still hold the child.
            self.pidfd = None;
        }
    }
}
