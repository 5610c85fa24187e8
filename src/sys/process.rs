//! Calls on the calling process: groups, limits, scheduling, ids, exec and exit.

use core::ffi::{CStr, c_char, c_int, c_ulong};
use core::sync::atomic::AtomicU32;

use linux_raw_sys::general as kernel;
use linux_raw_sys::prctl::{
    PR_GET_NO_NEW_PRIVS, PR_SET_CHILD_SUBREAPER, PR_SET_DUMPABLE, PR_SET_NO_NEW_PRIVS,
    PR_SET_PDEATHSIG,
};

use super::{call, input, output};
use crate::{Errno, Limit, RawFd, Resource, SchedPolicy, Signal};

/// On 32-bit architectures the calls with the plain names have 16-bit ids.
mod id_calls {
    #[cfg(target_pointer_width = "64")]
    pub(super) use linux_raw_sys::general::{
        __NR_getgid as GETGID, __NR_getresgid as GETRESGID, __NR_getresuid as GETRESUID,
        __NR_getuid as GETUID, __NR_setfsgid as SETFSGID, __NR_setfsuid as SETFSUID,
        __NR_setgid as SETGID, __NR_setgroups as SETGROUPS, __NR_setresgid as SETRESGID,
        __NR_setresuid as SETRESUID, __NR_setuid as SETUID,
    };
    #[cfg(target_pointer_width = "32")]
    pub(super) use linux_raw_sys::general::{
        __NR_getgid32 as GETGID, __NR_getresgid32 as GETRESGID, __NR_getresuid32 as GETRESUID,
        __NR_getuid32 as GETUID, __NR_setfsgid32 as SETFSGID, __NR_setfsuid32 as SETFSUID,
        __NR_setgid32 as SETGID, __NR_setgroups32 as SETGROUPS, __NR_setresgid32 as SETRESGID,
        __NR_setresuid32 as SETRESUID, __NR_setuid32 as SETUID,
    };
}

/// The id that stands for "leave this one".
const UNCHANGED: usize = u32::MAX as usize;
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
    fn set_umask(mask: u32) = kernel::__NR_umask[mask];
    fn set_gid(gid: u32) = id_calls::SETGID[gid];
    fn set_uid(uid: u32) = id_calls::SETUID[uid];
    /// Sets the real, the effective and the saved id.
    fn set_each_gid(gid: u32) = id_calls::SETRESGID[gid, gid, gid];
    fn set_each_uid(uid: u32) = id_calls::SETRESUID[uid, uid, uid];
    fn set_parent_death_signal(signal: Signal) = kernel::__NR_prctl[PR_SET_PDEATHSIG, signal.as_raw()];
    fn become_subreaper() = kernel::__NR_prctl[PR_SET_CHILD_SUBREAPER, 1];
    fn set_no_new_privs() = kernel::__NR_prctl[PR_SET_NO_NEW_PRIVS, 1];
    fn has_no_new_privs() -> u32 = kernel::__NR_prctl[PR_GET_NO_NEW_PRIVS];
    fn set_dumpable(is_dumpable: bool) = kernel::__NR_prctl[PR_SET_DUMPABLE, is_dumpable];
}

/// The first two numbers of the kernel's release. rustix's `uname` does not expect a filter's refusal.
pub(crate) fn kernel_version() -> Result<(u32, u32), Errno> {
    let mut names = [[0_u8; 65]; 6];
    // SAFETY: the kernel writes one `new_utsname`, which is these six strings.
    unsafe { call(kernel::__NR_uname, [output(&mut names)]) }?;
    let [_, _, release, ..] = &names;
    let mut parts = release.split(|byte| !byte.is_ascii_digit());
    let mut number = || core::str::from_utf8(parts.next()?).ok()?.parse().ok();
    number().zip(number()).ok_or(Errno::INVAL)
}

pub(crate) fn limit(resource: Resource) -> Result<Limit, Errno> {
    let mut limit = [0_u64; 2];
    let args = [SELF, resource as usize, 0, output(&mut limit)];
    // SAFETY: the kernel writes one `rlimit64`, which is these two numbers.
    unsafe { call(kernel::__NR_prlimit64, args) }?;
    let [soft, hard] = limit;
    Ok(Limit {
        resource,
        soft,
        hard,
    })
}

pub(crate) fn set_limit(limit: &Limit) -> Result<(), Errno> {
    let values = [limit.soft, limit.hard];
    let args = [SELF, limit.resource as usize, input(&values)];
    // SAFETY: the kernel reads one `rlimit64`, which is these two numbers.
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

pub(crate) fn chroot(path: &CStr) -> Result<(), Errno> {
    // SAFETY: the kernel only reads `path`.
    unsafe { call(kernel::__NR_chroot, [input(path)]) }.map(drop)
}

pub(crate) fn chdir(path: &CStr) -> Result<(), Errno> {
    // SAFETY: the kernel only reads `path`.
    unsafe { call(kernel::__NR_chdir, [input(path)]) }.map(drop)
}

pub(crate) fn set_groups(groups: &[u32]) -> Result<(), Errno> {
    // SAFETY: the kernel only reads `groups`, to the count given.
    unsafe { call(id_calls::SETGROUPS, [groups.len(), input(groups)]) }.map(drop)
}

pub(crate) fn reset_effective_gid() -> Result<(), Errno> {
    reset_effective_id(id_calls::GETGID, id_calls::SETRESGID)
}

pub(crate) fn reset_effective_uid() -> Result<(), Errno> {
    reset_effective_id(id_calls::GETUID, id_calls::SETRESUID)
}

fn reset_effective_id(get_real: u32, set_each: u32) -> Result<(), Errno> {
    // SAFETY: no memory is passed. The first call cannot fail, though a high id looks like an errno.
    unsafe {
        let real = super::arch::syscall(get_real, [0; 6]);
        call(set_each, [UNCHANGED, real, UNCHANGED]).map(drop)
    }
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
        let filesystem = unsafe { call(set_filesystem, [UNCHANGED]) };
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

/// Sleeps for less than a second.
pub(crate) fn sleep(nanoseconds: u32) -> Result<(), Errno> {
    let length: [c_ulong; 2] = [0, nanoseconds as c_ulong];
    let args = [kernel::CLOCK_MONOTONIC as usize, 0, input(&length)];
    // SAFETY: the kernel reads one `timespec`, which for this call is two words on any architecture.
    unsafe { call(kernel::__NR_clock_nanosleep, args) }.map(drop)
}

/// Wakes a thread that waits on this futex. If a filter refuses, that thread has a timeout.
pub(crate) fn wake(word: &AtomicU32) {
    let args = [input(word), kernel::FUTEX_WAKE as usize, 1];
    // SAFETY: the kernel only uses the address.
    let _ = unsafe { call(kernel::__NR_futex, args) };
}

/// A word that is zero at first, and again in each fork. It takes a page for good. Linux has that since 4.14.
pub(crate) fn word_wiped_on_fork() -> Result<&'static AtomicU32, Errno> {
    #[cfg(target_pointer_width = "64")]
    use kernel::__NR_mmap as MMAP;
    #[cfg(target_pointer_width = "32")]
    use kernel::__NR_mmap2 as MMAP;
    const SIZE: usize = 4096;
    let access = (kernel::PROT_READ | kernel::PROT_WRITE) as usize;
    let flags = (kernel::MAP_PRIVATE | kernel::MAP_ANONYMOUS) as usize;
    // SAFETY: the kernel picks the address, and the page is ours alone and is never unmapped.
    unsafe {
        let address = call(MMAP, [0, SIZE, access, flags, usize::MAX])?;
        let wipe = kernel::MADV_WIPEONFORK as usize;
        call(kernel::__NR_madvise, [address, SIZE, wipe])?;
        Ok(&*core::ptr::with_exposed_provenance(address))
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
