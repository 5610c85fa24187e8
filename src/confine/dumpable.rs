//! Whether a child whose credentials change may run in the caller's memory.
//!
//! Memory can be read by whoever may trace any process that runs in it. The kernel allows tracing if two things hold:
//!
//! 1. The tracer has the target's ids and all of its permitted capabilities, and no security module objects. Or the tracer
//!    has `CAP_SYS_PTRACE` in the target's user namespace, as all processes of that namespace's owner do.
//! 2. The memory is *dumpable*. Or the tracer has `CAP_SYS_PTRACE` in the user namespace in which the memory was made.
//!
//! The second is the same for child and caller, so a caller that is not dumpable is safe whatever the child becomes, unless
//! `fs.suid_dumpable` is 1. For any other, a child that eases the first gets a copy, and makes that not dumpable. Such a child:
//!
//! - changes its ids. The kernel then sets the dumpable flag to `fs.suid_dumpable`, and in shared memory that is the caller's flag.
//!   Raising it again would be a race with the child's new owner.
//! - drops capabilities before exec, so that root without them could trace it.
//! - joins a user namespace, whose root could trace it.
//! - makes a user namespace, in which any process of the caller's user could trace it, unless those can trace the caller anyway.
//!   One with another group id cannot, but a copy for its sake would deny ordinary users a fast spawn there.
//!
//! Landlock, seccomp and the other namespaces let nobody in.

use core::ffi::CStr;
use core::sync::atomic::{AtomicBool, AtomicU32, Ordering};

use rustix::fs::{Access, CWD, access, openat};
use rustix::io::read;

use crate::sys::process::{self, Ids};
use crate::sys::{confinement, fork};
use crate::{CapabilitySet, Errno, Mode, Namespaces, OFlags, SpawnAttr};

const NOT_DUMPABLE: u32 = 0;
const DUMPABLE: u32 = 1;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Precaution {
    #[default]
    None,
    /// The flag may become "dumps for root only", which permits no tracing, and is to be cleared.
    ClearFlag,
    /// The copy's flag is cleared too, since it has the caller's secrets.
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
        } else if process::dumpable() == Ok(NOT_DUMPABLE) {
            Self::ClearFlag
        } else {
            Self::None
        }
    }
}

/// From then on, a process that is seen not to be dumpable may be about to become so again.
static WAS_CLEARED: AtomicBool = AtomicBool::new(false);

/// False only if the caller's memory is not dumpable, and will stay so.
pub(crate) fn may_be_dumpable() -> bool {
    matches!(process::dumpable(), Ok(DUMPABLE) | Err(_)) || WAS_CLEARED.load(Ordering::SeqCst)
}

/// While one of these exists the caller is not dumpable, and so neither is a child that it clones. That child must have a copy
/// of memory, or have left ours, by the time of the drop.
///
/// Signals are blocked meanwhile, as a handler that spawned would wait for its own thread's lock.
pub(crate) struct NotDumpable {
    ids: Result<[Ids; 2], Errno>,
}

/// How many of those exist, and whether the last one is to make the caller dumpable again.
static COUNT: AtomicU32 = AtomicU32::new(0);
static IS_TO_RESTORE: AtomicBool = AtomicBool::new(false);

impl NotDumpable {
    pub(crate) fn if_needed(is_needed: bool) -> Result<Option<Self>, Errno> {
        if !is_needed {
            return Ok(None);
        }
        let _lock = Lock::new();
        let ids = Ok(all_ids()?);
        if process::dumpable()? == DUMPABLE {
            WAS_CLEARED.store(true, Ordering::SeqCst);
            process::set_dumpable(false)?;
            IS_TO_RESTORE.store(true, Ordering::Relaxed);
        }
        COUNT.fetch_add(1, Ordering::Relaxed);
        Ok(Some(Self { ids }))
    }
}

impl Drop for NotDumpable {
    #[cold]
    fn drop(&mut self) {
        let _lock = Lock::new();
        // libc's `setuid` in another thread can reach this one during libc's `fork`, and the kernel then clears the flag for good.
        if all_ids() != self.ids {
            IS_TO_RESTORE.store(false, Ordering::Relaxed);
        }
        if COUNT.fetch_sub(1, Ordering::Relaxed) == 1
            && IS_TO_RESTORE.swap(false, Ordering::Relaxed)
        {
            let _ = process::set_dumpable(true);
        }
    }
}

fn all_ids() -> Result<[Ids; 2], Errno> {
    Ok([Ids::of_user()?, Ids::of_group()?])
}

/// Guards the count and the flag. It is held for a few system calls, none of which can block.
struct Lock;

/// The key of the process whose thread holds the lock. In a fork that thread does not exist.
static HOLDER: AtomicU32 = AtomicU32::new(0);

impl Lock {
    #[cold]
    fn new() -> Self {
        static COUNTED_FOR: AtomicU32 = AtomicU32::new(0);
        let us = fork::process_key();
        while HOLDER.swap(us, Ordering::Acquire) == us {
            let _ = process::sleep(50_000);
        }
        if COUNTED_FOR.swap(us, Ordering::Relaxed) != us {
            COUNT.store(0, Ordering::Relaxed);
            IS_TO_RESTORE.store(false, Ordering::Relaxed);
        }
        Self
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        HOLDER.store(0, Ordering::Release);
    }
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

/// See `capabilities` for when it does.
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
