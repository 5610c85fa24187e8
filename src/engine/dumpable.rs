//! Whether a child whose credentials change may run in the caller's memory.
//!
//! Memory can be read by whoever may trace any process that runs in it. The kernel allows tracing if two things hold:
//!
//! 1. The tracer has the target's ids and all of its permitted capabilities, and no security module objects. Or the tracer
//!    has `CAP_SYS_PTRACE` in the target's user namespace, as all processes of that namespace's owner do.
//! 2. The memory is marked *dumpable*. Or the tracer has `CAP_SYS_PTRACE` in the user namespace in which the memory was made.
//!
//! The second is the same for child and caller, so a caller that is not dumpable is safe whatever the child becomes, unless
//! `fs.suid_dumpable` is 1. For any other, a child that eases the first gets a copy, and clears the mark on that. Such a child:
//!
//! - changes its ids. The kernel then sets the mark to `fs.suid_dumpable`, and in shared memory that is the caller's mark.
//!   Raising it again would be a race with the child's new owner.
//! - drops capabilities before exec, so that root without them could trace it.
//! - joins a user namespace, whose root could trace it.
//! - makes a user namespace, in which any process of the caller's user could trace it, unless those can trace the caller anyway.
//!   One with another group id cannot, but a copy for its sake would deny ordinary users a fast sandbox.
//!
//! Landlock, seccomp and the other namespaces let nobody in.

use core::ffi::CStr;
use core::sync::atomic::{AtomicBool, AtomicI32, Ordering};

use rustix::fs::{Access, CWD, access, openat};
use rustix::io::read;
use rustix::process::{DumpableBehavior, dumpable_behavior};

use crate::sys::confinement;
use crate::sys::process::{self, Ids};
use crate::{CapabilitySet, Errno, Mode, Namespaces, OFlags, SpawnAttr};

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Precaution {
    #[default]
    None,
    /// The mark may become "dumps for root only", which permits no tracing, and is to be cleared.
    ClearMark,
    /// The copy's mark is cleared too, since it has the caller's secrets.
    CopyMemory,
}

impl Precaution {
    pub(super) fn for_child(attr: &SpawnAttr<'_>, joined: Namespaces) -> Self {
        let may_be_weaker = changes_ids(attr)
            || joined.contains(Namespaces::USER)
            || attr.creates(Namespaces::USER) && is_guarded_from_its_own_user()
            || attr.capabilities.is_some_and(drops_before_exec);
        if !may_be_weaker {
            Self::None
        } else if may_be_dumpable() || id_changes_make_dumpable() {
            Self::CopyMemory
        } else if dumpable_behavior() == Ok(DumpableBehavior::NotDumpable) {
            Self::ClearMark
        } else {
            Self::None
        }
    }
}

/// The process whose thread is in [`while_hidden`]. In a fork that thread does not exist.
static HIDER: AtomicI32 = AtomicI32::new(0);
/// From then on, a mark that is seen to be clear may be about to come back.
static WAS_HIDDEN: AtomicBool = AtomicBool::new(false);

/// False only if the caller's memory is not dumpable, and will stay so.
pub(crate) fn may_be_dumpable() -> bool {
    matches!(dumpable_behavior(), Ok(DumpableBehavior::Dumpable) | Err(_))
        || WAS_HIDDEN.load(Ordering::SeqCst)
}

/// Calls `clone`, with the caller's mark cleared meanwhile if the child `is_born_hidden`. That is for a child which
/// strangers can see from its first instant. It must have a copy of memory, or have left ours when `clone` returns.
///
/// The caller has blocked its signals, as a handler that spawned would wait for its own thread.
pub(super) fn clone_with_care<T>(
    is_born_hidden: bool,
    clone: impl FnOnce() -> T,
) -> Result<T, Errno> {
    match is_born_hidden {
        true => while_hidden(clone),
        false => Ok(clone()),
    }
}

#[cold]
fn while_hidden<T>(clone: impl FnOnce() -> T) -> Result<T, Errno> {
    let us = process::id()?;
    while HIDER.swap(us, Ordering::Acquire) == us {
        let _ = process::sleep(50_000);
    }
    let hide_and_clone = || {
        let ids = || Ok::<_, Errno>((Ids::of_user()?, Ids::of_group()?));
        let before = ids()?;
        if dumpable_behavior()? != DumpableBehavior::Dumpable {
            return Ok(clone());
        }
        WAS_HIDDEN.store(true, Ordering::SeqCst);
        process::set_dumpable(false)?;
        let cloned = clone();
        // If another thread has changed the ids meanwhile, the kernel has had its own reason to clear the mark.
        if ids() == Ok(before) {
            let _ = process::set_dumpable(true);
        }
        Ok(cloned)
    };
    let cloned = hide_and_clone();
    HIDER.store(0, Ordering::Release);
    cloned
}

fn changes_ids(attr: &SpawnAttr<'_>) -> bool {
    let changes = |wanted: Option<u32>, read: fn() -> Result<Ids, Errno>| {
        if wanted.is_none() && !attr.reset_ids {
            return false;
        }
        let Ok(ids) = read() else { return true };
        match wanted {
            // The only ids to be had there are the caller's, under other numbers.
            Some(_) if attr.creates(Namespaces::USER) => !ids.are_equal(),
            Some(id) => ids != Ids::all(id),
            None => ids.effective != ids.real || ids.filesystem != Some(ids.real),
        }
    };
    changes(attr.uid, Ids::of_user) || changes(attr.gid, Ids::of_group)
}

/// Whether something keeps the user's other processes from tracing the caller. It would not keep them
/// from a child in a new user namespace, in which they have every capability.
#[cold]
fn is_guarded_from_its_own_user() -> bool {
    let yama_is_off = || match first_byte(c"/proc/sys/kernel/yama/ptrace_scope") {
        Err(Errno::NOENT) => access(c"/proc/sys/kernel", Access::EXISTS).is_ok(),
        scope => scope == Ok(b'0'),
    };
    let has_no_capabilities =
        confinement::capabilities().is_ok_and(|sets| sets.permitted.is_empty());
    let are_uniform = |ids: Ids| ids.real == ids.effective && ids.real == ids.saved;
    let has_uniform_ids =
        Ids::of_user().is_ok_and(are_uniform) && Ids::of_group().is_ok_and(are_uniform);
    !(has_no_capabilities && has_uniform_ids && yama_is_off())
}

/// See `child::capabilities` for when it does.
#[cold]
fn drops_before_exec(kept: CapabilitySet) -> bool {
    !confinement::capabilities().is_ok_and(|sets| {
        sets.permitted.contains(CapabilitySet::SETPCAP) || kept.contains(sets.permitted)
    })
}

/// Whether `fs.suid_dumpable` has its debugging value. Without `/proc` we take it not to.
#[cold]
fn id_changes_make_dumpable() -> bool {
    match first_byte(c"/proc/sys/fs/suid_dumpable") {
        Ok(digit) => digit == b'1',
        Err(errno) => !matches!(errno, Errno::NOENT | Errno::ACCESS),
    }
}

fn first_byte(path: &CStr) -> Result<u8, Errno> {
    let mut byte = [0];
    let file = openat(CWD, path, OFlags::CLOEXEC, Mode::empty())?;
    read(file, &mut byte)?;
    Ok(byte[0])
}
