//! What the parent needs for waiting and signalling, and rustix does not offer.

#![cfg_attr(not(feature = "std"), allow(dead_code))]

use core::mem::zeroed;
use core::sync::atomic::{AtomicBool, Ordering};

use linux_raw_sys::general as kernel;
use rustix::fd::AsRawFd;
use rustix::process::WaitIdOptions;

use super::{call, output};
use crate::{BorrowedFd, Errno, Pid, Signal};

/// Whether the kernel's pidfds can be polled and waited for, as they can since 5.4.
pub(crate) fn has_pidfds() -> bool {
    static IS_KNOWN_TO: AtomicBool = AtomicBool::new(false);
    IS_KNOWN_TO.load(Ordering::Relaxed) || {
        let options = kernel::WEXITED | kernel::WNOHANG;
        let args = [
            kernel::P_PIDFD as usize,
            i32::MAX as usize,
            0,
            options as usize,
        ];
        // SAFETY: no memory is passed, and no descriptor has this number.
        let has_them = unsafe { call(kernel::__NR_waitid, args) } == Err(Errno::BADF);
        IS_KNOWN_TO.store(has_them, Ordering::Relaxed);
        has_them
    }
}

/// A change in a child's state.
pub(crate) struct Change {
    /// In the encoding of `waitpid`.
    pub(crate) status: i32,
    pub(crate) usage: kernel::rusage,
}

/// The kernel's `waitid`, which unlike libc's gives the usage. It goes by `pidfd` if there is one.
pub(crate) fn waitid(
    pid: Pid,
    pidfd: Option<BorrowedFd<'_>>,
    options: WaitIdOptions,
) -> Result<Option<Change>, Errno> {
    let (kind, id) = match pidfd {
        Some(pidfd) => (kernel::P_PIDFD, pidfd.as_raw_fd()),
        None => (kernel::P_PID, pid.as_raw_pid()),
    };
    let (kind, id, options) = (kind as usize, id as usize, options.bits() as usize);
    // SAFETY: both structures are integers throughout, and the kernel writes one of each.
    let (code, child, usage) = unsafe {
        let (mut info, mut usage): (kernel::siginfo_t, kernel::rusage) = zeroed();
        call(
            kernel::__NR_waitid,
            [kind, id, output(&mut info), options, output(&mut usage)],
        )?;
        let info = info.__bindgen_anon_1.__bindgen_anon_1;
        (info.si_code as u32, info._sifields._sigchld, usage)
    };
    let status = match code {
        kernel::CLD_EXITED => child._status << 8,
        kernel::CLD_KILLED => child._status,
        kernel::CLD_DUMPED => child._status | 0x80,
        kernel::CLD_CONTINUED => 0xffff,
        _stopped_or_trapped => child._status << 8 | 0x7f,
    };
    Ok((child._pid != 0).then_some(Change { status, usage }))
}

/// Signals the process group that has, or had, this process as its leader.
pub(crate) fn signal_group(leader: BorrowedFd<'_>, signal: Signal) -> Result<(), Errno> {
    const PIDFD_SIGNAL_PROCESS_GROUP: usize = 1 << 2;
    let (leader, signal) = (leader.as_raw_fd() as usize, signal.as_raw() as usize);
    // SAFETY: no memory is passed.
    unsafe {
        call(
            kernel::__NR_pidfd_send_signal,
            [leader, signal, 0, PIDFD_SIGNAL_PROCESS_GROUP],
        )
    }
    .map(drop)
}
