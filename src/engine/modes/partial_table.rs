//! Sparing the kernel a copy of descriptors that the child would only close.
//!
//! The child is cloned with the caller's table, and trades it for a copy of its low end. That is
//! right if nothing above the end is used before it is closed.

#![allow(unsafe_code)]

use core::ffi::CStr;
use core::sync::atomic::Ordering;

use rustix::fd::AsRawFd;
use rustix::fs::{CWD, PROC_SUPER_MAGIC, ResolveFlags, fstatfs, openat2};

use super::reserve::{Borrowed, MOST_MOVED, Moved};
use super::{Return, pending};
use crate::engine::frame::{Context, Frame, Setup};
use crate::engine::report::Pipe;
use crate::engine::{Plan, SharedStatus, Spawned};
use crate::sys::files::{self, OwnTable};
use crate::sys::process;
use crate::{Errno, FileAction, Mode, OFlags, RawFd};

/// The kernel's smallest table has this many entries, so they cost nothing to keep.
const ALWAYS_KEPT: RawFd = 64;

/// Where a plan closes every descriptor from some number up.
#[derive(Clone, Copy)]
pub(in crate::engine) struct ClosingPoint<'a> {
    earlier_actions: &'a [FileAction<'a>],
    first_closed: RawFd,
}

impl<'a> ClosingPoint<'a> {
    /// `None` unless `plan` can have a partial table.
    pub(super) fn of(plan: &Plan<'a>, when: Return, has_reserve: bool) -> Option<Self> {
        // It makes a concurrent spawn wait for the child's first call, and keeps descriptors from a closure. That is
        // only for a caller that has chosen speed.
        let is_noticeable = matches!(when, Return::AtOnce(_)) || plan.lends_other_descriptors();
        if is_noticeable && !has_reserve || plan.enclosure.is_some() {
            return None;
        }
        let mut actions = plan.actions.iter().enumerate();
        let after_kept = plan
            .keep_only
            .and_then(|kept| Some(kept.last()?.saturating_add(1)));
        let (index, first_closed) = actions
            .find_map(|(index, action)| match *action {
                FileAction::CloseFrom(first) => Some((index, first)),
                _ => None,
            })
            .or_else(|| Some((plan.actions.len(), after_kept?)))?;
        let earlier_actions = plan.actions.get(..index)?;
        // The child must be able to leave the shared table.
        let is_safe = paths_avoid_descriptors(plan, earlier_actions) && files::has_close_range();
        is_safe.then_some(Self {
            earlier_actions,
            first_closed,
        })
    }
}

#[derive(Clone, Copy)]
pub(in crate::engine) struct PartialFdTable {
    /// The lowest number that the child does not get.
    pub(in crate::engine) end: RawFd,
    pub(in crate::engine) moved: [Option<Moved>; MOST_MOVED],
}

/// Gives `setup` a partial table if it is to have one. High sources are copied into the reserve's slots, which the result
/// holds, and the table grows to cover those that stay.
pub(in crate::engine) fn shorten_fd_table<'a>(
    plan: &Plan<'_>,
    setup: &mut Setup<'a>,
    pipe: &mut Option<Pipe>,
) -> Option<Borrowed<'a>> {
    let point = setup.closing_point?;
    let mut slots = Borrowed::new(setup.reserve);
    let mut end = point.first_closed.max(ALWAYS_KEPT);
    let mut keep = |source: Option<RawFd>| {
        if let Some(source) = source.filter(|&source| source >= end) {
            end = end.max(slots.copy(source).unwrap_or(source).saturating_add(1));
        }
    };
    for action in point.earlier_actions {
        keep(action.source());
    }
    for fd in plan.attr.descriptors() {
        keep(Some(fd.as_raw_fd()));
    }
    keep(setup.confinement.parent_pidfd);
    let writer = pipe.as_ref().map(|pipe| pipe.writer.as_raw_fd());
    if setup.when != Return::AfterExec {
        // The front polls it.
        keep(writer);
    } else if writer.is_some_and(|writer| writer >= end) {
        // It would cost what the partial table saves.
        *pipe = None;
    }
    let moved = slots.moved();
    setup.partial_table = Some(PartialFdTable { end, moved });
    Some(slots)
}

/// The child's first step: it leaves the caller's table, if it shares that.
///
/// # Safety
///
/// The calling process is the child of `context`, and nothing else runs in it.
pub(in crate::engine) unsafe fn own_fd_table(context: &Context<'_>) -> Result<OwnTable, Errno> {
    let Some(partial) = &context.setup.partial_table else {
        // SAFETY: the clone has made a copy.
        return Ok(unsafe { OwnTable::assume() });
    };
    // SAFETY: the caller's promise.
    let table = unsafe { OwnTable::unshare_below(partial.end) }?;
    if context.setup.mode == super::Mode::Concurrent {
        let tid = &context.status.tid;
        tid.store(SharedStatus::HAS_OWN_TABLE, Ordering::Release);
        // If a filter refuses, the parent has a timeout.
        let _ = process::wake(tid);
    }
    Ok(table)
}

/// Waits until a concurrent child has taken that step, or has died. Until then no descriptor that it is to get may be closed or replaced.
pub(in crate::engine) fn await_own_fd_table(child: &Spawned, frame: &Frame, setup: &Setup<'_>) {
    if setup.mode != super::Mode::Concurrent || setup.partial_table.is_none() {
        return;
    }
    let tid = &frame.status().tid;
    let shares_table = || tid.load(Ordering::Acquire) == SharedStatus::JUST_CLONED;
    while shares_table() {
        pending::sleep_while(tid, SharedStatus::JUST_CLONED);
        if shares_table() && child.id().has_ended() == Ok(true) {
            break;
        }
    }
}

/// Whether no path can lead, as `/dev/fd/900` does, to a descriptor that the child would lack.
#[inline(never)]
fn paths_avoid_descriptors(plan: &Plan<'_>, actions: &[FileAction<'_>]) -> bool {
    // From here we cannot tell where a path leads from another root or working directory.
    let has_same_mounts = !plan.attr.joins_namespaces();
    let has_same_root = has_same_mounts && plan.attr.chroot.is_none();
    let mut has_same_directory = true;
    let is_plain_root = |root| has_same_mounts && avoids_descriptors(root);
    plan.attr.chroot.is_none_or(is_plain_root)
        && actions.iter().all(|action| {
            let is_plain = action.path().is_none_or(|path| {
                let is_absolute = path.to_bytes().starts_with(b"/");
                has_same_root && (has_same_directory || is_absolute) && avoids_descriptors(path)
            });
            has_same_directory &= !matches!(action, FileAction::Chdir(_) | FileAction::Fchdir(_));
            is_plain
        })
}

fn avoids_descriptors(path: &CStr) -> bool {
    let flags = OFlags::PATH | OFlags::CLOEXEC;
    let resolve = |how| openat2(CWD, path, flags, Mode::empty(), how);
    match resolve(ResolveFlags::NO_MAGICLINKS) {
        // A file to be created, or a number that is free here and may be a reserved one there.
        Err(Errno::NOENT) => resolve(ResolveFlags::NO_SYMLINKS).err() == Some(Errno::NOENT),
        // `/proc/self/fdinfo/900` is no link, and still comes and goes with the descriptor.
        file => file
            .and_then(fstatfs)
            .is_ok_and(|filesystem| filesystem.f_type != PROC_SUPER_MAGIC),
    }
}
