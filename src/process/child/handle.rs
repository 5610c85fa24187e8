//! Waiting for and signalling one child, and never the process that gets its id next.

use core::time::Duration;
use std::os::unix::process::ExitStatusExt;
use std::sync::OnceLock;
use std::time::Instant;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fd::AsFd;
use rustix::process::{
    PidfdFlags, WaitIdOptions, kill_process, kill_process_group, pidfd_open, pidfd_send_signal,
};

use crate::process::{ExitStatus, ResourceUsage};
use crate::sys::process;
use crate::sys::wait::{self, Change};
use crate::{BorrowedFd, Errno, OwnedFd, Pid, Signal};

pub(crate) struct Handle {
    pid: Pid,
    pidfd: OnceLock<OwnedFd>,
    life: Life,
}

#[derive(Clone, Copy)]
enum Life {
    Unreaped,
    Reaped(ExitStatus, ResourceUsage),
    ReapedByOthers,
}

impl Handle {
    pub(crate) fn new(pid: Pid, pidfd: Option<OwnedFd>) -> Self {
        Self {
            pid,
            pidfd: pidfd.map_or_else(OnceLock::new, OnceLock::from),
            life: Life::Unreaped,
        }
    }

    pub(crate) fn pid(&self) -> Pid {
        self.pid
    }

    pub(crate) fn usage(&self) -> Option<ResourceUsage> {
        match self.life {
            Life::Reaped(_, usage) => Some(usage),
            _ => None,
        }
    }

    pub(crate) fn pidfd(&self) -> Result<BorrowedFd<'_>, Errno> {
        if let Some(pidfd) = self.pidfd.get() {
            return Ok(pidfd.as_fd());
        }
        wait::check_for_pidfds()?;
        let pidfd = pidfd_open(self.pid, PidfdFlags::empty())?;
        self.check_id_is_ours()?;
        Ok(self.pidfd.get_or_init(|| pidfd).as_fd())
    }

    /// The child's next change among `options`, which is consumed unless they have `NOWAIT`.
    pub(crate) fn change(&self, options: WaitIdOptions) -> Result<Option<Change>, Errno> {
        match self.life {
            Life::Unreaped => wait::waitid(self.pid, self.pidfd.get().map(AsFd::as_fd), options),
            _ => Err(Errno::CHILD),
        }
    }

    pub(crate) fn wait(&mut self) -> Result<ExitStatus, Errno> {
        let status = match self.reap(WaitIdOptions::empty()) {
            // An event loop has made the pidfd non-blocking.
            Err(Errno::AGAIN) => self.wait_timeout(Duration::MAX),
            reaped => reaped,
        };
        status?.ok_or(Errno::CHILD)
    }

    pub(crate) fn try_wait(&mut self) -> Result<Option<ExitStatus>, Errno> {
        self.reap(WaitIdOptions::NOHANG)
    }

    pub(crate) fn wait_timeout(&mut self, timeout: Duration) -> Result<Option<ExitStatus>, Errno> {
        let mut backoff = Backoff::new(Some(timeout));
        loop {
            let status = self.try_wait()?;
            if status.is_some() || backoff.is_over() {
                return Ok(status);
            }
            match self.pidfd() {
                Ok(pidfd) => backoff.sleep_on(pidfd),
                Err(_) => backoff.pause(None),
            }
        }
    }

    fn reap(&mut self, options: WaitIdOptions) -> Result<Option<ExitStatus>, Errno> {
        if let Life::Reaped(status, _) = self.life {
            return Ok(Some(status));
        }
        let change = self
            .change(options | WaitIdOptions::EXITED)
            .inspect_err(|&errno| {
                if errno == Errno::CHILD {
                    self.life = Life::ReapedByOthers;
                }
            })?;
        Ok(change.map(|change| {
            let status = ExitStatus::from_raw(change.status);
            // A child that asked to be traced reports its stops whatever the options.
            if status.stopped_signal().is_none() {
                self.life = Life::Reaped(status, ResourceUsage::from_kernel(&change.usage));
            }
            status
        }))
    }

    /// Does nothing once the child has been waited for.
    pub(crate) fn signal(&self, signal: Signal) -> Result<(), Errno> {
        if matches!(self.life, Life::Reaped(..)) {
            return Ok(());
        }
        match self
            .pidfd
            .get()
            .map(|pidfd| pidfd_send_signal(pidfd, signal))
        {
            // If `EPERM` is the truth and not a filter's, `kill` gives it too.
            None | Some(Err(Errno::NOSYS | Errno::PERM)) => {
                self.check_id_is_ours()?;
                kill_process(self.pid, signal)
            }
            Some(sent) => sent,
        }
    }

    /// Signals the group that the child is in, which its membership keeps from being recycled.
    pub(crate) fn signal_its_group(&self, signal: Signal) -> Result<(), Errno> {
        self.check_id_is_ours()?;
        // The raw calls, since a group in an outer namespace is 0, which a `Pid` cannot be.
        match process::group_id(self.pid.as_raw_pid())? {
            // To `kill`, 0 is the caller's group and 1 is every process.
            group if group <= 1 || group == process::group_id(0)? => Err(Errno::INVAL),
            group => kill_process_group(Pid::from_raw(group).ok_or(Errno::INVAL)?, signal),
        }
    }

    /// Signals the group that the child founded.
    pub(crate) fn signal_led_group(&self, signal: Signal) -> Result<(), Errno> {
        match (self.check_id_is_ours(), self.pidfd.get()) {
            (Ok(()), _) => kill_process_group(self.pid, signal),
            // The number may be another's by now, but since Linux 6.9 the pidfd names the group.
            (Err(gone), Some(pidfd)) => wait::signal_group(pidfd.as_fd(), signal).map_err(|_| gone),
            (Err(gone), None) => Err(gone),
        }
    }

    /// `ESRCH` unless the id is still that of an unreaped child.
    fn check_id_is_ours(&self) -> Result<(), Errno> {
        match self.change(WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT) {
            Err(Errno::CHILD) => Err(Errno::SRCH),
            checked => checked.map(drop),
        }
    }
}

/// The sleeps of a wait that has a timeout, or nothing to block on.
pub(crate) struct Backoff {
    deadline: Option<Instant>,
    next: Duration,
}

impl Backoff {
    const SHORTEST: Duration = Duration::from_micros(250);
    const LONGEST: Duration = Duration::from_millis(16);

    pub(crate) fn new(timeout: Option<Duration>) -> Self {
        Self {
            deadline: timeout.and_then(|timeout| Instant::now().checked_add(timeout)),
            next: Self::SHORTEST,
        }
    }

    pub(crate) fn is_over(&self) -> bool {
        self.remaining().is_zero()
    }

    /// Sleeps a little longer than the last time, or until `wake` is readable.
    pub(crate) fn pause(&mut self, wake: Option<BorrowedFd<'_>>) {
        sleep(self.next.min(self.remaining()), wake);
        self.next = Self::LONGEST.min(self.next * 2);
    }

    fn sleep_on(&self, wake: BorrowedFd<'_>) {
        sleep(self.remaining(), Some(wake));
    }

    fn remaining(&self) -> Duration {
        let until = |deadline: Instant| deadline.saturating_duration_since(Instant::now());
        self.deadline.map_or(Duration::MAX, until)
    }
}

/// An error only makes the sleep short, and the callers look again.
fn sleep(length: Duration, wake: Option<BorrowedFd<'_>>) {
    // A 32-bit `time_t` cannot hold every length.
    let length = length.min(Duration::from_hours(24));
    let mut wake = wake.map(|fd| PollFd::from_borrowed_fd(fd, PollFlags::IN));
    let _ = poll(
        wake.as_mut_slice(),
        Timespec::try_from(length).ok().as_ref(),
    );
}
