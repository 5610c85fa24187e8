//! Sparing the kernel a copy of descriptors that the child would only close.
//!
//! The child is cloned with the caller's table, and trades it for a copy of its low end. That is
//! right if nothing above the end is used before it is closed.

use core::ffi::CStr;

use rustix::fs::{CWD, PROC_SUPER_MAGIC, ResolveFlags, fstatfs, openat2};

use super::Plan;
use super::reserve::{Borrowed, MOST_MOVED, Moved};
use crate::sys::files;
use crate::{Errno, FileAction, Mode, OFlags, RawFd};

/// The kernel's smallest table has this many entries, so they cost nothing to keep.
const ALWAYS_KEPT: RawFd = 64;

/// Where a plan closes every descriptor from some number up.
#[derive(Clone, Copy)]
pub(super) struct ClosingPoint<'a> {
    earlier_actions: &'a [FileAction<'a>],
    first_closed: RawFd,
}

impl<'a> ClosingPoint<'a> {
    /// `None` unless `plan` can have a short table.
    pub(super) fn of(plan: &Plan<'a>) -> Option<Self> {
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
        (paths_avoid_descriptors(plan, earlier_actions) && files::has_close_range()).then_some(
            Self {
                earlier_actions,
                first_closed,
            },
        )
    }
}

#[derive(Clone, Copy)]
pub(super) struct ShortTable {
    /// The lowest number that the child does not get.
    pub(super) end: RawFd,
    pub(super) moved: [Option<Moved>; MOST_MOVED],
}

impl ShortTable {
    /// Copies the high sources of `plan`, and our `own`, into `slots`. The table grows to cover those
    /// that stay.
    #[inline(never)]
    pub(super) fn new(
        plan: &Plan<'_>,
        point: ClosingPoint<'_>,
        own: [Option<RawFd>; 2],
        slots: &mut Borrowed<'_>,
    ) -> Self {
        let mut end = point.first_closed.max(ALWAYS_KEPT);
        let sources = plan.sources(point.earlier_actions);
        for source in sources.chain(own.into_iter().flatten()) {
            if source >= end {
                let number = slots.copy(source).unwrap_or(source);
                end = end.max(number.saturating_add(1));
            }
        }
        let moved = slots.moved();
        Self { end, moved }
    }

    /// Whether the child gets the caller's descriptor `fd`, under whatever number.
    pub(super) fn has(&self, fd: RawFd) -> bool {
        fd < self.end || self.moved.iter().flatten().any(|moved| moved.from == fd)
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
