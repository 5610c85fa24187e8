//! Process groups, and which of them has a terminal.

use rustix::fd::AsFd;
use rustix::io::retry_on_intr;

use crate::sys::{process, signal};
use crate::{Errno, Pid, Signal};

/// Moves the process `pid` to the group `pgid`, as C's `setpgid` does. A `pid` of 0 is the caller,
/// and a `pgid` of 0 is a group with the process's own id.
///
/// For a new child, use the `process_group` option instead. Once the spawn has returned, the child has
/// executed its program and can no longer be moved.
///
/// # Errors
///
/// - `EACCES`: the process is a child that has executed a program.
/// - `EINVAL`: `pgid` is negative.
/// - `EPERM`: the process leads a session or is in another one, or the caller's session has no such group.
/// - `ESRCH`: the process is neither the caller nor its child.
pub fn setpgid(pid: i32, pgid: i32) -> Result<(), Errno> {
    process::setpgid(pid, pgid)
}

/// Puts the caller in a group with its own id.
///
/// # Errors
///
/// `EPERM` if it leads a session.
pub fn setpgrp() -> Result<(), Errno> {
    setpgid(0, 0)
}

/// The group of the process `pid`, or of the caller if that is 0.
///
/// # Errors
///
/// `ESRCH` if there is no such process, or if its group has no id in the caller's pid namespace.
pub fn getpgid(pid: i32) -> Result<Pid, Errno> {
    Pid::from_raw(process::group_id(pid)?).ok_or(Errno::SRCH)
}

/// The caller's group.
///
/// # Errors
///
/// `ESRCH` if the group has no id in the caller's pid namespace, as after `unshare --pid --fork`.
pub fn getpgrp() -> Result<Pid, Errno> {
    getpgid(0)
}

/// The foreground group of `terminal`.
///
/// # Errors
///
/// `ENOTTY` unless it is the caller's controlling terminal or a pseudo-terminal's master, and
/// `EOPNOTSUPP` if it has no foreground group.
#[doc(alias = "tcgetpgrp")]
pub fn foreground(terminal: impl AsFd) -> Result<Pid, Errno> {
    rustix::termios::tcgetpgrp(terminal)
}

/// Makes `group` the foreground group of `terminal`. Unlike `tcsetpgrp`, this does not stop a
/// caller that is in the background, and it changes no signal handler to achieve that.
///
/// # Errors
///
/// `ENOTTY` unless it is the caller's controlling terminal, and `EPERM` or `ESRCH` if the caller's
/// session has no such group.
#[doc(alias = "tcsetpgrp")]
pub fn set_foreground(terminal: impl AsFd, group: Pid) -> Result<(), Errno> {
    even_from_background(|| rustix::termios::tcsetpgrp(&terminal, group))
}

/// Changes a terminal with `SIGTTOU` blocked in this thread, so that the kernel does not send it.
pub(super) fn even_from_background(change: impl FnMut() -> Result<(), Errno>) -> Result<(), Errno> {
    let mask = signal::block(Signal::TTOU.into())?;
    retry_on_intr(change).and(signal::set_mask(mask))
}
