//! Sparing the kernel a copy of descriptors that the child would only close.
//!
//! The child is cloned with the caller's table, and trades it for a copy of its low end. That is
//! right if nothing above the end is used before it is closed.

use core::ffi::CStr;

use rustix::fs::{CWD, PROC_SUPER_MAGIC, ResolveFlags, fstatfs, openat2};

use super::frame::Parked;
use super::reserve::SLOTS;
use super::{Plan, Reserve};
use crate::sys::files;
use crate::{Errno, FileAction, Mode, OFlags, RawFd};

/// The kernel's smallest table has this many entries, so they cost nothing to keep.
const ALWAYS_KEPT: RawFd = 64;

pub(super) struct ShortTable {
    /// The lowest number that the child does not get.
    pub(super) end: RawFd,
    /// By the index of the slot.
    pub(super) parked: [Option<Parked>; SLOTS],
}

impl ShortTable {
    /// The short table for `plan`, if it can have one. Memory must be known to be shared. What
    /// this parks, the caller must unpark.
    pub(super) fn arrange(plan: &Plan<'_>, mut reserve: Option<&mut Reserve>) -> Option<Self> {
        let (earlier, closed_from) = closing_point(plan)?;
        // The child must be able to leave the shared table.
        if !paths_avoid_descriptors(plan, earlier) || !files::has_close_range() {
            return None;
        }
        let mut table = Self {
            end: closed_from.max(ALWAYS_KEPT),
            parked: [None; SLOTS],
        };
        reserve
            .iter()
            .flat_map(|it| it.numbers())
            .for_each(|fd| table.keep(fd));
        let own = [
            plan.cgroup,
            plan.controlling_terminal,
            plan.target.descriptor(),
        ];
        let sources = earlier.iter().map(FileAction::source).chain(own);
        for source in sources.flatten() {
            if source >= table.end && !table.park(source, reserve.as_deref_mut()) {
                table.keep(source);
            }
        }
        Some(table)
    }

    fn keep(&mut self, fd: RawFd) {
        self.end = self.end.max(fd.saturating_add(1));
    }

    fn park(&mut self, number: RawFd, reserve: Option<&mut Reserve>) -> bool {
        let Some(reserve) = reserve else { return false };
        for (index, entry) in self.parked.iter_mut().enumerate() {
            match entry {
                Some(parked) if parked.number == number => return true,
                Some(_) => {}
                None => {
                    *entry = reserve.park(index, number);
                    return entry.is_some();
                }
            }
        }
        false
    }
}

/// The actions that run before the plan closes every descriptor from some number up, and that number.
fn closing_point<'a>(plan: &Plan<'a>) -> Option<(&'a [FileAction<'a>], RawFd)> {
    for (index, action) in plan.actions.iter().enumerate() {
        if let FileAction::CloseFrom(first) = *action {
            return Some((plan.actions.get(..index)?, first));
        }
    }
    let highest = *plan.keep_only?.last()?;
    Some((plan.actions, highest.saturating_add(1)))
}

/// Whether no path can lead, as `/dev/fd/900` does, to a descriptor that the child would lack.
fn paths_avoid_descriptors(plan: &Plan<'_>, actions: &[FileAction<'_>]) -> bool {
    let mut has_moved = false;
    plan.root.is_none_or(avoids_descriptors)
        && actions.iter().all(|action| {
            let is_plain = match action {
                FileAction::Open { path, .. } | FileAction::Chdir(path) => {
                    // From here we cannot tell where a path leads from another directory.
                    (!has_moved || path.to_bytes().starts_with(b"/")) && avoids_descriptors(path)
                }
                _ => true,
            };
            has_moved |= matches!(action, FileAction::Chdir(_) | FileAction::Fchdir(_));
            is_plain
        })
}

fn avoids_descriptors(path: &CStr) -> bool {
    let flags = OFlags::PATH | OFlags::CLOEXEC;
    let resolve = |how| openat2(CWD, path, flags, Mode::empty(), how);
    match resolve(ResolveFlags::NO_MAGICLINKS) {
        // A file to be created, or a number that is free here and may be a parked copy's there.
        Err(Errno::NOENT) => resolve(ResolveFlags::NO_SYMLINKS).err() == Some(Errno::NOENT),
        // `/proc/self/fdinfo/900` is no link, and still comes and goes with the descriptor.
        file => file
            .and_then(fstatfs)
            .is_ok_and(|it| it.f_type != PROC_SUPER_MAGIC),
    }
}
