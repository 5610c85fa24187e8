//! Making the child, with the newest call that the kernel allows.

#![allow(unsafe_code)]

use core::ptr;
use core::sync::atomic::{AtomicBool, Ordering};

use linux_raw_sys::general::{
    CGROUP2_SUPER_MAGIC, CLONE_CHILD_CLEARTID, CLONE_CLEAR_SIGHAND, CLONE_FILES, CLONE_INTO_CGROUP,
    CLONE_PIDFD, CLONE_VFORK, CLONE_VM, SIGCHLD,
};
use rustix::fd::{AsFd, AsRawFd, FromRawFd};
use rustix::io::retry_on_intr;
use rustix::process::WaitIdOptions;

use super::context::{CloneMode, Setup};
use super::dumpable::clone_with_care;
use super::frame::Frame;
use super::{PidfdNeed, Plan, child, namespaces, sandbox};
use crate::error::During;
use crate::sys::clone::NewProcess;
use crate::sys::wait::{self, ChildId};
use crate::sys::{files, signal};
use crate::{Errno, Error, OwnedFd, Pid, SignalSet, Step};

static CLONE3_IS_REFUSED: AtomicBool = AtomicBool::new(false);

/// A child, with its pidfd if one was wanted and the kernel gave it.
pub(crate) struct Spawned {
    pub(crate) pid: Pid,
    pub(crate) pidfd: Option<OwnedFd>,
}

impl Spawned {
    pub(super) fn id(&self) -> ChildId<'_> {
        let (pid, pidfd) = (self.pid, self.pidfd.as_ref().map(AsFd::as_fd));
        ChildId { pid, pidfd }
    }

    /// If `SIGCHLD` is ignored or another thread reaps, the child is gone all the same.
    pub(super) fn reap(self) {
        match self.pidfd {
            Some(_) => _ = self.id().change(WaitIdOptions::EXITED),
            None => _ = wait::reap(self.pid),
        }
    }
}

/// Whether a clone may have failed because the kernel, or a filter, does not accept its flags.
pub(super) fn was_refused(error: Error) -> bool {
    error.step() == Step::Clone && is_refusal(error.errno())
}

fn is_refusal(errno: Errno) -> bool {
    [Errno::NOSYS, Errno::PERM, Errno::INVAL, Errno::TOOBIG].contains(&errno)
}

/// Starts a child in `frame`.
///
/// # Safety
///
/// No child has run in the frame. If the child is concurrent, the frame, the plan and all that they
/// borrow must be left as they are until it has executed a program or ended.
pub(super) unsafe fn clone<'a>(
    frame: &'a Frame,
    plan: &'a Plan<'a>,
    setup: &mut Setup<'a>,
    pidfd: PidfdNeed,
) -> Result<Spawned, Error> {
    #[cfg(feature = "std")]
    if setup.mode == CloneMode::LibcFork {
        // SAFETY: the caller's promise.
        return unsafe { fork(frame, plan, setup) };
    }
    // No handler of the caller's may run in the child, which starts with this mask.
    setup.caller_mask = signal::block(SignalSet::full()).during(Step::Signals)?;
    let mut with_pidfd = pidfd != PidfdNeed::None;
    let cloned = clone_with_care(setup.is_born_hidden, || {
        if plan.sandbox().is_some() {
            // SAFETY: the caller's promise.
            return unsafe { sandbox::clone_through_relay(frame, plan, setup) };
        }
        loop {
            // SAFETY: the caller's promise; a failed attempt makes no child.
            match unsafe { clone3_or_older(frame, plan, setup, with_pidfd) } {
                // qemu-user lacks the flag, and a full table has no room. Whoever needs the pidfd
                // gets a second chance from `pidfd_open`.
                Err(error) if with_pidfd && may_do_without_pidfd(pidfd, error.errno()) => {
                    with_pidfd = false
                }
                cloned => break cloned,
            }
        }
    });
    let _ = signal::set_mask(setup.caller_mask);
    let pid = cloned
        .during(Step::Prepare)?
        .map_err(|error| match setup.namespaces.is_empty() {
            true => error,
            false => namespaces::blame(error, setup.mode),
        })?;
    let pidfd = match frame.words().pidfd.load(Ordering::Relaxed) {
        ..0 => None,
        // SAFETY: the kernel has just made this descriptor for us.
        number => Some(unsafe { OwnedFd::from_raw_fd(number) }),
    };
    Ok(Spawned { pid, pidfd })
}

/// # Safety
///
/// No child has run in the frame.
#[cfg(feature = "std")]
unsafe fn fork<'a>(
    frame: &'a Frame,
    plan: &'a Plan<'a>,
    setup: &mut Setup<'a>,
) -> Result<Spawned, Error> {
    use crate::sys::libc;

    check_cgroup(plan)?;
    setup.caller_mask = signal::block(SignalSet::full() - libc::SIGNALS).during(Step::Signals)?;
    // SAFETY: the child has a copy of the frame to itself, and never returns.
    let forked = clone_with_care(setup.is_born_hidden, || unsafe {
        match libc::fork().during(Step::Clone)? {
            None => child::entry(ptr::from_ref(frame.set_context(plan, setup)).cast()),
            Some(pid) => Ok(pid),
        }
    });
    let _ = signal::set_mask(setup.caller_mask);
    let pid = forked.during(Step::Prepare)??;
    Ok(Spawned { pid, pidfd: None })
}

fn may_do_without_pidfd(need: PidfdNeed, errno: Errno) -> bool {
    match need {
        PidfdNeed::Required => errno == Errno::INVAL,
        _ => is_refusal(errno) || matches!(errno, Errno::MFILE | Errno::NFILE),
    }
}

/// # Safety
///
/// As [`clone`], and all signals are blocked.
unsafe fn clone3_or_older<'a>(
    frame: &'a Frame,
    plan: &'a Plan<'a>,
    setup: &mut Setup<'a>,
    with_pidfd: bool,
) -> Result<Pid, Error> {
    let wants_cgroup = plan.attr.cgroup.is_some();
    setup.by_clone3 = !CLONE3_IS_REFUSED.load(Ordering::Relaxed);
    if setup.by_clone3 {
        // SAFETY: the caller's promise.
        match unsafe { attempt(frame, plan, setup, with_pidfd) } {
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
    check_cgroup(plan)?;
    setup.by_clone3 = false;
    // SAFETY: the caller's promise; a failed attempt makes no child.
    let pid = unsafe { attempt(frame, plan, setup, with_pidfd) }.during(Step::Clone)?;
    // Only now is it plain that clone3 was the trouble, and not what we asked of it.
    if !wants_cgroup && !CLONE3_IS_REFUSED.load(Ordering::Relaxed) {
        CLONE3_IS_REFUSED.store(true, Ordering::Relaxed);
    }
    Ok(pid)
}

/// # Safety
///
/// As [`clone3_or_older`].
unsafe fn attempt<'a>(
    frame: &'a Frame,
    plan: &'a Plan<'a>,
    setup: &Setup<'a>,
    with_pidfd: bool,
) -> Result<Pid, Errno> {
    let (cgroup, words) = (plan.attr.cgroup, frame.words());
    let flag = |wanted: bool, flag: u64| if wanted { flag } else { 0 };
    let memory = match setup.mode {
        CloneMode::Vfork => CLONE_VM | CLONE_VFORK,
        CloneMode::Concurrent => CLONE_VM | CLONE_CHILD_CLEARTID,
        CloneMode::VforkCopy => CLONE_VFORK,
        _ => 0,
    };
    // SAFETY: the caller's promise.
    let context = unsafe { frame.set_context(plan, setup) };
    let child = NewProcess {
        flags: u64::from(memory | setup.namespaces.bits())
            | flag(setup.short_table.is_some(), CLONE_FILES.into())
            | flag(with_pidfd, CLONE_PIDFD.into())
            | flag(setup.by_clone3, CLONE_CLEAR_SIGHAND)
            | flag(setup.by_clone3 && cgroup.is_some(), CLONE_INTO_CGROUP),
        exit_signal: SIGCHLD,
        stack: frame.stack(),
        pidfd: &words.pidfd,
        child_tid: &words.tid,
        cgroup: cgroup.map_or(0, |fd| fd.as_raw_fd()),
        start: (child::entry, ptr::from_ref(context).cast()),
    };
    // SAFETY: the stack is the frame's and unused, and the flags are what `setup` tells the child.
    // It either has a copy of the frame, or we sleep while it runs, or our caller keeps the frame.
    let cloned = unsafe {
        match setup.by_clone3 {
            true => child.clone3(),
            false => child.legacy_clone(),
        }
    };
    if cloned.is_err() {
        // A clone can fail after it has written the number of a pidfd that it then withdraws.
        words.pidfd.store(-1, Ordering::Relaxed);
    }
    cloned
}

/// Does the check of `CLONE_INTO_CGROUP`, lest the child write its request to some other file.
#[inline(never)]
pub(super) fn check_cgroup(plan: &Plan<'_>) -> Result<(), Error> {
    let Some(directory) = plan.attr.cgroup else {
        return Ok(());
    };
    let filesystem = retry_on_intr(|| rustix::fs::fstatfs(directory)).during(Step::Cgroup)?;
    let status = files::status(directory.as_raw_fd()).during(Step::Cgroup)?;
    if filesystem.f_type as u32 == CGROUP2_SUPER_MAGIC && status.is_directory {
        Ok(())
    } else {
        Err(Error::new(Step::Cgroup, Errno::BADF))
    }
}
