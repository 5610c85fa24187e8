//! The values that options take.

use core::ffi::CStr;
use core::panic::{RefUnwindSafe, UnwindSafe};

use linux_raw_sys::general as kernel;

use crate::{Errno, Resource};

/// A scheduling policy, as described in `sched(7)`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[repr(u32)]
pub enum SchedPolicy {
    /// `SCHED_OTHER`, ordinary time sharing. Its priority is 0.
    Other = kernel::SCHED_NORMAL,
    /// `SCHED_FIFO`, real time. Its priorities are 1 to 99, and it takes privilege.
    Fifo = kernel::SCHED_FIFO,
    /// `SCHED_RR`, real time in slices. Its priorities are 1 to 99, and it takes privilege.
    RoundRobin = kernel::SCHED_RR,
    /// `SCHED_BATCH`, for work that nobody waits on. Its priority is 0.
    Batch = kernel::SCHED_BATCH,
    /// `SCHED_IDLE`, for work that should yield to all else. Its priority is 0.
    Idle = kernel::SCHED_IDLE,
}

/// A resource limit, as `setrlimit` takes it. `u64::MAX` stands for no limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[doc(alias = "rlimit")]
pub struct Limit {
    /// What is limited.
    pub resource: Resource,
    /// The limit that the kernel enforces.
    pub soft: u64,
    /// How far the program may raise the soft limit.
    pub hard: u64,
}

bitflags::bitflags! {
    /// Kinds of *namespace*. A process in a namespace of its own has its own view of one part of
    /// the system, as `namespaces(7)` describes.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
    pub struct Namespaces: u32 {
        /// User and group ids. The child has every capability inside, and none outside, so this
        /// lets an ordinary user ask for the other kinds.
        const USER = kernel::CLONE_NEWUSER;
        /// Process ids. The program is process 1, and when it ends, the kernel kills all its
        /// descendants. Signals that it does not handle have no effect on it, except `SIGKILL` and
        /// `SIGSTOP` from outside. `/proc` shows the caller's processes until it is mounted anew.
        const PID = kernel::CLONE_NEWPID;
        /// Mounts. The child starts with copies of the caller's, and neither sees the other's later changes.
        const MOUNT = kernel::CLONE_NEWNS;
        /// The network. The child has only a loopback interface, which is down. `/sys` still lists the
        /// caller's interfaces, and `/proc/net` the child's.
        const NET = kernel::CLONE_NEWNET;
        /// The host name and the domain name.
        const UTS = kernel::CLONE_NEWUTS;
        /// System V IPC objects and POSIX message queues.
        const IPC = kernel::CLONE_NEWIPC;
        /// The view of cgroups. The child's own cgroup looks like the root.
        const CGROUP = kernel::CLONE_NEWCGROUP;
    }
}

/// One instruction of a seccomp filter, in classic BPF. It has the layout of the kernel's
/// `sock_filter`, and the fields of the type by that name in the `libc` and `seccompiler` crates.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[doc(alias = "sock_filter")]
#[repr(C)]
pub struct BpfInstruction {
    /// The operation.
    pub code: u16,
    /// How many instructions a jump skips if its condition is true.
    pub jt: u8,
    /// How many it skips if the condition is false.
    pub jf: u8,
    /// The operand.
    pub k: u32,
}

/// The program to run, for the functions that stand for both [`spawn`](crate::spawn()) and
/// [`spawnp`](crate::spawnp).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Program<'a> {
    /// The file at this path.
    Path(&'a CStr),
    /// A file to look for, by the rules of [`spawnp`](crate::spawnp).
    Search {
        /// The file's name, or a path if it has a slash.
        file: &'a CStr,
        /// The value of `PATH`, or `None` if it is unset.
        search_path: Option<&'a CStr>,
    },
}

/// Code of the user's that runs in the child, in the caller's memory.
#[derive(Clone, Copy)]
pub(crate) struct Closure<'a>(pub(crate) &'a (dyn Fn() -> Result<(), Errno> + Sync));

// Every `SpawnAttr` is unwind-safe, and a panic of the closure never reaches its owner.
impl UnwindSafe for Closure<'_> {}
impl RefUnwindSafe for Closure<'_> {}
