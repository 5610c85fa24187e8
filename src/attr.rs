//! The attributes of a spawn: everything about the child but its files.

use linux_raw_sys::general as kernel;

use crate::{BorrowedFd, SignalSet};

bitflags::bitflags! {
    /// Which attributes a [`SpawnAttr`] sets. The values are those of glibc's `POSIX_SPAWN_*`.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
    pub struct SpawnFlags: u16 {
        /// See [`SpawnAttr::reset_ids`].
        const RESETIDS = 0x01;
        /// See [`SpawnAttr::process_group`].
        const SETPGROUP = 0x02;
        /// See [`SpawnAttr::default_signals`].
        const SETSIGDEF = 0x04;
        /// See [`SpawnAttr::signal_mask`].
        const SETSIGMASK = 0x08;
        /// See [`SpawnAttr::sched_priority`].
        const SETSCHEDPARAM = 0x10;
        /// See [`SpawnAttr::scheduler`].
        const SETSCHEDULER = 0x20;
        /// See [`SpawnAttr::setsid`].
        const SETSID = 0x80;
        /// See [`SpawnAttr::cgroup`].
        const SETCGROUP = 0x100;
    }
}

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

/// How the child differs from the caller, apart from its files.
///
/// Each method sets a value together with its [flag](SpawnFlags). What is not set is inherited, as
/// over `fork` and `exec`. Values are checked by the spawn, before there is a child.
///
/// ```
/// use rawspawn::{Signal, SpawnAttr, SpawnFlags};
///
/// let attr = SpawnAttr::new().process_group(0).signal_mask(Signal::INT.into());
/// assert_eq!(attr.flags(), SpawnFlags::SETPGROUP | SpawnFlags::SETSIGMASK);
/// ```
#[derive(Clone, Copy, Debug, Default)]
#[must_use = "the methods return the changed attributes"]
#[doc(alias = "posix_spawnattr_t")]
pub struct SpawnAttr<'a> {
    pub(crate) reset_ids: bool,
    pub(crate) process_group: Option<i32>,
    pub(crate) default_signals: Option<SignalSet>,
    pub(crate) signal_mask: Option<SignalSet>,
    pub(crate) priority: Option<i32>,
    pub(crate) policy: Option<SchedPolicy>,
    pub(crate) setsid: bool,
    pub(crate) cgroup: Option<BorrowedFd<'a>>,
}

impl<'a> SpawnAttr<'a> {
    /// Attributes that change nothing.
    pub const fn new() -> Self {
        Self {
            reset_ids: false,
            process_group: None,
            default_signals: None,
            signal_mask: None,
            priority: None,
            policy: None,
            setsid: false,
            cgroup: None,
        }
    }

    /// Sets the effective user and group ids to the caller's real ones, before the file actions.
    /// A set-user-ID or set-group-ID program still gets its own.
    ///
    /// If that changes an id and the caller is dumpable, the spawn copies the caller's page tables
    /// as `fork` does. Ordinary programs are dumpable, and can opt out once with
    /// `prctl(PR_SET_DUMPABLE, 0)`.
    #[doc(alias = "POSIX_SPAWN_RESETIDS")]
    pub const fn reset_ids(mut self) -> Self {
        self.reset_ids = true;
        self
    }

    /// Puts the child in the group `pgid`, or in a new group of its own if that is 0.
    ///
    /// The spawn fails with `EINVAL` if `pgid` is negative, and with `EPERM` if the caller's session
    /// has no such group. A group lasts until its last member is reaped.
    #[doc(alias = "POSIX_SPAWN_SETPGROUP")]
    pub const fn process_group(mut self, pgid: i32) -> Self {
        self.process_group = Some(pgid);
        self
    }

    /// Gives `signals` their default actions, even if the caller ignores them.
    ///
    /// Rust's runtime ignores `SIGPIPE`, and most programs expect it not to be: name it here.
    #[doc(alias = "POSIX_SPAWN_SETSIGDEF")]
    pub const fn default_signals(mut self, signals: SignalSet) -> Self {
        self.default_signals = Some(signals);
        self
    }

    /// Blocks exactly `signals`, in place of those that the calling thread blocks.
    #[doc(alias = "POSIX_SPAWN_SETSIGMASK")]
    pub const fn signal_mask(mut self, signals: SignalSet) -> Self {
        self.signal_mask = Some(signals);
        self
    }

    /// Sets the real-time priority, under the calling thread's policy unless
    /// [`scheduler`](Self::scheduler) names another. One that the policy lacks is `EINVAL`.
    #[doc(alias = "POSIX_SPAWN_SETSCHEDPARAM")]
    pub const fn sched_priority(mut self, priority: i32) -> Self {
        self.priority = Some(priority);
        self
    }

    /// Sets the policy and the priority. The spawn fails with `EINVAL` if the two do not go
    /// together, and with `EPERM` if the caller lacks the privilege.
    #[doc(alias = "POSIX_SPAWN_SETSCHEDULER")]
    pub const fn scheduler(mut self, policy: SchedPolicy, priority: i32) -> Self {
        self.policy = Some(policy);
        self.sched_priority(priority)
    }

    /// Makes the child lead a new session and group. A session leader cannot change its group, so
    /// together with [`process_group`](Self::process_group) this is `EPERM`.
    #[doc(alias = "POSIX_SPAWN_SETSID")]
    pub const fn setsid(mut self) -> Self {
        self.setsid = true;
        self
    }

    /// Starts the child in the version 2 cgroup whose directory this is. Any other descriptor is
    /// `EBADF`. Without `clone3` the child moves there as its first step.
    ///
    /// If the cgroup has `memory.oom.group` set and runs out of memory during the spawn, the kernel
    /// kills the caller too, whose memory the child is in.
    #[doc(alias = "POSIX_SPAWN_SETCGROUP")]
    pub const fn cgroup(mut self, directory: BorrowedFd<'a>) -> Self {
        self.cgroup = Some(directory);
        self
    }

    /// Which attributes have been set.
    pub fn flags(&self) -> SpawnFlags {
        let mut flags = SpawnFlags::empty();
        flags.set(SpawnFlags::RESETIDS, self.reset_ids);
        flags.set(SpawnFlags::SETPGROUP, self.process_group.is_some());
        flags.set(SpawnFlags::SETSIGDEF, self.default_signals.is_some());
        flags.set(SpawnFlags::SETSIGMASK, self.signal_mask.is_some());
        flags.set(SpawnFlags::SETSCHEDPARAM, self.priority.is_some());
        flags.set(SpawnFlags::SETSCHEDULER, self.policy.is_some());
        flags.set(SpawnFlags::SETSID, self.setsid);
        flags.set(SpawnFlags::SETCGROUP, self.cgroup.is_some());
        flags
    }
}
