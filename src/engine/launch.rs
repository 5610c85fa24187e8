//! From a plan to a child: decide how to clone, then do it.

#![allow(unsafe_code)]

use core::sync::atomic::{AtomicU8, Ordering};

use rustix::fd::AsRawFd;
use rustix::process::{PidfdFlags, getegid, geteuid, getpid, getppid, pidfd_open};

use super::context::{CloneMode, Setup};
use super::destination::Destination;
use super::frame::Frame;
use super::method::{Method, PipeNeed, Return};
use super::report::Pipe;
use super::reserve::Borrowed;
use super::short_table::ShortTable;
use super::{Pending, Plan, Reserve, Spawned, child, clone, namespaces, outcome, sharing};
use crate::error::During;
use crate::sys::signal::{self, Disposition};
use crate::{Errno, Error, Namespaces, OwnedFd, Pid, SignalSet, Step};

/// Carries out `plan` in a new process, and returns when that has executed the program.
pub(crate) fn spawn(plan: &Plan<'_>, reserve: Option<&Reserve>) -> Result<Spawned, Error> {
    let (child, mut pending) = start(plan, Return::AfterExec, reserve)?;
    if let Err(error) = pending.wait() {
        child.reap();
        return Err(error);
    }
    Ok(child)
}

/// Like [`spawn`], but leaves the outcome and the reaping to the caller. The child no longer uses the caller's
/// memory when this returns, so to return before exec it must copy that.
pub(crate) fn start(
    plan: &Plan<'_>,
    when: Return,
    reserve: Option<&Reserve>,
) -> Result<(Spawned, Pending), Error> {
    // SAFETY: the child may not be concurrent.
    unsafe { launch(plan, when, false, reserve) }
}

/// Like [`start`], but may return while the child runs in the caller's memory.
///
/// # Safety
///
/// Until [`Pending::is_in_memory`] is false, the result must not be dropped, and the plan and what it borrows must
/// stay as they are. Descriptors are exempt, as the child has copies.
pub(crate) unsafe fn start_concurrent(
    plan: &Plan<'_>,
    pipe: PipeNeed,
    reserve: Option<&'static Reserve>,
) -> Result<(Spawned, Pending), Error> {
    // SAFETY: the caller's promise.
    unsafe { launch(plan, Return::AtOnce(pipe), true, reserve) }
}

/// # Safety
///
/// As [`start_concurrent`], if the child may be concurrent.
unsafe fn launch(
    plan: &Plan<'_>,
    when: Return,
    may_be_concurrent: bool,
    reserve: Option<&Reserve>,
) -> Result<(Spawned, Pending), Error> {
    #[cfg(feature = "std")]
    let _errno;
    #[cfg(feature = "std")]
    if plan.has_vfork_closure() {
        _errno = crate::sys::libc::SavedErrno::new();
    }
    plan.check()?;
    let mut method = Method::choose(plan, when, may_be_concurrent, reserve.is_some())?;
    loop {
        // SAFETY: the caller's promise; a failed attempt leaves no child.
        match unsafe { create(plan, &method, reserve) } {
            // Some kernels share no memory with a child in another time namespace, for one.
            Err(error) if method.mode.shares_memory() && clone::was_refused(error) => {
                method = method.with_copied_memory(plan);
            }
            created => return created,
        }
    }
}

/// Carries out `plan` in the calling process, and returns only if that fails.
///
/// # Safety
///
/// The caller answers for the descriptors that the actions replace.
pub(crate) unsafe fn exec(plan: &Plan<'_>) -> Error {
    let prepare = || {
        plan.check()?;
        clone::check_cgroup(plan)?;
        Ok(Setup {
            mode: CloneMode::InPlace,
            joined: namespaces::joined(&plan.attr)?,
            namespaces: namespaces::for_clone(&plan.attr, CloneMode::InPlace)?,
            caller_mask: signal::block(SignalSet::empty()).during(Step::Signals)?,
            parent: Pid::as_raw(getppid()),
            outer_ids: outer_ids(plan),
            ..Setup::default()
        })
    };
    match prepare() {
        Ok(setup) => {
            // SAFETY: the caller's promise.
            let error = unsafe { child::run_in_place(plan, &setup) };
            let _ = signal::set_mask(setup.caller_mask);
            error
        }
        Err(error) => error,
    }
}

/// # Safety
///
/// As [`start_concurrent`], if the child is concurrent.
unsafe fn create(
    plan: &Plan<'_>,
    method: &Method<'_>,
    reserve: Option<&Reserve>,
) -> Result<(Spawned, Pending), Error> {
    let parent_pidfd = open_own_pidfd(plan, method.destination)?;
    let parent_pidfd = parent_pidfd.as_ref().map(AsRawFd::as_raw_fd);
    let mut pipe = open_pipe(method.pipe).during(Step::Prepare)?;
    let writer = |pipe: &Pipe| pipe.writer.as_raw_fd();
    let polled_pipe = pipe.as_ref().filter(|_| method.pipe_is_polled).map(writer);
    let may_touch_reserve = method.closing_point.is_some() || !plan.actions.is_empty();
    let reserve = reserve.filter(|reserve| may_touch_reserve && reserve.is_open());
    let (mut slots, mut short_table) = (Borrowed::new(reserve), None);
    if let Some(point) = method.closing_point {
        let table = ShortTable::new(plan, point, [parent_pidfd, polled_pipe], &mut slots);
        // Any other pipe that lies beyond the short table would cost what the table saves.
        if pipe.as_ref().is_some_and(|pipe| !table.has(writer(pipe))) {
            pipe = None;
        }
        short_table = Some(table);
    }
    let frame = Frame::new(plan, method.mode).during(Step::Prepare)?;
    let death_signal = plan.attr.parent_death_signal;
    let mut setup = Setup {
        mode: method.mode,
        parent: death_signal.map_or(0, |_| getpid().as_raw_pid()),
        heeds_libc_signals: heeds_libc_signals(),
        parent_pidfd,
        namespaces: method.namespaces,
        joined: method.joined,
        outer_ids: outer_ids(plan),
        maps_ids_hidden: plan.attr.map_ids.is_some() && namespaces::owns_proc(),
        clears_dumpable: method.clears_dumpable,
        is_born_hidden: method.is_born_hidden,
        pipe_writer: pipe.as_ref().map(writer),
        pipe_reader: pipe.as_ref().map(|pipe| pipe.reader.as_raw_fd()),
        reserve,
        short_table,
        ..Setup::default()
    };
    // SAFETY: the frame is new, and goes into the result; the rest is the caller's promise.
    let mut spawned = unsafe { clone::clone(&frame, plan, &mut setup, method.pidfd) }?;
    if setup.mode == CloneMode::Concurrent && setup.short_table.is_some() {
        // Until then no descriptor that the child is to get may be closed or replaced.
        outcome::await_own_table(spawned.id(), &frame);
    }
    let pending = Pending::new(&mut spawned, method, frame, pipe.map(|pipe| pipe.reader));
    Ok((spawned, pending))
}

/// A process can inherit these signals ignored, but libc lets no program ignore them. So one look will do.
fn heeds_libc_signals() -> bool {
    const UNKNOWN: u8 = 2;
    static ANSWER: AtomicU8 = AtomicU8::new(UNKNOWN);
    if ANSWER.load(Ordering::Relaxed) == UNKNOWN {
        let is_heeded =
            |number| signal::disposition(number).is_ok_and(|action| action != Disposition::Ignored);
        let answer = SignalSet::LIBC_INTERNAL.numbers().all(is_heeded);
        ANSWER.store(answer.into(), Ordering::Relaxed);
    }
    ANSWER.load(Ordering::Relaxed) == 1
}

fn outer_ids(plan: &Plan<'_>) -> (u32, u32) {
    let ids = |_| (geteuid().as_raw(), getegid().as_raw());
    plan.attr.map_ids.map(ids).unwrap_or_default()
}

/// A child in another pid namespace needs this to see whether its parent died before it asked for a signal. A
/// sandbox's keeper watches it.
fn open_own_pidfd(plan: &Plan<'_>, destination: Destination) -> Result<Option<OwnedFd>, Error> {
    let sees_parent = matches!(destination, Destination::Own | Destination::Unknown)
        && !plan.attr.creates(Namespaces::PID);
    let step = match plan.sandbox() {
        Some(_) => Step::Sandbox,
        None if plan.attr.parent_death_signal.is_some() && !sees_parent => Step::ParentDeathSignal,
        None => return Ok(None),
    };
    pidfd_open(getpid(), PidfdFlags::empty())
        .map(Some)
        .during(step)
}

fn open_pipe(need: PipeNeed) -> Result<Option<Pipe>, Errno> {
    if need == PipeNeed::None {
        return Ok(None);
    }
    match Pipe::new() {
        Err(Errno::MFILE | Errno::NFILE) if need == PipeNeed::IfPossible && sharing::works() => {
            Ok(None)
        }
        pipe => pipe.map(Some),
    }
}
