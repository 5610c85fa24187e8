//! What the parent needs for waiting and signalling, and rustix does not offer.

use core::mem::zeroed;
use core::sync::atomic::{AtomicBool, Ordering};

use linux_raw_sys::general as kernel;
use rustix::fd::AsRawFd;
use rustix::io::retry_on_intr;
use rustix::process::{WaitIdOptions, WaitOptions, waitpid};

use super::{call, output};
use crate::{BorrowedFd, Errno, Pid, Signal, WaitStatus};

/// `ENOSYS` unless the kernel's pidfds can be polled and waited for, as they can since 5.4.
pub(crate) fn check_for_pidfds() -> Result<(), Errno> {
    static ARE_THERE: AtomicBool = AtomicBool::new(false);
    if ARE_THERE.load(Ordering::Relaxed) {
        return Ok(());
    }
    const NO_DESCRIPTOR: i32 = i32::MAX;
    let options = WaitIdOptions::EXITED | WaitIdOptions::NOHANG;
    match wait_on(kernel::P_PIDFD, NO_DESCRIPTOR, options) {
        Err(Errno::BADF) => ARE_THERE.store(true, Ordering::Relaxed),
        Ok(_) | Err(Errno::INVAL | Errno::PERM) => return Err(Errno::NOSYS),
        Err(errno) => return Err(errno),
    }
    Ok(())
}

/// Waits for the child `pid` to end, and reaps it.
pub(crate) fn reap(pid: Pid) -> Result<WaitStatus, Errno> {
    let reaped = retry_on_intr(|| waitpid(Some(pid), WaitOptions::empty()))?;
    reaped.map(|(_, status)| status).ok_or(Errno::CHILD)
}

plain_calls! {
    /// The same for a child whose status is of no interest, and which may have no exit signal. A child can call this too.
    fn reap_any_kind(pid: Pid) = kernel::__NR_wait4[pid.as_raw_pid(), 0, kernel::__WALL];
    /// Signals the process group that has, or had, this process as its leader. `None` only asks whether that could be done.
    fn signal_group(leader: BorrowedFd<'_>, signal: Option<Signal>) = kernel::__NR_pidfd_send_signal[leader.as_raw_fd(), signal.map_or(0, Signal::as_raw), 0, PIDFD_SIGNAL_PROCESS_GROUP];
}

const PIDFD_SIGNAL_PROCESS_GROUP: usize = 1 << 2;

/// A change in a child's state.
pub(crate) struct Change {
    /// In the encoding of `waitpid`.
    pub(crate) status: i32,
    pub(crate) usage: kernel::rusage,
}

impl Change {
    /// Whether the child has exited or been killed. One that we trace reports its stops too.
    pub(crate) fn is_end(&self) -> bool {
        self.status & SIGNAL_BITS != SIGNAL_BITS
    }

    /// Whether a signal has ended the child.
    pub(crate) fn is_kill(&self) -> bool {
        self.is_end() && self.status & SIGNAL_BITS != 0
    }
}

/// Of a status: none for an exit, all for a stop or a continuation, and else the fatal signal.
const SIGNAL_BITS: i32 = 0x7f;

/// How the kernel is told which child is meant. It does not own the child.
#[derive(Clone, Copy)]
pub(crate) struct ChildId<'a> {
    pub(crate) pid: Pid,
    pub(crate) pidfd: Option<BorrowedFd<'a>>,
}

impl From<Pid> for ChildId<'_> {
    fn from(pid: Pid) -> Self {
        Self { pid, pidfd: None }
    }
}

impl ChildId<'_> {
    /// The kernel's `waitid`, which unlike libc's gives the usage. It goes by the pidfd if there is one, and
    /// where a filter refuses a call, by the next older.
    pub(crate) fn change(self, options: WaitIdOptions) -> Result<Option<Change>, Errno> {
        match self.change_by_any_call(options) {
            // A child that `CLONE_PARENT` has given us may have no exit signal until exec, and only this flag finds it. Old kernels refuse the flag.
            Err(Errno::CHILD) => {
                let of_any_kind = options | WaitIdOptions::from_bits_retain(kernel::__WALL);
                self.change_by_any_call(of_any_kind).or(Err(Errno::CHILD))
            }
            change => change,
        }
    }

    fn change_by_any_call(self, options: WaitIdOptions) -> Result<Option<Change>, Errno> {
        let is_answer =
            |result: &Result<_, _>| matches!(result, Ok(_) | Err(Errno::CHILD | Errno::AGAIN));
        if let Some(pidfd) = self.pidfd {
            let result = wait_on(kernel::P_PIDFD, pidfd.as_raw_fd(), options);
            if is_answer(&result) {
                return result;
            }
        }
        let result = wait_on(kernel::P_PID, self.pid.as_raw_pid(), options);
        let shared_with_wait4 =
            WaitIdOptions::NOHANG | WaitIdOptions::from_bits_retain(kernel::__WALL);
        if !is_answer(&result) && options - shared_with_wait4 == WaitIdOptions::EXITED {
            return wait4(self.pid, options - WaitIdOptions::EXITED);
        }
        result
    }

    /// What a wait would give now. The child stays unreaped.
    pub(crate) fn peek(self) -> Result<Option<Change>, Errno> {
        self.change(WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT)
    }

    /// Whether the child has ended, be it reaped or not. It is an error if the kernel will not tell.
    pub(crate) fn has_ended(self) -> Result<bool, Errno> {
        match self.peek() {
            Ok(ref change) => Ok(change.as_ref().is_some_and(Change::is_end)),
            Err(Errno::CHILD) => Ok(true),
            Err(errno) => Err(errno),
        }
    }
}

fn wait4(pid: Pid, options: WaitIdOptions) -> Result<Option<Change>, Errno> {
    let (pid, options, mut status) = (pid.as_raw_pid() as usize, options.bits() as usize, 0);
    // SAFETY: the usage is integers throughout, and the kernel writes one of each.
    unsafe {
        let mut usage: kernel::rusage = zeroed();
        let args = [pid, output(&mut status), options, output(&mut usage)];
        let reaped = retry_on_intr(|| call(kernel::__NR_wait4, args))?;
        Ok((reaped != 0).then_some(Change { status, usage }))
    }
}

fn wait_on(kind: u32, id: i32, options: WaitIdOptions) -> Result<Option<Change>, Errno> {
    let (kind, id, options) = (kind as usize, id as usize, options.bits() as usize);
    let mut usage: kernel::rusage;
    // SAFETY: both structures are integers throughout, and the kernel writes one of each.
    let (code, child) = unsafe {
        // Not as one pair, whose copies in a debug build would overflow the smallest stacks.
        let mut info: kernel::siginfo_t = zeroed();
        usage = zeroed();
        let args = [kind, id, output(&mut info), options, output(&mut usage)];
        retry_on_intr(|| call(kernel::__NR_waitid, args))?;
        let info = &info.__bindgen_anon_1.__bindgen_anon_1;
        (info.si_code as u32, info._sifields._sigchld)
    };
    let status = match code {
        kernel::CLD_EXITED => child._status << 8,
        kernel::CLD_KILLED => child._status,
        kernel::CLD_DUMPED => child._status | 0x80,
        kernel::CLD_CONTINUED => 0xffff,
        _stopped_or_trapped => child._status << 8 | SIGNAL_BITS,
    };
    Ok((child._pid != 0).then_some(Change { status, usage }))
}

/// Whether the process group `id` has a member, be it a zombie.
pub(crate) fn group_exists(id: Pid) -> bool {
    rustix::process::test_kill_process_group(id) != Err(Errno::SRCH)
}

/// The status of a child of ours that others have reaped. The kernel keeps it since Linux 6.15.
pub(crate) fn kept_status(pidfd: BorrowedFd<'_>) -> Option<i32> {
    /// The first version of `struct pidfd_info`.
    #[derive(Default)]
    #[repr(C)]
    struct Info {
        mask: u64,
        _cgroup: u64,
        _pid_and_tgid: [i32; 2],
        parent: i32,
        _credentials: [u32; 8],
        status: i32,
    }
    const PIDFD_GET_INFO: usize = 0xc040_ff0b;
    const PIDFD_INFO_EXIT: u64 = 1 << 3;

    let (pidfd, mut was_gone) = (pidfd.as_raw_fd() as usize, false);
    loop {
        let mut info = Info {
            mask: PIDFD_INFO_EXIT,
            ..Info::default()
        };
        let args = [pidfd, PIDFD_GET_INFO, output(&mut info)];
        // SAFETY: the request names the size of `Info`, and the kernel writes no more.
        match unsafe { call(kernel::__NR_ioctl, args) } {
            Ok(_) if info.mask & PIDFD_INFO_EXIT != 0 => return Some(info.status),
            // A wait gives `ECHILD` a moment before the kernel stores the status.
            Ok(_) if Ok(info.parent) == super::process::id() => rustix::thread::sched_yield(),
            // It may have done so in the middle of the call.
            Err(Errno::SRCH) if !core::mem::replace(&mut was_gone, true) => {}
            _ => return None,
        }
    }
}
