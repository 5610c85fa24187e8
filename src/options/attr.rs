//! The options as the core takes them, and as the child reads them.

use core::fmt::{self, Debug};

pub use self::list::SpawnAttr;
use super::Closure;
use crate::{BorrowedFd, Errno, Limit, Namespaces, Resource, SchedPolicy, SignalSet};

pub(crate) const HIGHEST_CPU: usize = u16::MAX as usize;

/// Only seven kinds of namespace can be joined, so a list that fills this is an error whatever follows.
const MOST_JOINED: usize = 8;

bitflags::bitflags! {
    /// Which of `posix_spawn`'s attributes a [`SpawnAttr`] sets. The values are those of glibc's
    /// `POSIX_SPAWN_*`. Options that C lacks have no flag.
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

/// The type of an option's field.
macro_rules! field {
    (switch) => { bool };
    (value $($type:ty),+) => { Option<($($type),+)> };
    (signal_set) => { Option<crate::SignalSet> };
    (descriptor) => { Option<crate::BorrowedFd<'a>> };
    (slice $item:ty) => { Option<&'a [$item]> };
    (converted $borrowed:ty) => { Option<&'a $borrowed> };
}

/// `$this` for a switch, and `$other` for any other kind of option.
macro_rules! if_switch {
    (switch, $this:expr, $other:expr) => {
        $this
    };
    ($kind:ident, $this:expr, $other:expr) => {
        $other
    };
}

/// An array of those fields of `$attr` that are descriptors, from a list of kinds and names.
macro_rules! descriptors {
    ($attr:ident [$($found:ident)*]) => { [$($attr.$found),*] };
    ($attr:ident [$($found:ident)*] descriptor $name:ident $($rest:ident)*) => { descriptors!($attr [$($found)* $name] $($rest)*) };
    ($attr:ident $found:tt $kind:ident $name:ident $($rest:ident)*) => { descriptors!($attr $found $($rest)*) };
}

macro_rules! options {
    ($($(#[$heading:meta])* { $($(#[$doc:meta])* $kind:ident fn $name:ident $parts:tt;)* })*) => {
        fields! { $($($kind $name $parts)*)* }
        $($(#[$heading])* impl<'a> SpawnAttr<'a> {
            $(crate::options::setter!($kind $name $parts, core $(#[$doc])*);)*
        })*
    };
}

macro_rules! fields {
    ($($kind:ident $name:ident($($part:ident $(: $type:ty)?),*))*) => {
        /// How the child differs from the caller, apart from its [file actions](crate::FileAction).
        ///
        /// What is not set is inherited, as over `fork` and `exec`. The order of the calls does not matter.
        /// A second call of a method replaces the first, except that `join_namespace` adds. The
        /// methods `scheduler` and `sched_priority` both set the priority, so the later call replaces that too.
        ///
        /// A value that a method's doc calls *invalid* makes the spawn fail with `EINVAL` before there is a child.
        ///
        /// ```
        /// use rawspawn::{Limit, Resource, SpawnAttr, spawn, wait};
        ///
        /// let limits = [Limit { resource: Resource::Nofile, soft: 64, hard: 64 }];
        /// let attr = SpawnAttr::new().process_group(0).umask(0o027).rlimits(&limits);
        /// let pid = spawn(c"/bin/sh", &[], &attr, &[c"sh", c"-c", c"exit $(ulimit -n)"], &[])?;
        /// assert_eq!(wait(pid)?.exit_status(), Some(64));
        /// # Ok::<(), Box<dyn std::error::Error>>(())
        /// ```
        #[derive(Clone, Copy, Default)]
        #[must_use = "the methods return the changed attributes"]
        #[doc(alias = "posix_spawnattr_t")]
        pub struct SpawnAttr<'a> {
            $(pub(crate) $name: field!($kind $($($type)?),*),)*
            pub(crate) reset_ids: bool,
            /// A priority under the caller's policy. It counts only without `scheduler`.
            pub(crate) sched_priority: Option<i32>,
            /// Filled from the front.
            pub(crate) joined: [Option<crate::BorrowedFd<'a>>; super::MOST_JOINED],
            pub(crate) closure: Option<crate::options::Closure<'a>>,
            pub(crate) is_like_libc: bool,
        }

        impl<'a> SpawnAttr<'a> {
            /// Attributes that change nothing.
            #[inline(always)]
            pub const fn new() -> Self {
                Self {
                    $($name: if_switch!($kind, false, None),)*
                    reset_ids: false,
                    sched_priority: None,
                    joined: const { [None; super::MOST_JOINED] },
                    closure: None,
                    is_like_libc: false,
                }
            }

            /// The caller's descriptors that the options name.
            pub(crate) fn descriptors(&self) -> impl Iterator<Item = crate::BorrowedFd<'a>> {
                descriptors!(self [] $($kind $name)*).into_iter().chain(self.joined.iter().copied()).flatten()
            }

            /// Calls `show` with the name and value of each option that is set.
            pub(crate) fn describe(&self, show: &mut dyn FnMut(&'static str, &dyn core::fmt::Debug)) {
                let mut show_if = |is_set: bool, name, value: &dyn core::fmt::Debug| {
                    if is_set {
                        show(name, value);
                    }
                };
                $(show_if(if_switch!($kind, self.$name, self.$name.is_some()), stringify!($name), &self.$name);)*
                show_if(self.reset_ids, "reset_ids", &true);
                show_if(self.sched_priority.is_some(), "sched_priority", &self.sched_priority);
                show_if(self.joins_namespaces(), "join_namespace", &self.joined);
                show_if(self.closure.is_some(), "pre_exec_vfork", &true);
            }
        }
    };
}

#[path = "list.rs"]
#[allow(unused_parens, reason = "a value of one part is no tuple")]
mod list;

/// # Existing namespaces
impl<'a> SpawnAttr<'a> {
    #[doc = super::join_namespace_doc!()]
    #[doc(alias = "setns")]
    pub const fn join_namespace(mut self, namespace: BorrowedFd<'a>) -> Self {
        let mut index = 0;
        while index < MOST_JOINED - 1 && self.joined[index].is_some() {
            index += 1;
        }
        self.joined[index] = Some(namespace);
        self
    }
}

/// # Closures
impl<'a> SpawnAttr<'a> {
    /// Runs `closure` in the child, after the file actions and before a [`seccomp`](Self::seccomp)
    /// filter. If it fails, the spawn fails with its error. To pass a function, write `&function`.
    ///
    /// The calling thread sleeps meanwhile. The closure has a stack of 1 MiB; if it overflows that,
    /// the child alone dies, of `SIGSEGV`.
    ///
    /// If the child starts in another pid namespace, and a file action has a path, the closure must not close descriptors that
    /// it does not know. A later failure could then be only exit status 127.
    ///
    /// With the `std` feature, libc's `errno` is put back as it was. Without it, that is the closure's job.
    ///
    /// # Safety
    ///
    #[doc = super::closure_safety_doc!()]
    /// - The descriptors that the file actions have closed or replaced are no longer the caller's.
    #[allow(unsafe_code)]
    pub const unsafe fn pre_exec_vfork(
        mut self,
        closure: &'a (dyn Fn() -> Result<(), Errno> + Sync),
    ) -> Self {
        self.closure = Some(Closure(closure));
        self
    }
}

/// # What only the core has
impl SpawnAttr<'_> {
    /// Sets the effective user and group ids to the caller's real ones, before the file actions.
    /// [`uid`](Self::uid) and [`gid`](Self::gid) win over it, and a set-user-ID or set-group-ID
    /// program still gets its own. If an id does change, this may copy memory, as `uid` does.
    #[doc(alias = "POSIX_SPAWN_RESETIDS")]
    pub const fn reset_ids(mut self) -> Self {
        self.reset_ids = true;
        self
    }

    /// Sets the real-time priority, under the calling thread's policy unless
    /// [`scheduler`](Self::scheduler) names another. One that the policy lacks is `EINVAL`.
    ///
    /// `scheduler` takes a priority too. If both methods are called, the later call's priority counts.
    #[doc(alias = "POSIX_SPAWN_SETSCHEDPARAM")]
    pub const fn sched_priority(mut self, priority: i32) -> Self {
        match &mut self.scheduler {
            Some((_, current)) => *current = priority,
            None => self.sched_priority = Some(priority),
        }
        self
    }

    /// For `rawspawn-posix` alone. The spawn does not ask which pid namespace the child starts in, as no libc does.
    #[doc(hidden)]
    pub const fn __like_libc(mut self) -> Self {
        self.is_like_libc = true;
        self
    }

    /// Which of `posix_spawn`'s attributes have been set.
    ///
    /// ```
    /// use rawspawn::{Signal, SpawnAttr, SpawnFlags};
    ///
    /// let attr = SpawnAttr::new().process_group(0).signal_mask(Signal::INT.into());
    /// assert_eq!(attr.flags(), SpawnFlags::SETPGROUP | SpawnFlags::SETSIGMASK);
    /// ```
    pub fn flags(&self) -> SpawnFlags {
        let mut flags = SpawnFlags::empty();
        flags.set(SpawnFlags::RESETIDS, self.reset_ids);
        flags.set(SpawnFlags::SETPGROUP, self.process_group.is_some());
        flags.set(SpawnFlags::SETSIGDEF, self.default_signals.is_some());
        flags.set(SpawnFlags::SETSIGMASK, self.signal_mask.is_some());
        flags.set(SpawnFlags::SETSCHEDPARAM, self.scheduling().is_some());
        flags.set(SpawnFlags::SETSCHEDULER, self.scheduler.is_some());
        flags.set(SpawnFlags::SETSID, self.setsid);
        flags.set(SpawnFlags::SETCGROUP, self.cgroup.is_some());
        flags
    }
}

/// What the options come to when they are taken together.
impl SpawnAttr<'_> {
    /// Whether any option is set that `confine` carries out.
    #[inline(always)]
    pub(crate) fn confines(&self) -> bool {
        let has_ids = self.uid.is_some() || self.gid.is_some() || self.groups.is_some();
        has_ids
            || self.reset_ids
            || self.capabilities.is_some()
            || self.cgroup.is_some()
            || self.namespaces.is_some()
            || self.joins_namespaces()
            || self.parent_death_signal.is_some()
            || self.forgoes_new_privileges()
    }

    pub(crate) fn starts_session(&self) -> bool {
        self.setsid || self.controlling_terminal.is_some()
    }

    pub(crate) fn creates(&self, kind: Namespaces) -> bool {
        self.namespaces.is_some_and(|kinds| kinds.contains(kind))
    }

    #[inline(always)]
    pub(crate) fn joins_namespaces(&self) -> bool {
        self.joined[0].is_some()
    }

    #[inline(always)]
    pub(crate) fn forgoes_new_privileges(&self) -> bool {
        self.no_new_privs || self.landlock.is_some() || self.seccomp.is_some()
    }

    /// The parent-death signal, if any. It would do nothing if the child inherited it blocked or ignored.
    pub(crate) fn death_signals(&self) -> SignalSet {
        self.parent_death_signal
            .map_or(SignalSet::empty(), Into::into)
    }

    /// The child's signal mask, given the calling thread's.
    pub(crate) fn mask_after(&self, inherited: SignalSet) -> SignalSet {
        self.signal_mask.unwrap_or(inherited - self.death_signals())
    }

    /// The argument for `setpgid`, if the child is to call it.
    pub(crate) fn group_to_join(&self) -> Option<i32> {
        let needs_own = self.foreground.is_some() && !self.starts_session();
        self.process_group.or(needs_own.then_some(0))
    }

    /// The priority, with the policy if that changes too.
    pub(crate) fn scheduling(&self) -> Option<(Option<SchedPolicy>, i32)> {
        match self.scheduler {
            Some((policy, priority)) => Some((Some(policy), priority)),
            None => Some((None, self.sched_priority?)),
        }
    }

    /// Of several limits on one resource, the last counts.
    pub(crate) fn limit_on(&self, resource: Resource) -> Option<&Limit> {
        let mut limits = self.rlimits?.iter();
        limits.rfind(|limit| limit.resource == resource)
    }

    /// Why a value is invalid, where the kernel would not point that out.
    pub(crate) fn mistake(&self) -> Option<&'static str> {
        let both =
            self.default_signals.unwrap_or_default() & self.ignored_signals.unwrap_or_default();
        let mut cpus = self.cpu_affinity.into_iter().flatten();
        if self.umask.is_some_and(|umask| umask > 0o777) {
            Some("a umask has nine bits")
        } else if self.nice.is_some_and(|nice| !(-20..=19).contains(&nice)) {
            Some("a nice value is from -20 to 19")
        } else if both != SignalSet::empty() {
            Some("a signal is to be both default and ignored")
        } else if cpus.any(|&cpu| cpu > HIGHEST_CPU) {
            Some("a CPU's number is at most 65535")
        } else if Namespaces::from_bits(self.namespaces.unwrap_or_default().bits()).is_none() {
            Some("a kind of namespace is unknown")
        } else if self.map_ids.is_some() && !self.creates(Namespaces::USER) {
            Some("map_ids needs a new user namespace")
        } else if !(1..=4096).contains(&self.seccomp.map_or(1, <[_]>::len)) {
            Some("a seccomp filter has from 1 to 4096 instructions")
        } else {
            None
        }
    }
}

impl Debug for SpawnAttr<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("SpawnAttr");
        self.describe(&mut |name, value| _ = fields.field(name, value));
        fields.finish()
    }
}
