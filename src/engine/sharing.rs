//! Whether a child that is cloned with `CLONE_VM` really shares the caller's memory.
//!
//! Emulators take that flag and fork all the same, and survive neither `CLONE_FILES` nor a concurrent child. So those two are
//! used only once a child has been seen to share memory. A first spawn that must know beforehand asks a *probe*, a child that
//! only exits.

#![allow(unsafe_code)]

use core::ffi::c_void;
use core::sync::atomic::{AtomicU8, Ordering};

use linux_raw_sys::general::{__WALL, CLONE_VFORK, CLONE_VM};
use rustix::io::retry_on_intr;
use rustix::process::{WaitOptions, waitpid};

use super::block::{Block, POOLED_SIZE};
use super::context::CloneWords;
use super::destination::Destination;
use super::dumpable::clone_with_care;
use super::report::Mailbox;
use crate::sys::clone::NewProcess;
use crate::sys::{process, signal};
use crate::{Errno, SignalSet};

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

/// Whether memory is really shared. If no spawn has shown that yet, a probe child does.
pub(super) fn works() -> bool {
    find_out_if(|destination| !matches!(destination, Destination::Empty | Destination::Other));
    is_known_to_work()
}

/// Whether the caller outlives a child that crashes in its memory. Before Linux 5.16, a signal that
/// dumps core killed every process in the memory, whatever the limit on core files.
#[cold]
pub(super) fn survives_a_crash() -> bool {
    process::kernel_version().is_ok_and(|version| version >= (5, 16))
}

/// For a caller that can do without the answer, and so need take no risk for it.
pub(super) fn find_out_if_safe() {
    find_out_if(|destination| {
        matches!(
            destination,
            Destination::Own | Destination::OfOurChild | Destination::Occupied
        )
    });
}

/// A pid namespace closes when its first process ends, so that must not be the probe.
fn find_out_if(may_try: impl FnOnce(Destination) -> bool) {
    if SHARING.load(Ordering::Relaxed) != UNKNOWN {
        return;
    }
    let destination = Destination::find();
    if may_try(destination) {
        if let Ok(state @ (WORKS | IS_PRETENDED)) = probe(destination) {
            SHARING.store(state, Ordering::Relaxed);
        }
    }
}

#[cold]
fn probe(destination: Destination) -> Result<u8, Errno> {
    unsafe extern "C" fn mark_and_exit(mailbox: *const c_void) -> ! {
        // SAFETY: this is the mailbox below, whose owner is suspended.
        unsafe { &*mailbox.cast::<Mailbox>() }.mark_running();
        process::exit(0)
    }

    let (stack, mailbox, words) = (Block::new(POOLED_SIZE)?, Mailbox::new(), CloneWords::new());
    let child = NewProcess {
        flags: (CLONE_VM | CLONE_VFORK).into(),
        // Without one, the caller's `SIGCHLD` handler and its `wait` never learn of this child.
        exit_signal: 0,
        stack: stack.memory(),
        pidfd: &words.pidfd,
        child_tid: &words.tid,
        cgroup: 0,
        start: (mark_and_exit, (&raw const mailbox).cast()),
    };
    let mask = signal::block(SignalSet::full())?;
    let waited = clone_with_care(destination.has_strangers(), || {
        // SAFETY: the stack is unused, no handler can run on it, and we sleep until the child has ended.
        let pid = unsafe { child.legacy_clone() }?;
        // We wake a moment before the child lets go of our memory.
        let options = WaitOptions::from_bits_retain(__WALL);
        Ok(retry_on_intr(|| waitpid(Some(pid), options)))
    });
    let _ = signal::set_mask(mask);
    let status = match waited? {
        // qemu-user makes no process without an exit signal.
        Err(Errno::INVAL) => return Ok(IS_PRETENDED),
        status => status?,
    };
    Ok(match status {
        _ if mailbox.is_marked() => WORKS,
        Ok(Some((_, status))) if status.exited() => IS_PRETENDED,
        _ => UNKNOWN,
    })
}
