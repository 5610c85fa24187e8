//! Calls on the calling process: groups, limits, scheduling, ids, exec and exit.

use core::ffi::{CStr, c_char, c_int, c_ulong};

use linux_raw_sys::general as kernel;
use linux_raw_sys::prctl::{PR_SET_DUMPABLE, PR_SET_NO_NEW_PRIVS, PR_SET_PDEATHSIG};

use super::{call, input};
use crate::{Errno, RawFd, Resource, SchedPolicy, Signal};

/// On 32-bit architectures the calls with the plain names have 16-bit ids.
mod id_calls {
    #[cfg(target_pointer_width = "64")]
    pub(super) use linux_raw_sys::general::{
        __NR_setfsgid as SETFSGID, __NR_setfsuid as SETFSUID, __NR_setgid as SETGID,
        __NR_setgroups as SETGROUPS, __NR_setresgid as SETRESGID, __NR_setresuid as SETRESUID,
        __NR_setuid as SETUID,
    };
    #[cfg(target_pointer_width = "32")]
    pub(super) use linux_raw_sys::general::{
        __NR_setfsgid32 as SETFSGID, __NR_setfsuid32 as SETFSUID, __NR_setgid32 as SETGID,
        __NR_setgroups32 as SETGROUPS, __NR_setresgid32 as SETRESGID,
        __NR_setresuid32 as SETRESUID, __NR_setuid32 as SETUID,
    };
}

/// The id that stands for "leave this one".
const UNCHANGED: usize = u32::MAX as usize;
/// The process id that stands for the calling thread.
const SELF: usize = 0;

pub(crate) fn id() -> Result<i32, Errno> {
    // SAFETY: no memory is passed.
    unsafe { call(kernel::__NR_getpid, []) }.map(|pid| pid as i32)
}

/// The parent's id, or 0 if it is outside this process's pid namespace.
pub(crate) fn parent_id() -> Result<i32, Errno> {
    // SAFETY: no memory is passed.
    unsafe { call(kernel::__NR_getppid, []) }.map(|pid| pid as i32)
}

/// The process group of `pid`, or for 0 of the caller. It is 0 if it is outside the caller's pid namespace.
pub(crate) fn group_id(pid: i32) -> Result<i32, Errno> {
    // SAFETY: no memory is passed.
    unsafe { call(kernel::__NR_getpgid, [pid as usize]) }.map(|pgid| pgid as i32)
}

pub(crate) fn setsid() -> Result<(), Errno> {
    // SAFETY: no memory is passed.
    unsafe { call(kernel::__NR_setsid, []) }.map(drop)
}

pub(crate) fn setpgid(pid: i32, pgid: i32) -> Result<(), Errno> {
    // SAFETY: no memory is passed.
    unsafe { call(kernel::__NR_setpgid, [pid as usize, pgid as usize]) }.map(drop)
}

pub(crate) fn set_limit(resource: Resource, soft: u64, hard: u64) -> Result<(), Errno> {
    let limit = kernel::rlimit64 {
        rlim_cur: soft,
        rlim_max: hard,
    };
    let args = [SELF, resource as usize, input(&limit)];
    // SAFETY: the kernel only reads `limit`.
    unsafe { call(kernel::__NR_prlimit64, args) }.map(drop)
}

/// Sets the priority, and the policy if there is one.
pub(crate) fn set_scheduler(policy: Option<SchedPolicy>, priority: c_int) -> Result<(), Errno> {
    // The kernel's `sched_param` is this one int.
    let param = input(&priority);
    let (number, args) = match policy {
        Some(policy) => (
            kernel::__NR_sched_setscheduler,
            [SELF, policy as usize, param],
        ),
        None => (kernel::__NR_sched_setparam, [SELF, param, 0]),
    };
    // SAFETY: the kernel only reads `priority`.
    unsafe { call(number, args) }.map(drop)
}

pub(crate) fn set_nice(nice: i32) -> Result<(), Errno> {
    let args = [kernel::PRIO_PROCESS as usize, SELF, nice as usize];
    // SAFETY: no memory is passed.
    unsafe { call(kernel::__NR_setpriority, args) }.map(drop)
}

pub(crate) fn set_affinity(mask: &[c_ulong]) -> Result<(), Errno> {
    let args = [SELF, size_of_val(mask), input(mask)];
    // SAFETY: the kernel only reads `mask`, to the size given.
    unsafe { call(kernel::__NR_sched_setaffinity, args) }.map(drop)
}

pub(crate) fn chroot(path: &CStr) -> Result<(), Errno> {
    // SAFETY: the kernel only reads `path`.
    unsafe { call(kernel::__NR_chroot, [input(path)]) }.map(drop)
}

pub(crate) fn chdir(path: &CStr) -> Result<(), Errno> {
    // SAFETY: the kernel only reads `path`.
    unsafe { call(kernel::__NR_chdir, [input(path)]) }.map(drop)
}

pub(crate) fn set_umask(mask: u32) -> Result<(), Errno> {
    // SAFETY: no memory is passed.
    unsafe { call(kernel::__NR_umask, [mask as usize]) }.map(drop)
}

pub(crate) fn set_groups(groups: &[u32]) -> Result<(), Errno> {
    // SAFETY: the kernel only reads `groups`, to the count given.
    unsafe { call(id_calls::SETGROUPS, [groups.len(), input(groups)]) }.map(drop)
}

/// A new user or group id.
#[derive(Clone, Copy)]
pub(crate) struct NewId {
    pub(crate) id: u32,
    /// Whether the real and saved ids stay. If not, this is `setuid` or `setgid`.
    pub(crate) effective_only: bool,
}

pub(crate) fn set_gid(gid: NewId) -> Result<(), Errno> {
    set_id(gid, id_calls::SETGID, id_calls::SETRESGID)
}

pub(crate) fn set_uid(uid: NewId) -> Result<(), Errno> {
    set_id(uid, id_calls::SETUID, id_calls::SETRESUID)
}

fn set_id(new: NewId, set_all: u32, set_each: u32) -> Result<(), Errno> {
    let (number, args) = if new.effective_only {
        (set_each, [UNCHANGED, new.id as usize, UNCHANGED])
    } else {
        (set_all, [new.id as usize, 0, 0])
    };
    // SAFETY: no memory is passed.
    unsafe { call(number, args) }.map(drop)
}

/// The calling thread's file-system user id. Setting an invalid one is the only way to ask.
pub(crate) fn filesystem_uid() -> Result<u32, Errno> {
    // SAFETY: no memory is passed.
    unsafe { call(id_calls::SETFSUID, [UNCHANGED]) }.map(|id| id as u32)
}

/// As [`filesystem_uid`], for the group.
pub(crate) fn filesystem_gid() -> Result<u32, Errno> {
    // SAFETY: no memory is passed.
    unsafe { call(id_calls::SETFSGID, [UNCHANGED]) }.map(|id| id as u32)
}

pub(crate) fn set_parent_death_signal(signal: Signal) -> Result<(), Errno> {
    let args = [PR_SET_PDEATHSIG as usize, signal.as_raw() as usize];
    // SAFETY: no memory is passed.
    unsafe { call(kernel::__NR_prctl, args) }.map(drop)
}

pub(crate) fn set_no_new_privs() -> Result<(), Errno> {
    // SAFETY: no memory is passed.
    unsafe { call(kernel::__NR_prctl, [PR_SET_NO_NEW_PRIVS as usize, 1]) }.map(drop)
}

pub(crate) fn set_not_dumpable() -> Result<(), Errno> {
    // SAFETY: no memory is passed.
    unsafe { call(kernel::__NR_prctl, [PR_SET_DUMPABLE as usize, 0]) }.map(drop)
}

/// The file for [`exec`].
#[derive(Clone, Copy)]
pub(crate) enum Image<'a> {
    Path(&'a CStr),
    Open(RawFd),
}

/// Executes a program, or tells why not. The kernel answers a bad pointer with `EFAULT`.
pub(crate) fn exec(
    image: Image<'_>,
    argv: *const *const c_char,
    envp: *const *const c_char,
) -> Errno {
    let (argv, envp) = (argv.expose_provenance(), envp.expose_provenance());
    let (number, args) = match image {
        Image::Path(path) => (kernel::__NR_execve, [input(path), argv, envp, 0, 0]),
        Image::Open(fd) => {
            let flags = kernel::AT_EMPTY_PATH as usize;
            let args = [fd as usize, input(c""), argv, envp, flags];
            (kernel::__NR_execveat, args)
        }
    };
    // SAFETY: the kernel only reads; on success nothing of this program is left to be unsound.
    unsafe { call(number, args) }.err().unwrap_or(Errno::NOEXEC)
}

/// Ends the calling process at once.
pub(crate) fn exit(status: c_int) -> ! {
    loop {
        for number in [kernel::__NR_exit_group, kernel::__NR_exit] {
            // SAFETY: no memory is passed. Only a seccomp filter can make either call return.
            let _ = unsafe { call(number, [status as usize]) };
        }
    }
}
