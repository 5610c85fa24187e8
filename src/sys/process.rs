//! Calls on the calling process: groups, limits, scheduling, ids, exec and exit.

use core::ffi::{CStr, c_char, c_int, c_ulong};
use core::sync::atomic::AtomicU32;

use linux_raw_sys::general as kernel;
use linux_raw_sys::prctl::{
    PR_GET_DUMPABLE, PR_GET_NO_NEW_PRIVS, PR_SET_CHILD_SUBREAPER, PR_SET_DUMPABLE,
    PR_SET_NO_NEW_PRIVS, PR_SET_PDEATHSIG,
};

use super::{call, input, output, parse_number};
use crate::{Errno, Limit, RawFd, Resource, SchedPolicy, Signal};

/// On 32-bit architectures the calls with the plain names have 16-bit ids.
mod id_calls {
    #[cfg(target_pointer_width = "64")]
    pub(super) use linux_raw_sys::general::{
        __NR_getresgid as GETRESGID, __NR_getresuid as GETRESUID, __NR_setfsgid as SETFSGID,
        __NR_setfsuid as SETFSUID, __NR_setgid as SETGID, __NR_setgroups as SETGROUPS,
        __NR_setresgid as SETRESGID, __NR_setresuid as SETRESUID, __NR_setuid as SETUID,
    };
    #[cfg(target_pointer_width = "32")]
    pub(super) use linux_raw_sys::general::{
        __NR_getresgid32 as GETRESGID, __NR_getresuid32 as GETRESUID, __NR_setfsgid32 as SETFSGID,
        __NR_setfsuid32 as SETFSUID, __NR_setgid32 as SETGID, __NR_setgroups32 as SETGROUPS,
        __NR_setresgid32 as SETRESGID, __NR_setresuid32 as SETRESUID, __NR_setuid32 as SETUID,
    };
}

/// The id that stands for "leave this one".
pub(crate) const UNCHANGED: u32 = u32::MAX;
/// The process id that stands for the calling thread.
const SELF: usize = 0;

plain_calls! {
    fn id() -> i32 = kernel::__NR_getpid[];
    /// The parent's id, or 0 if it is outside this process's pid namespace.
    fn parent_id() -> i32 = kernel::__NR_getppid[];
    /// The process group of `pid`, or for 0 of the caller. It is 0 if it is outside the caller's pid namespace.
    fn group_id(pid: i32) -> i32 = kernel::__NR_getpgid[pid];
    /// The same for the session.
    fn session_id(pid: i32) -> i32 = kernel::__NR_getsid[pid];
    fn setsid() = kernel::__NR_setsid[];
    fn setpgid(pid: i32, pgid: i32) = kernel::__NR_setpgid[pid, pgid];
    fn set_nice(nice: i32) = kernel::__NR_setpriority[kernel::PRIO_PROCESS, SELF, nice];
    fn set_umask(mask: u32) -> u32 = kernel::__NR_umask[mask];
    fn set_gid(gid: u32) = id_calls::SETGID[gid];
    fn set_uid(uid: u32) = id_calls::SETUID[uid];
    fn setresgid(real: u32, effective: u32, saved: u32) = id_calls::SETRESGID[real, effective, saved];
    fn setresuid(real: u32, effective: u32, saved: u32) = id_calls::SETRESUID[real, effective, saved];
    fn set_groups(groups: &[u32]) = id_calls::SETGROUPS[groups.len(), input(groups)];
    fn set_limit(limit: &Limit) = kernel::__NR_prlimit64[SELF, limit.resource, input(&[limit.soft, limit.hard])];
    fn chroot(path: &CStr) = kernel::__NR_chroot[input(path)];
    fn chdir(path: &CStr) = kernel::__NR_chdir[input(path)];
    /// Sleeps for less than a second. For this call a `timespec` is two words on any architecture.
    fn sleep(nanoseconds: u32) = kernel::__NR_clock_nanosleep[kernel::CLOCK_MONOTONIC, 0, input(&[0, nanoseconds as c_ulong])];
    /// Wakes a thread that waits on this futex.
    fn wake(word: &AtomicU32) = kernel::__NR_futex[input(word), kernel::FUTEX_WAKE, 1];
    fn set_parent_death_signal(signal: Signal) = kernel::__NR_prctl[PR_SET_PDEATHSIG, signal.as_raw()];
    fn become_subreaper() = kernel::__NR_prctl[PR_SET_CHILD_SUBREAPER, 1];
    fn set_no_new_privs() = kernel::__NR_prctl[PR_SET_NO_NEW_PRIVS, 1];
    fn has_no_new_privs() -> u32 = kernel::__NR_prctl[PR_GET_NO_NEW_PRIVS];
    fn dumpable() -> u32 = kernel::__NR_prctl[PR_GET_DUMPABLE];
    fn set_dumpable(is_dumpable: bool) = kernel::__NR_prctl[PR_SET_DUMPABLE, is_dumpable];
}

/// The first two numbers of the kernel's release. rustix's `uname` does not expect a filter's refusal.
pub(crate) fn kernel_version() -> Result<(u32, u32), Errno> {
    let mut names = [[0_u8; 65]; 6];
    // SAFETY: the kernel writes one `new_utsname`, which is these six strings.
    unsafe { call(kernel::__NR_uname, [output(&mut names)]) }?;
    let [_, _, release, ..] = &names;
    let mut after_dot = release.iter();
    after_dot.find(|&&byte| byte == b'.');
    let version = parse_number(release).zip(parse_number(after_dot.as_slice()));
    version.ok_or(Errno::INVAL)
}

pub(crate) fn limit(resource: Resource) -> Result<Limit, Errno> {
    let mut limit = [0_u64; 2];
    let args = [SELF, resource as usize, 0, output(&mut limit)];
    // SAFETY: the kernel writes one `rlimit64`, which is these two numbers.
    unsafe { call(kernel::__NR_prlimit64, args) }?;
    Ok(Limit {
        resource,
        soft: limit[0],
        hard: limit[1],
    })
}

/// Sets the priority, and the policy if there is one.
pub(crate) fn set_scheduler(policy: Option<SchedPolicy>, priority: c_int) -> Result<(), Errno> {
    // The kernel's `sched_param` is this one int.
    let param = input(&priority);
    let (number, args) = match policy {
        Some(it) => (kernel::__NR_sched_setscheduler, [SELF, it as usize, param]),
        None => (kernel::__NR_sched_setparam, [SELF, param, 0]),
    };
    // SAFETY: the kernel only reads `priority`.
    unsafe { call(number, args) }.map(drop)
}

#[inline(never)] // Keeps the mask off the stack of the ordinary path.
pub(crate) fn set_affinity(cpus: &[usize]) -> Result<(), Errno> {
    // No kernel can be built for more, and it passes over CPUs that do not exist.
    const MOST_CPUS: usize = 8192;
    const BITS: usize = c_ulong::BITS as usize;
    let mut mask: [c_ulong; MOST_CPUS / BITS] = [0; MOST_CPUS / BITS];
    for cpu in cpus {
        if let Some(word) = mask.get_mut(cpu / BITS) {
            *word |= 1 << (cpu % BITS);
        }
    }
    let args = [SELF, size_of_val(&mask), input(&mask)];
    // SAFETY: the kernel only reads `mask`, to the size given.
    unsafe { call(kernel::__NR_sched_setaffinity, args) }.map(drop)
}

/// A thread's user ids, or its group ids.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Ids {
    pub(crate) real: u32,
    pub(crate) effective: u32,
    pub(crate) saved: u32,
    /// Filters often refuse the call that tells this one.
    pub(crate) filesystem: Option<u32>,
}

impl Ids {
    pub(crate) fn of_user() -> Result<Self, Errno> {
        Self::read(id_calls::GETRESUID, id_calls::SETFSUID)
    }

    pub(crate) fn of_group() -> Result<Self, Errno> {
        Self::read(id_calls::GETRESGID, id_calls::SETFSGID)
    }

    fn read(get_each: u32, set_filesystem: u32) -> Result<Self, Errno> {
        let mut ids = [0_u32; 3];
        let [real, effective, saved] = &mut ids;
        // SAFETY: the kernel writes one id to each place.
        unsafe { call(get_each, [output(real), output(effective), output(saved)]) }?;
        // SAFETY: no memory is passed. Setting an invalid id is the only way to ask.
        let filesystem = unsafe { call(set_filesystem, [UNCHANGED as usize]) };
        let [real, effective, saved] = ids;
        Ok(Self {
            real,
            effective,
            saved,
            filesystem: filesystem.ok().map(|id| id as u32),
        })
    }

    pub(crate) const fn all(id: u32) -> Self {
        Self {
            real: id,
            effective: id,
            saved: id,
            filesystem: Some(id),
        }
    }

    pub(crate) fn are_equal(self) -> bool {
        self == Self::all(self.real)
    }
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

/// The standard's exit status for a child that never reached its program.
pub(crate) const NEVER_RAN: c_int = 127;

/// Ends the calling process at once.
pub(crate) fn exit(status: c_int) -> ! {
    for number in [kernel::__NR_exit_group, kernel::__NR_exit] {
        // SAFETY: no memory is passed.
        let _ = unsafe { super::call_once(number, [status as usize]) };
    }
    // A seccomp filter has refused both.
    super::arch::trap()
}
