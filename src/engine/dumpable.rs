//! Whether a child whose credentials change may run in the caller's memory.
//!
//! Memory that is marked *dumpable* can be read by whoever may trace any process that runs in it, so
//! a child that is easier to trace than the caller must not run there. Also, when a process's ids
//! change, the kernel sets the mark to `fs.suid_dumpable`, and in shared memory that is the caller's
//! mark. Raising it again would let the child's new owner trace the caller if the timing were wrong,
//! so we only ever lower it.

use core::ffi::CStr;

use rustix::fs::{Access, CWD, access, openat};
use rustix::io::read;
use rustix::process::{DumpableBehavior, dumpable_behavior, getegid, geteuid, getgid, getuid};

use crate::sys::{confinement, process};
use crate::{CapabilitySet, Errno, Mode, Namespaces, OFlags, SpawnAttr};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Precaution {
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
            return Self::None;
        }
        match dumpable_behavior() {
            Ok(DumpableBehavior::Dumpable) | Err(_) => Self::CopyMemory,
            Ok(_) if id_changes_make_dumpable() => Self::CopyMemory,
            Ok(DumpableBehavior::NotDumpable) => Self::ClearMark,
            Ok(DumpableBehavior::DumpableReadableOnlyByRoot) => Self::None,
        }
    }
}

fn changes_ids(attr: &SpawnAttr<'_>) -> bool {
    let (uid, gid) = if attr.creates(Namespaces::USER) {
        // The only ids to be had there are the caller's, under other numbers.
        let uid = attr.uid.map(|_| geteuid().as_raw());
        (uid, attr.gid.map(|_| getegid().as_raw()))
    } else {
        (attr.uid, attr.gid)
    };
    let uid = uid.or_else(|| attr.reset_ids.then(|| getuid().as_raw()));
    let gid = gid.or_else(|| attr.reset_ids.then(|| getgid().as_raw()));
    uid.is_some_and(|id| id != geteuid().as_raw() || process::filesystem_uid() != Ok(id))
        || gid.is_some_and(|id| id != getegid().as_raw() || process::filesystem_gid() != Ok(id))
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
    !(has_no_capabilities && process::has_uniform_ids() && yama_is_off())
}

/// See `child::capabilities` for when it does.
#[cold]
fn drops_before_exec(kept: CapabilitySet) -> bool {
    !confinement::capabilities().is_ok_and(|sets| {
        sets.effective.contains(CapabilitySet::SETPCAP) || kept.contains(sets.permitted)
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
