//! The values that options take.

use linux_raw_sys::general as kernel;

use crate::Resource;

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
