//! `clone3` and `clone`, behind one description of the new process.

use core::ptr::NonNull;
use core::sync::atomic::{AtomicI32, AtomicU32};

use linux_raw_sys::general::{
    __NR_clone, __NR_clone3, CLONE_FILES, CLONE_FS, CLONE_PARENT_SETTID, CLONE_PIDFD,
    CLONE_SIGHAND, CLONE_THREAD, CLONE_VM, clone_args,
};

use super::{arch, call, decode, input, persist};
use crate::{Errno, Pid, RawFd};

/// A process to create.
pub(crate) struct NewProcess<'a> {
    pub(crate) flags: u64,
    /// What the parent gets when the child ends, or 0 for nothing.
    pub(crate) exit_signal: u32,
    pub(crate) stack: NonNull<[u8]>,
    /// Receives the pidfd under `CLONE_PIDFD`.
    pub(crate) pidfd: &'a AtomicI32,
    /// Receives the id, and stands for `CLONE_PARENT_SETTID`.
    pub(crate) parent_tid: Option<&'a AtomicI32>,
    /// Is zeroed under `CLONE_CHILD_CLEARTID`, when the child lets go of the memory.
    pub(crate) child_tid: &'a AtomicU32,
    /// Counts under `CLONE_INTO_CGROUP`.
    pub(crate) cgroup: RawFd,
    pub(crate) start: arch::Start,
}

impl NewProcess<'_> {
    /// Calls `clone3` if that is needed. `clone` has room for only the low 32 flags, and for only one of the pidfd and the id.
    ///
    /// # Safety
    ///
    /// The stack ends on a multiple of 16 and is the child's alone. It must be sound to call
    /// the function of `start` under these flags. The stack, `child_tid` and all that it uses stay
    /// valid until the child has executed a program or ended.
    pub(crate) unsafe fn clone(&self) -> Result<Pid, Errno> {
        let flags = self.flags | self.parent_tid.map_or(0, |_| CLONE_PARENT_SETTID.into());
        let args = clone_args {
            flags,
            pidfd: input(self.pidfd) as u64,
            child_tid: input(self.child_tid) as u64,
            parent_tid: self.parent_tid.map_or(0, input) as u64,
            exit_signal: self.exit_signal.into(),
            stack: self.stack.as_ptr().expose_provenance() as u64,
            stack_size: self.stack.len() as u64,
            tls: 0,
            set_tid: 0,
            set_tid_size: 0,
            cgroup: self.cgroup as u64,
        };
        let top = (args.stack as usize).wrapping_add(self.stack.len());
        let word = input(self.parent_tid.unwrap_or(self.pidfd));
        let child_tid = input(self.child_tid);
        let wants_both = self.parent_tid.is_some() && flags & u64::from(CLONE_PIDFD) != 0;
        let short_flags = u32::try_from(flags).ok().filter(|_| !wants_both);
        let (number, args) = match short_flags.map(|flags| flags | self.exit_signal) {
            None => (__NR_clone3, [input(&args), size_of_val(&args), 0, 0, 0]),
            Some(flags) if arch::CLONE_TAKES_TLS_FIRST => {
                (__NR_clone, [flags as usize, top, word, 0, child_tid])
            }
            Some(flags) => (__NR_clone, [flags as usize, top, word, child_tid, 0]),
        };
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
