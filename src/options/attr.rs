//! The options as the core takes them, and as the child reads them.

use core::fmt::{self, Debug};

use super::closure::Closure;
use super::list::with_options;
use crate::{
    BorrowedFd, BpfInstruction, CapabilitySet, Limit, Namespaces, Resource, SchedPolicy, Signal,
    SignalSet,
};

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

macro_rules! declare_attr {
    (
        switches { $($(#[$switch_doc:meta])* $switch:ident;)* }
        values { $($(#[$value_doc:meta])* $value:ident($($part:ident: $type:ty),+);)* }
        signal_sets { $($(#[$set_doc:meta])* $set:ident;)* }
        descriptors { $($(#[$fd_doc:meta])* $fd:ident($fd_name:ident);)* }
        slices { $($(#[$slice_doc:meta])* $slice:ident($items:ident: $item:ty);)* }
        converted { $($(#[$other_doc:meta])* $other:ident($other_name:ident: $borrowed:ty);)* }
    ) => {
        /// How the child differs from the caller, apart from its [file actions](crate::FileAction).
        ///
        /// What is not set is inherited, as over `fork` and `exec`. The order of the calls does not matter.
        /// A second call of a method replaces the first, except that `join_namespace` adds.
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
        #[allow(unused_parens)] // A value of one part is no tuple.
        pub struct SpawnAttr<'a> {
            $(pub(crate) $switch: bool,)*
            $(pub(crate) $value: Option<($($type),+)>,)*
            $(pub(crate) $set: Option<SignalSet>,)*
            $(pub(crate) $fd: Option<BorrowedFd<'a>>,)*
            $(pub(crate) $slice: Option<&'a [$item]>,)*
            $(pub(crate) $other: Option<&'a $borrowed>,)*
            pub(crate) reset_ids: bool,
            /// A priority under the caller's policy. It counts only without `scheduler`.
            pub(crate) sched_priority: Option<i32>,
            /// Filled from the front.
            pub(crate) joined: [Option<BorrowedFd<'a>>; MOST_JOINED],
            pub(crate) closure: Option<Closure<'a>>,
        }

        #[allow(unused_parens)]
        impl<'a> SpawnAttr<'a> {
            /// Attributes that change nothing.
            pub const fn new() -> Self {
                Self {
                    $($switch: false,)*
                    $($value: None,)*
                    $($set: None,)*
                    $($fd: None,)*
                    $($slice: None,)*
                    $($other: None,)*
                    reset_ids: false,
                    sched_priority: None,
                    joined: [None; MOST_JOINED],
                    closure: None,
                }
            }

            $($(#[$switch_doc])* pub const fn $switch(mut self) -> Self {
                self.$switch = true;
                self
            })*

            $($(#[$value_doc])* pub const fn $value(mut self, $($part: $type),+) -> Self {
                self.$value = Some(($($part),+));
                self
            })*

            $($(#[$set_doc])* pub const fn $set(mut self, signals: SignalSet) -> Self {
                self.$set = Some(signals);
                self
            })*

            $($(#[$fd_doc])* pub const fn $fd(mut self, $fd_name: BorrowedFd<'a>) -> Self {
                self.$fd = Some($fd_name);
                self
            })*

            $($(#[$slice_doc])* pub const fn $slice(mut self, $items: &'a [$item]) -> Self {
                self.$slice = Some($items);
                self
            })*

            $($(#[$other_doc])* pub const fn $other(mut self, $other_name: &'a $borrowed) -> Self {
                self.$other = Some($other_name);
                self
            })*

            /// The caller's descriptors that the options name.
            pub(crate) fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'a>> + use<'a> {
                [$(self.$fd),*].into_iter().chain(self.joined).flatten()
            }

            /// Calls `show` with the name and value of each option that is set.
            pub(crate) fn describe(&self, show: &mut dyn FnMut(&'static str, &dyn Debug)) {
                let mut show_if = |is_set: bool, name, value: &dyn Debug| {
                    if is_set {
                        show(name, value);
                    }
                };
                $(show_if(self.$switch, stringify!($switch), &true);)*
                $(show_if(self.$value.is_some(), stringify!($value), &self.$value);)*
                $(show_if(self.$set.is_some(), stringify!($set), &self.$set);)*
                $(show_if(self.$fd.is_some(), stringify!($fd), &self.$fd);)*
                $(show_if(self.$slice.is_some(), stringify!($slice), &self.$slice);)*
                $(show_if(self.$other.is_some(), stringify!($other), &self.$other);)*
                show_if(self.reset_ids, "reset_ids", &true);
                show_if(self.sched_priority.is_some(), "sched_priority", &self.sched_priority);
                show_if(self.joins_namespaces(), "join_namespace", &self.joined);
                show_if(self.closure.is_some(), "pre_exec_vfork", &true);
            }
        }
    };
}

with_options!(declare_attr);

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

/// What only the core has.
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
    #[doc(alias = "POSIX_SPAWN_SETSCHEDPARAM")]
    pub const fn sched_priority(mut self, priority: i32) -> Self {
        match &mut self.scheduler {
            Some((_, current)) => *current = priority,
            None => self.sched_priority = Some(priority),
        }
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
    pub(crate) fn starts_session(&self) -> bool {
        self.setsid || self.controlling_terminal.is_some()
    }

    pub(crate) fn creates(&self, kind: Namespaces) -> bool {
        self.namespaces.is_some_and(|it| it.contains(kind))
    }

    pub(crate) fn joins_namespaces(&self) -> bool {
        self.joined[0].is_some()
    }

    pub(crate) fn forgoes_new_privileges(&self) -> bool {
        self.no_new_privs || self.landlock.is_some() || self.seccomp.is_some()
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
        self.rlimits?
            .iter()
            .rfind(|limit| limit.resource == resource)
    }
}

impl Debug for SpawnAttr<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("SpawnAttr");
        self.describe(&mut |name, value| _ = fields.field(name, value));
        fields.finish()
    }
}
