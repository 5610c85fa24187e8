//! The caller's side of a spawn.

#![allow(unsafe_code)]

use core::ptr;
use core::sync::atomic::{AtomicBool, Ordering};

use linux_raw_sys::general::{
    CLONE_CLEAR_SIGHAND, CLONE_FILES, CLONE_INTO_CGROUP, CLONE_PIDFD, SIGCHLD,
};
use rustix::fd::{AsFd, AsRawFd, FromRawFd};
use rustix::process::WaitIdOptions;

use super::frame::{Frame, Setup};
use super::modes::{self, Pending, Reserve, Return};
use super::report::{self, Pipe};
use super::{PidfdNeed, Plan, child};
use crate::confine::{self, NotDumpable};
use crate::error::During;
use crate::sys::clone::NewProcess;
use crate::sys::signal::Blocked;
use crate::sys::wait::{self, ChildId};
use crate::{Errno, Error, OwnedFd, Pid, Step};

/// A child, with its pidfd if one was wanted and the kernel gave it.
pub(crate) struct Spawned {
    pub(crate) pid: Pid,
    pub(crate) pidfd: Option<OwnedFd>,
}

/// Carries out `plan` in a new process, and returns when that has executed the program.
pub(crate) fn spawn(plan: &Plan<'_>, reserve: Option<&Reserve>) -> Result<Spawned, Error> {
    // SAFETY: the child has left our memory by the time that this returns.
    unsafe { start(plan, Return::AfterExec, reserve) }.map(|(child, _)| child)
}

/// Like [`spawn`], but may return earlier. It is then for the caller to learn the outcome, and to reap a child that failed.
///
/// # Safety
///
/// Until [`Pending::is_in_memory`] is false, the result is not dropped, and the reserve and what the plan borrows stay as they
/// are. Descriptors are exempt, as the child has copies. So are closures, since a child that has one is never left in our memory.
pub(crate) unsafe fn start(
    plan: &Plan<'_>,
    when: Return,
    reserve: Option<&Reserve>,
) -> Result<(Spawned, Pending), Error> {
    let _errno = modes::save_errno(plan);
    plan.check()?;
    let (confinement, _parent_pidfd) = plan.confiner.prepare_child(&plan.attr)?;
    let mut setup = modes::choose(plan, confinement, when, reserve)?;
    loop {
        // SAFETY: the caller's promise. A failed attempt leaves no child.
        match unsafe { create(plan, setup) } {
            // Some kernels share no memory with a child in another time namespace, for one.
            Err(error) if setup.mode.shares_memory() && is_refusal(error) => {
                setup = modes::with_copied_memory(plan, setup);
            }
            created => return created,
        }
    }
}

/// The parent's steps, in their order.
///
/// # Safety
///
/// As [`start`].
unsafe fn create<'a>(plan: &Plan<'a>, mut setup: Setup<'a>) -> Result<(Spawned, Pending), Error> {
    let frame = Frame::new(plan, setup.mode).during(Step::Prepare)?;

    // A handler that ran in the child would act on the caller's memory. The child starts with this mask.
    let blocked = Blocked::new(setup.mode.signals_to_block()).during(Step::Signals)?;
    setup.caller_mask = blocked.mask_before;

    // It is close-on-exec, so only a child that has failed can write to it.
    let mut pipe = Pipe::open(setup.pipe_need, &plan.attr).during(Step::Prepare)?;
    let slots = modes::shorten_fd_table(plan, &mut setup, &mut pipe);
    setup.pipe = pipe.as_ref().map(Pipe::numbers);

    // With CLONE_VM | CLONE_VFORK, this returns when the child has executed the program or exited.
    // SAFETY: the frame is new, and goes into the result. The rest is the caller's promise.
    let mut child = unsafe { clone(&frame, plan, &mut setup) }?;
    drop(blocked);
    modes::await_own_fd_table(&child, &frame, &setup);
    drop(slots);

    let pipe = pipe.map(|pipe| pipe.reader);
    let is_over = modes::has_waited_in_clone(setup.mode, frame.status());
    let outcome = is_over.then(|| report::read(frame.status(), pipe.as_ref()));
    let mut pending = Pending::new(&mut child, &setup, frame, pipe, outcome);
    if setup.when == Return::AfterExec {
        if let Err(error) = pending.wait() {
            child.reap();
            return Err(error);
        }
    }
    Ok((child, pending))
}

/// Starts the child in `frame`, with as much of what `setup` asks for as the kernel gives.
///
/// # Safety
///
/// As [`start`]. No child has run in the frame, and signals are blocked.
unsafe fn clone<'a>(
    frame: &Frame,
    plan: &Plan<'a>,
    setup: &mut Setup<'a>,
) -> Result<Spawned, Error> {
    static CLONE3_IS_REFUSED: AtomicBool = AtomicBool::new(false);
    let _not_dumpable =
        NotDumpable::if_needed(setup.confinement.is_among_strangers).during(Step::Prepare)?;
    let may_use_clone3 = setup.mode.takes_flags() && !CLONE3_IS_REFUSED.load(Ordering::Relaxed);
    let mut with_pidfd = setup.pidfd != PidfdNeed::None;
    setup.by_clone3 = may_use_clone3;
    let pid = loop {
        // SAFETY: the caller's promise. A failed attempt leaves no child.
        match unsafe { clone_once(frame, plan, setup, with_pidfd) } {
            Ok(pid) => break pid,
            Err(error) if setup.by_clone3 && is_refusal(error) => setup.by_clone3 = false,
            // qemu-user lacks the flag, and a full table has no room. `pidfd_open` gets a try later.
            Err(error) if with_pidfd && may_do_without_pidfd(setup.pidfd, error) => {
                (with_pidfd, setup.by_clone3) = (false, may_use_clone3);
            }
            Err(error) => return Err(setup.confinement.blame(error, setup.mode.shares_memory())),
        }
    };
    // Only now is it plain that clone3 was the trouble, and not what we asked of it.
    if may_use_clone3 && !setup.by_clone3 && plan.attr.cgroup.is_none() {
        CLONE3_IS_REFUSED.store(true, Ordering::Relaxed);
    }
    let pidfd = match frame.own_status().pidfd.load(Ordering::Relaxed) {
        ..0 => None,
        // SAFETY: the kernel has just made this descriptor for us.
        number => Some(unsafe { OwnedFd::from_raw_fd(number) }),
    };
    Ok(Spawned { pid, pidfd })
}

/// # Safety
///
/// As [`clone`].
unsafe fn clone_once<'a>(
    frame: &Frame,
    plan: &Plan<'a>,
    setup: &mut Setup<'a>,
    with_pidfd: bool,
) -> Result<Pid, Error> {
    let cgroup = plan.attr.cgroup;
    setup.confinement.is_in_cgroup = setup.by_clone3 && cgroup.is_some();
    if let (Some(directory), false) = (cgroup, setup.by_clone3) {
        confine::check_cgroup(directory).during(Step::Cgroup)?;
    }
    let flag = |is_wanted: bool, flag: u64| if is_wanted { flag } else { 0 };
    // SAFETY: no child runs in the frame, and the context of a failed attempt is not used again.
    let context = unsafe { frame.set_context(plan, setup) };
    let child = NewProcess {
        flags: u64::from(setup.mode.clone_flags() | setup.confinement.cloned.bits())
            | flag(setup.partial_table.is_some(), CLONE_FILES.into())
            | flag(with_pidfd, CLONE_PIDFD.into())
            | flag(setup.by_clone3, CLONE_CLEAR_SIGHAND)
            | flag(setup.confinement.is_in_cgroup, CLONE_INTO_CGROUP),
        exit_signal: SIGCHLD,
        stack: frame.stack(),
        pidfd: &frame.own_status().pidfd,
        parent_tid: None,
        child_tid: &frame.own_status().tid,
        cgroup: cgroup.map_or(0, |fd| fd.as_raw_fd()),
        start: (child::entry, ptr::from_ref(context).cast()),
    };
    // SAFETY: the stack is the frame's and unused, and the flags are what `setup` tells the child.
    // It either has a copy of the frame, or we sleep while it runs, or our caller keeps the frame.
    let cloned = unsafe {
        match plan.enclosure {
            Some(enclosure) => enclosure.clone_inside(&child, &setup.confinement),
            #[cfg(feature = "std")]
            None if !setup.mode.takes_flags() => {
                crate::sys::libc::fork(child.start).during(Step::Clone)
            }
            None => child.clone().during(Step::Clone),
        }
    };
    if cloned.is_err() {
        // A clone can fail after it has written the number of a pidfd that it then withdraws.
        child.pidfd.store(-1, Ordering::Relaxed);
    }
    cloned
}

/// Whether the kernel, or a filter, may only have refused the call or its flags.
fn is_refusal(error: Error) -> bool {
    let refusals = [Errno::NOSYS, Errno::PERM, Errno::INVAL, Errno::TOOBIG];
    error.step() == Step::Clone && refusals.contains(&error.errno())
}

fn may_do_without_pidfd(need: PidfdNeed, error: Error) -> bool {
    match need {
        PidfdNeed::Required => error == Error::new(Step::Clone, Errno::INVAL),
        _ => is_refusal(error) || matches!(error.errno(), Errno::MFILE | Errno::NFILE),
    }
}

impl Spawned {
    pub(super) fn id(&self) -> ChildId<'_> {
        let (pid, pidfd) = (self.pid, self.pidfd.as_ref().map(AsFd::as_fd));
        ChildId { pid, pidfd }
    }

    /// If `SIGCHLD` is ignored or another thread reaps, the child is gone all the same.
    fn reap(self) {
        match self.pidfd {
            Some(_) => _ = self.id().change(WaitIdOptions::EXITED),
            None => _ = wait::reap_any_kind(self.pid),
        }
    }
}
