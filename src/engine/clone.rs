//! Making the child, with the newest call that the kernel allows.

#![allow(unsafe_code)]

use core::ptr;
use core::sync::atomic::{AtomicBool, Ordering};

use linux_raw_sys::general::{
    CGROUP2_SUPER_MAGIC, CLONE_CHILD_CLEARTID, CLONE_CLEAR_SIGHAND, CLONE_FILES, CLONE_INTO_CGROUP,
    CLONE_PIDFD, CLONE_VFORK, CLONE_VM, SIGCHLD,
};
use rustix::fd::FromRawFd;

use super::frame::{Frame, Way};
use super::{PidfdNeed, Plan, child};
use crate::error::During;
use crate::sys::clone::NewProcess;
use crate::sys::signal;
use crate::{BorrowedFd, Errno, Error, OwnedFd, Pid, SignalSet, Step};

static CLONE3_IS_REFUSED: AtomicBool = AtomicBool::new(false);

/// Whether an errno can mean that a call or flag is unknown to the kernel, or filtered out.
pub(super) fn is_refusal(errno: Errno) -> bool {
    matches!(
        errno,
        Errno::NOSYS | Errno::PERM | Errno::INVAL | Errno::TOOBIG
    )
}

/// Starts a child in `frame`. It comes with a pidfd if the plan wants one and the kernel gives it.
///
/// # Safety
///
/// No child has run in the frame. If its way is `Alongside`, the frame and all that its plan
/// borrows must be left as they are until the child has executed a program or ended.
pub(super) unsafe fn clone(frame: &mut Frame<'_>) -> Result<(Pid, Option<OwnedFd>), Error> {
    let pre_exec = frame.context().plan.pre_exec;
    // No handler of the caller's may run in the child, which starts with this mask.
    let blocked = match pre_exec {
        Some(_) => SignalSet::full() - NEEDED_BY_LIBC_FORK,
        None => SignalSet::full(),
    };
    let mask = signal::block(blocked).during(Step::Signals)?;
    // SAFETY: the caller's promise. After `fork`, the child has a copy of the frame to itself.
    let cloned = unsafe {
        frame.birth_mut().caller_mask = mask;
        match pre_exec {
            None => clone_directly(frame),
            Some(pre_exec) => {
                check_cgroup(&frame.context().plan).and_then(|()| match (pre_exec.fork)() {
                    Ok(None) => child::entry(ptr::from_ref(frame.context()).cast()),
                    Ok(Some(pid)) => Ok(pid),
                    Err(errno) => Err(Error::new(Step::Clone, errno)),
                })
            }
        }
    };
    let _ = signal::set_mask(mask);
    let pid = cloned?;
    let pidfd = frame.context().mailbox.pidfd.load(Ordering::Relaxed);
    // SAFETY: the kernel has just made this descriptor for us.
    Ok((
        pid,
        (pidfd >= 0).then(|| unsafe { OwnedFd::from_raw_fd(pidfd) }),
    ))
}

/// libc signals its threads while holding locks that its `fork` takes. musl uses 34 as well.
const NEEDED_BY_LIBC_FORK: SignalSet = if cfg!(target_env = "musl") {
    SignalSet::from_bits(0b111 << 31)
} else {
    SignalSet::LIBC_INTERNAL
};

/// # Safety
///
/// As [`clone`], and all signals are blocked.
unsafe fn clone_directly(frame: &mut Frame<'_>) -> Result<Pid, Error> {
    let need = frame.context().plan.pidfd;
    // SAFETY: the caller's promise; a failed attempt makes no child.
    unsafe {
        match clone3_or_older(frame, need != PidfdNeed::None) {
            // qemu-user lacks the flag, and a full table has no room. Whoever needs the pidfd
            // gets a second chance from `pidfd_open`.
            Err(error) if may_do_without_pidfd(need, error.errno()) => {
                clone3_or_older(frame, false)
            }
            result => result,
        }
    }
}

fn may_do_without_pidfd(need: PidfdNeed, errno: Errno) -> bool {
    match need {
        PidfdNeed::None => false,
        PidfdNeed::IfPossible => is_refusal(errno) || matches!(errno, Errno::MFILE | Errno::NFILE),
        PidfdNeed::Required => errno == Errno::INVAL,
    }
}

/// # Safety
///
/// As [`clone_directly`].
unsafe fn clone3_or_older(frame: &mut Frame<'_>, with_pidfd: bool) -> Result<Pid, Error> {
    let wants_cgroup = frame.context().plan.cgroup.is_some();
    if !CLONE3_IS_REFUSED.load(Ordering::Relaxed) {
        // SAFETY: the caller's promise.
        match unsafe { attempt(frame, true, with_pidfd) } {
            Ok(pid) => return Ok(pid),
            Err(Errno::NOSYS) => CLONE3_IS_REFUSED.store(true, Ordering::Relaxed),
            Err(errno) if is_refusal(errno) => {}
            Err(errno @ (Errno::AGAIN | Errno::NOMEM | Errno::MFILE | Errno::NFILE)) => {
                return Err(Error::new(Step::Clone, errno));
            }
            Err(errno) if wants_cgroup => return Err(Error::new(Step::Cgroup, errno)),
            Err(errno) => return Err(Error::new(Step::Clone, errno)),
        }
    }
    check_cgroup(&frame.context().plan)?;
    // SAFETY: the caller's promise; a failed attempt makes no child.
    let pid = unsafe { attempt(frame, false, with_pidfd) }.during(Step::Clone)?;
    // Only now is it plain that clone3 was the trouble, and not what we asked of it.
    if !wants_cgroup && !CLONE3_IS_REFUSED.load(Ordering::Relaxed) {
        CLONE3_IS_REFUSED.store(true, Ordering::Relaxed);
    }
    Ok(pid)
}

/// # Safety
///
/// As [`clone_directly`].
unsafe fn attempt(frame: &mut Frame<'_>, clone3: bool, with_pidfd: bool) -> Result<Pid, Errno> {
    // SAFETY: the caller's promise.
    unsafe { frame.birth_mut() }.by_clone3 = clone3;
    let context = frame.context();
    let cgroup = context.plan.cgroup;
    let flag = |wanted: bool, flag: u64| if wanted { flag } else { 0 };
    let memory = match context.birth.way {
        Way::Vfork => CLONE_VM | CLONE_VFORK,
        Way::Alongside => CLONE_VM | CLONE_CHILD_CLEARTID,
        Way::Copy | Way::InPlace => 0,
    };
    let child = NewProcess {
        flags: u64::from(memory)
            | flag(context.birth.short_table_end.is_some(), CLONE_FILES.into())
            | flag(with_pidfd, CLONE_PIDFD.into())
            | flag(clone3, CLONE_CLEAR_SIGHAND)
            | flag(clone3 && cgroup.is_some(), CLONE_INTO_CGROUP),
        exit_signal: SIGCHLD,
        stack: frame.stack(),
        pidfd: &context.mailbox.pidfd,
        child_tid: &context.mailbox.occupied,
        cgroup: cgroup.unwrap_or(0),
        entry: child::entry,
        context: ptr::from_ref(context).cast(),
    };
    // SAFETY: the stack is the frame's and unused, and the flags are what `birth` tells the child.
    // It either has a copy of the frame, or we sleep while it runs, or our caller keeps the frame.
    let cloned = unsafe {
        if clone3 {
            child.clone3()
        } else {
            child.legacy_clone()
        }
    };
    // A clone can fail after it has written the number of a pidfd that it then withdraws.
    cloned.inspect_err(|_| context.mailbox.pidfd.store(-1, Ordering::Relaxed))
}

/// Does the check of `CLONE_INTO_CGROUP`, lest the child write its request to some other file.
pub(super) fn check_cgroup(plan: &Plan<'_>) -> Result<(), Error> {
    let Some(directory) = plan.cgroup else {
        return Ok(());
    };
    // SAFETY: the plan borrows this descriptor.
    let directory = unsafe { BorrowedFd::borrow_raw(directory) };
    let filesystem = rustix::io::retry_on_intr(|| rustix::fs::fstatfs(directory));
    match filesystem.during(Step::Cgroup)?.f_type as u32 {
        CGROUP2_SUPER_MAGIC => Ok(()),
        _ => Err(Error::new(Step::Cgroup, Errno::BADF)),
    }
}
