//! Whether a child that is cloned with `CLONE_VM` really shares the caller's memory.
//!
//! qemu-user and valgrind take that flag and fork all the same, and survive neither `CLONE_FILES` nor a concurrent child. So those
//! two are used only once a child has been seen to share memory. A first spawn that must know beforehand asks a *probe*, a child
//! that only exits.

#![allow(unsafe_code)]

use core::ffi::c_void;
use core::sync::atomic::{AtomicU8, Ordering};

use linux_raw_sys::general::{__WALL, CLONE_VFORK, CLONE_VM};
use rustix::io::retry_on_intr;
use rustix::process::{WaitOptions, waitpid};

use crate::confine::{NotDumpable, PidNamespace};
use crate::engine::SharedStatus;
use crate::sys::block::{Block, POOLED_SIZE};
use crate::sys::clone::NewProcess;
use crate::sys::process;
use crate::sys::signal::Blocked;
use crate::{Errno, SignalSet};

const UNKNOWN: u8 = 0;
const KERNEL: u8 = 1;
const EMULATOR: u8 = 2;

static HOST: AtomicU8 = AtomicU8::new(UNKNOWN);

/// Notes that a child's write to our memory was seen.
pub(super) fn rule_out() {
    if !is_ruled_out() {
        HOST.store(KERNEL, Ordering::Relaxed);
    }
}

pub(super) fn is_ruled_out() -> bool {
    HOST.load(Ordering::Relaxed) == KERNEL
}

pub(super) fn is_detected() -> bool {
    HOST.load(Ordering::Relaxed) == EMULATOR
}

/// Whether memory is seen to be shared. If no spawn has shown that yet, a probe does, and the error is the probe's.
pub(crate) fn is_memory_shared() -> Result<bool, Errno> {
    probe_unless_known(true)?;
    Ok(is_ruled_out())
}

/// For a caller that can do without the answer, and so need take no risk for it.
pub(super) fn probe_if_harmless() {
    let _ = probe_unless_known(false);
}

fn probe_unless_known(is_needed: bool) -> Result<(), Errno> {
    if HOST.load(Ordering::Relaxed) != UNKNOWN {
        return Ok(());
    }
    match PidNamespace::for_children() {
        // A pid namespace closes when its first process ends, so that must not be the probe.
        PidNamespace::Empty | PidNamespace::Other => Ok(()),
        PidNamespace::Unknown if !is_needed => Ok(()),
        namespace => probe(namespace),
    }
}

#[cold]
fn probe(namespace: PidNamespace) -> Result<(), Errno> {
    unsafe extern "C" fn mark_and_exit(status: *const c_void) -> ! {
        // SAFETY: this is the status below, whose owner is suspended.
        unsafe { &*status.cast::<SharedStatus>() }.mark_running();
        process::exit(0)
    }

    let stack = Block::new(POOLED_SIZE)?;
    let status = SharedStatus::new();
    let child = NewProcess {
        flags: (CLONE_VM | CLONE_VFORK).into(),
        // Without one, the caller's `SIGCHLD` handler and its `wait` never learn of this child.
        exit_signal: 0,
        stack: stack.memory(),
        pidfd: &status.pidfd,
        parent_tid: None,
        child_tid: &status.tid,
        cgroup: 0,
        start: (mark_and_exit, (&raw const status).cast()),
    };
    let wait_for = |pid| waitpid(Some(pid), WaitOptions::from_bits_retain(__WALL));
    let _blocked = Blocked::new(SignalSet::full())?;
    let _not_dumpable = NotDumpable::if_needed(namespace.has_strangers())?;
    // SAFETY: the stack is unused, no handler can run on it, and we sleep until the child has ended.
    let has_exited = match unsafe { child.clone() } {
        // qemu-user makes no process without an exit signal.
        Err(Errno::INVAL) => true,
        Err(errno) => return Err(errno),
        // We wake a moment before the child lets go of our memory.
        Ok(pid) => matches!(retry_on_intr(|| wait_for(pid)), Ok(Some((_, end))) if end.exited()),
    };
    if status.is_marked() {
        rule_out();
    } else if has_exited {
        HOST.store(EMULATOR, Ordering::Relaxed);
    }
    Ok(())
}
