//! Whether a child can share the caller's memory, and whether it may.

#![allow(unsafe_code)]

use core::ffi::c_void;
use core::sync::atomic::{AtomicU8, Ordering};

use linux_raw_sys::general::{__WALL, CLONE_VFORK, CLONE_VM};
use rustix::fs::{AtFlags, CWD, openat, readlinkat_raw, statat};
use rustix::io::{read, retry_on_intr};
use rustix::process::{
    DumpableBehavior, WaitOptions, dumpable_behavior, getegid, geteuid, waitpid,
};

use super::Ids;
use super::block::{Block, POOLED_SIZE};
use super::report::Mailbox;
use crate::sys::clone::NewProcess;
use crate::sys::process::{self, NewId};
use crate::sys::signal;
use crate::{Errno, Mode, OFlags, SignalSet};

const UNKNOWN: u8 = 0;
const WORKS: u8 = 1;
/// qemu-user and valgrind take `CLONE_VM` and fork all the same.
const IS_PRETENDED: u8 = 2;

static SHARING: AtomicU8 = AtomicU8::new(UNKNOWN);

/// Notes that a child's mark was seen.
pub(super) fn confirm() {
    if SHARING.load(Ordering::Relaxed) != WORKS {
        SHARING.store(WORKS, Ordering::Relaxed);
    }
}

pub(super) fn is_known_to_be_pretended() -> bool {
    SHARING.load(Ordering::Relaxed) == IS_PRETENDED
}

pub(super) fn is_known_to_work() -> bool {
    SHARING.load(Ordering::Relaxed) == WORKS
}

/// Whether memory is really shared. If no spawn has shown that yet, a throwaway child does.
pub(super) fn works() -> bool {
    find_out_if(|| children_have_a_first_process() != Some(false));
    is_known_to_work()
}

/// For a caller that can do without the answer, and so need take no risk for it.
pub(super) fn find_out_if_safe() {
    find_out_if(|| children_have_a_first_process() == Some(true));
}

fn find_out_if(may_try: impl FnOnce() -> bool) {
    if SHARING.load(Ordering::Relaxed) == UNKNOWN
        && may_try()
        && let Ok(state) = try_it()
    {
        SHARING.store(state, Ordering::Relaxed);
    }
}

/// A pid namespace closes when its first process ends, so that must not be a throwaway.
/// `None` if `/proc` does not tell.
fn children_have_a_first_process() -> Option<bool> {
    let link = c"/proc/thread-self/ns/pid_for_children";
    match readlinkat_raw(CWD, link, &mut [0_u8; 1]) {
        Ok(_) => Some(true),
        // Until then the link is there, and leads nowhere.
        Err(Errno::NOENT) if statat(CWD, link, AtFlags::SYMLINK_NOFOLLOW).is_ok() => Some(false),
        Err(_) => None,
    }
}

fn try_it() -> Result<u8, Errno> {
    unsafe extern "C" fn mark_and_exit(mailbox: *const c_void) -> ! {
        // SAFETY: this is the mailbox below, whose owner is suspended.
        unsafe { &*mailbox.cast::<Mailbox>() }.mark_running();
        process::exit(0)
    }

    let (stack, mailbox) = (Block::new(POOLED_SIZE)?, Mailbox::new());
    let child = NewProcess {
        flags: (CLONE_VM | CLONE_VFORK).into(),
        // Without one, the caller's `SIGCHLD` handler and its `wait` never learn of this child.
        exit_signal: 0,
        stack: stack.memory(),
        pidfd: &mailbox.pidfd,
        child_tid: &mailbox.occupied,
        cgroup: 0,
        entry: mark_and_exit,
        context: (&raw const mailbox).cast(),
    };
    let mask = signal::block(SignalSet::full())?;
    // SAFETY: the stack is unused, no handler can run on it, and we sleep until the child has ended.
    let cloned = unsafe { child.legacy_clone() };
    let _ = signal::set_mask(mask);
    let pid = match cloned {
        // qemu-user makes no process without an exit signal.
        Err(Errno::INVAL) => return Ok(IS_PRETENDED),
        pid => pid?,
    };
    let status = retry_on_intr(|| waitpid(Some(pid), WaitOptions::from_bits_retain(__WALL)));
    Ok(match status {
        _ if mailbox.is_marked() => WORKS,
        Ok(Some((_, status))) if status.exited() => IS_PRETENDED,
        _ => UNKNOWN,
    })
}

/// What a child's new ids mean for the memory that it runs in.
///
/// When a process's ids change, the kernel sets its memory's dumpable mark to `fs.suid_dumpable`.
/// In shared memory that is the caller's mark. Raising it again would let the child's new owner
/// trace the caller's memory if the timing were wrong, so we only ever lower it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum IdChange {
    Harmless,
    /// The mark may become "dumps for root only", which permits no tracing, and is to be cleared.
    NeedsMarkCleared,
    NeedsCopy,
}

impl IdChange {
    pub(super) fn of(ids: &Ids<'_>) -> Self {
        let changes_uid =
            |new: NewId| new.id != geteuid().as_raw() || process::filesystem_uid() != Ok(new.id);
        let changes_gid =
            |new: NewId| new.id != getegid().as_raw() || process::filesystem_gid() != Ok(new.id);
        if !ids.uid.is_some_and(changes_uid) && !ids.gid.is_some_and(changes_gid) {
            return Self::Harmless;
        }
        match dumpable_behavior() {
            Ok(DumpableBehavior::Dumpable) | Err(_) => Self::NeedsCopy,
            Ok(_) if id_changes_make_dumpable() => Self::NeedsCopy,
            Ok(DumpableBehavior::NotDumpable) => Self::NeedsMarkCleared,
            Ok(DumpableBehavior::DumpableReadableOnlyByRoot) => Self::Harmless,
        }
    }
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
