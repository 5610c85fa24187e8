//! Naming one process to the kernel, and never the process that gets its id next.

use std::sync::OnceLock;

use rustix::fd::AsFd;
use rustix::process::{
    PidfdFlags, WaitIdOptions, kill_process, kill_process_group, pidfd_open, pidfd_send_signal,
};

use crate::runtime::events::Source;
use crate::sys::process;
use crate::sys::wait::{self, Change, ChildId};
use crate::{Errno, Pid, Signal};

/// It does not own the child. A clone is good for as long as the owner does not reap that.
#[derive(Clone)]
pub(crate) struct Handle {
    pub(crate) pid: Pid,
    pub(super) pidfd: OnceLock<Source>,
    /// Whether the child is known to be reaped, so that its id may be another's.
    pub(super) is_released: bool,
}

impl Handle {
    fn id(&self) -> Result<ChildId<'_>, Errno> {
        if self.is_released {
            return Err(Errno::CHILD);
        }
        let (pid, pidfd) = (self.pid, self.pidfd.get().map(AsFd::as_fd));
        Ok(ChildId { pid, pidfd })
    }

    /// The child's next change among `options`, which is consumed unless they have `NOWAIT`.
    pub(crate) fn change(&self, options: WaitIdOptions) -> Result<Option<Change>, Errno> {
        self.id()?.change(options)
    }

    pub(super) fn has_ended(&self) -> Result<bool, Errno> {
        self.id().map_or(Ok(true), ChildId::has_ended)
    }

    /// False if the id is seen to be no longer that of an unreaped child.
    pub(super) fn is_ours(&self) -> bool {
        !matches!(self.id().and_then(ChildId::peek), Err(Errno::CHILD))
    }

    pub(super) fn signal(&self, signal: Signal) -> Result<(), Errno> {
        if let Some(pidfd) = self.pidfd.get() {
            match pidfd_send_signal(pidfd, signal) {
                // If `EPERM` is the truth and not a filter's, `kill` gives it too.
                Err(Errno::NOSYS | Errno::PERM) => {}
                sent => return sent,
            }
        }
        if !self.is_ours() {
            return Err(Errno::SRCH);
        }
        kill_process(self.pid, signal)
    }

    /// Signals the group that the child is in, or once it is reaped, the group that it led.
    pub(super) fn signal_its_group(&self, signal: Signal) -> Result<(), Errno> {
        if !self.is_ours() {
            return self.signal_led_group(signal);
        }
        // The child's membership keeps the group's id from being recycled. These are the raw calls,
        // since a group in an outer namespace is 0, which a `Pid` cannot be.
        match process::group_id(self.pid.as_raw_pid())? {
            // To `kill`, 0 is the caller's group and 1 is every process.
            group if group <= 1 || group == process::group_id(0)? => Err(Errno::INVAL),
            group => kill_process_group(Pid::from_raw(group).ok_or(Errno::INVAL)?, signal),
        }
    }

    /// Signals the group that the child founded, if there is one.
    pub(crate) fn signal_led_group(&self, signal: Signal) -> Result<(), Errno> {
        if self.is_ours() {
            return kill_process_group(self.pid, signal);
        }
        // The id may be another's by now, but since Linux 6.9 the pidfd names the group.
        let pidfd = self.pidfd.get().ok_or(Errno::SRCH)?;
        wait::signal_group(pidfd.as_fd(), Some(signal)).map_err(|_| Errno::SRCH)
    }

    pub(super) fn leads_group(&self) -> bool {
        !self.is_released && process::group_id(self.pid.as_raw_pid()) == Ok(self.pid.as_raw_pid())
    }

    /// Whether there is a group, or a session, whose id is the child's and cannot be a stranger's.
    pub(super) fn may_name_group(&self) -> bool {
        match self.is_ours() {
            true => wait::group_exists(self.pid),
            false => self.has_left_a_group(),
        }
    }

    /// Whether the group that a reaped child led has members, and can be named.
    pub(super) fn has_left_a_group(&self) -> bool {
        let pidfd = self.pidfd.get();
        pidfd.is_some_and(|pidfd| wait::signal_group(pidfd.as_fd(), None).is_ok())
    }
}

/// Signals a process that is not our child, unless `is_stranger` finds that its id has passed to another.
pub(super) fn signal_unless(
    pid: i32,
    signal: Signal,
    is_stranger: impl Fn() -> bool,
) -> Result<(), Errno> {
    let id = Pid::from_raw(pid).ok_or(Errno::INVAL)?;
    // The pidfd comes first, so that it names the process which is then checked, or one that has ended.
    let pidfd = pidfd_open(id, PidfdFlags::empty());
    if is_stranger() {
        return Ok(());
    }
    if let Ok(pidfd) = pidfd {
        if let Ok(()) | Err(Errno::SRCH) = pidfd_send_signal(pidfd, signal) {
            return Ok(());
        }
    }
    persist(|| kill_process(id, signal))
}

/// Sends a signal, and tries again after an error that may pass. It is no error that the target has gone.
pub(super) fn persist(send: impl Fn() -> Result<(), Errno>) -> Result<(), Errno> {
    let mut tries_left = 3;
    loop {
        match send() {
            Ok(()) | Err(Errno::SRCH) => return Ok(()),
            Err(errno) if errno == Errno::PERM || tries_left == 0 => return Err(errno),
            Err(_) => tries_left -= 1,
        }
    }
}
