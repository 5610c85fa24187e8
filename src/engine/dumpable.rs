//! Whether a child whose credentials change may run in the caller's memory.
//!
//! Memory that is marked *dumpable* can be read by whoever may trace any process that runs in it.
//! When a process's ids change, the kernel sets the mark to `fs.suid_dumpable`, and in shared memory
//! that is the caller's mark. Raising it again would let the child's new owner trace the caller if
//! the timing were wrong, so we only ever lower it.

use rustix::fs::{CWD, openat};
use rustix::io::read;
use rustix::process::{DumpableBehavior, dumpable_behavior, getegid, geteuid, getgid, getuid};

use crate::sys::process;
use crate::{Errno, Mode, OFlags, SpawnAttr};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Precaution {
    None,
    /// The mark may become "dumps for root only", which permits no tracing, and is to be cleared.
    ClearMark,
    CopyMemory,
}

impl Precaution {
    pub(super) fn for_child(attr: &SpawnAttr<'_>) -> Self {
        if !changes_ids(attr) {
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
    let uid = attr
        .uid
        .or_else(|| attr.reset_ids.then(|| getuid().as_raw()));
    let gid = attr
        .gid
        .or_else(|| attr.reset_ids.then(|| getgid().as_raw()));
    uid.is_some_and(|id| id != geteuid().as_raw() || process::filesystem_uid() != Ok(id))
        || gid.is_some_and(|id| id != getegid().as_raw() || process::filesystem_gid() != Ok(id))
}

/// Whether `fs.suid_dumpable` has its debugging value. Without `/proc` we take it not to.
fn id_changes_make_dumpable() -> bool {
    let (path, flags) = (c"/proc/sys/fs/suid_dumpable", OFlags::CLOEXEC);
    let mut digit = [0];
    match openat(CWD, path, flags, Mode::empty()) {
        Ok(file) => read(file, &mut digit).is_err() || digit == *b"1",
        Err(errno) => !matches!(errno, Errno::NOENT | Errno::ACCESS),
    }
}
