//! `clone3` and `clone`, behind one description of the new process.

use core::ptr::NonNull;
use core::sync::atomic::{AtomicI32, AtomicU32};

use linux_raw_sys::general::{
    __NR_clone, __NR_clone3, CLONE_FILES, CLONE_FS, CLONE_SIGHAND, CLONE_THREAD, CLONE_VM,
    clone_args,
};

use super::{arch, call, decode, input, persist};
use crate::{Errno, Pid, RawFd};

/// A process to create.
pub(crate) struct NewProcess<'a> {
    pub(crate) flags: u64,
    /// What the parent gets when the child ends, or 0 for nothing.
    pub(crate) exit_signal: u32,
    pub(crate) stack: NonNull<[u8]>,
    /// Receives the pidfd under `CLONE_PIDFD`. With the older call it receives the id under `CLONE_PARENT_SETTID`.
    pub(crate) pidfd: &'a AtomicI32,
    /// Is zeroed under `CLONE_CHILD_CLEARTID`, when the child lets go of the memory.
    pub(crate) child_tid: &'a AtomicU32,
    /// Counts under `CLONE_INTO_CGROUP`.
    pub(crate) cgroup: RawFd,
    pub(crate) start: arch::Start,
}

impl NewProcess<'_> {
    /// # Safety
    ///
    /// The stack ends on a multiple of 16 and is the child's alone. It must be sound to call
    /// the function of `start` under these flags. The stack, `child_tid` and all that it uses stay
    /// valid until the child has executed a program or ended.
    pub(crate) unsafe fn clone3(&self) -> Result<Pid, Errno> {
        let args = clone_args {
            flags: self.flags,
            pidfd: input(self.pidfd) as u64,
            child_tid: input(self.child_tid) as u64,
            parent_tid: 0,
            exit_signal: self.exit_signal.into(),
            stack: self.stack.as_ptr().expose_provenance() as u64,
            stack_size: self.stack.len() as u64,
            tls: 0,
            set_tid: 0,
            set_tid_size: 0,
            cgroup: self.cgroup as u64,
        };
        // SAFETY: the caller's promise.
        unsafe { self.call(__NR_clone3, [input(&args), size_of_val(&args), 0, 0, 0]) }
    }

    /// The older call, which has room for the low 32 flags only.
    ///
    /// # Safety
    ///
    /// As [`clone3`](Self::clone3).
    pub(crate) unsafe fn legacy_clone(&self) -> Result<Pid, Errno> {
        let flags = u32::try_from(self.flags).map_err(|_| Errno::INVAL)? | self.exit_signal;
        let bottom = self.stack.as_ptr().expose_provenance();
        let top = bottom.wrapping_add(self.stack.len());
        let (pidfd, child_tid) = (input(self.pidfd), input(self.child_tid));
        let args = if arch::CLONE_TAKES_TLS_FIRST {
            [flags as usize, top, pidfd, 0, child_tid]
        } else {
            [flags as usize, top, pidfd, child_tid, 0]
        };
        // SAFETY: the caller's promise.
        unsafe { self.call(__NR_clone, args) }
    }

    /// # Safety
    ///
    /// As [`clone3`](Self::clone3), with `args` describing `self`.
    unsafe fn call(&self, number: u32, args: [usize; 5]) -> Result<Pid, Errno> {
        // SAFETY: the caller's promise.
        let pid = persist(|| decode(unsafe { arch::clone(number, args, self.start) }))?;
        Pid::from_raw(pid as i32).ok_or(Errno::SRCH)
    }
}

/// Whether the calling thread's children start in another pid namespace than its own, if the kernel tells.
///
/// Such a thread can make no threads (`EINVAL`). So this asks for a thread with the id 1, which can never be had.
pub(crate) fn has_other_namespace_for_children() -> Option<bool> {
    let id = 1_i32;
    let args = clone_args {
        flags: (CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD).into(),
        set_tid: input(&id) as u64,
        set_tid_size: 1,
        // SAFETY: the fields are integers.
        ..unsafe { core::mem::zeroed() }
    };
    // SAFETY: the kernel only reads. The call fails, as a namespace has its process 1 for as long as we live in it.
    match unsafe { call(__NR_clone3, [input(&args), size_of_val(&args)]) } {
        Err(Errno::INVAL) => Some(true),
        Err(Errno::EXIST) => Some(false),
        _ => None,
    }
}
