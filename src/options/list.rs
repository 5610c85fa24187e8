//! The one list of options.
//!
//! To add a plain option, declare it here, apply it in `engine::child`, and give it its raw call in
//! `sys` and its [`Step`](crate::Step). Every front then has it, with the doc written here.
//!
//! Each type that has the options loads this file as a module, after defining `options!` to suit itself.
//! The word before `fn` is the kind of the option, and `setter.rs` says how each front takes that kind.

#[allow(unused_imports, reason = "each loader needs some")]
use crate::{BpfInstruction, CapabilitySet, Limit, Namespaces, SchedPolicy, Signal};

options! {
    /// # Process groups, sessions and terminals
    {
        /// Puts the child in the process group `pgid`, or in a new group of its own if that is 0.
        ///
        /// The spawn fails with `EINVAL` if `pgid` is negative, and with `EPERM` if the caller's
        /// session has no such group. A group lasts until its last member has been waited for.
        #[doc(alias = "POSIX_SPAWN_SETPGROUP")]
        value fn process_group(pgid: i32);

        /// Makes the child lead a new session and process group. A session's leader cannot
        /// change its group, so together with [`process_group`](Self::process_group) the
        /// spawn fails with `EPERM`.
        #[doc(alias = "POSIX_SPAWN_SETSID")]
        switch fn setsid();

        /// Starts a session, as [`setsid`](Self::setsid) does, with `terminal` as its controlling
        /// terminal. If another session has it, that is `EPERM`. The standard streams are not
        /// changed.
        #[doc(alias = "TIOCSCTTY")]
        descriptor fn controlling_terminal(terminal);

        /// Makes the child's group the foreground group of `terminal`, its controlling terminal,
        /// before the program runs. That is a new group unless
        /// [`process_group`](Self::process_group) names one.
        ///
        /// The caller is then in the background, even if the spawn fails, until it takes the
        /// terminal back with [`job::set_foreground`](crate::job::set_foreground). A
        /// `job::Pipeline` sees to that.
        #[doc(alias = "tcsetpgrp")]
        descriptor fn foreground(terminal);

        /// Makes the child adopt its *orphans*, the descendants whose own parents have ended. A daemon's double
        /// fork then cannot leave the child's [tree](crate::ending_a_tree) for as long as the child lives.
        ///
        /// An orphan that ends stays a zombie until the program waits for it, or ends itself. A program that
        /// waits for any child will meet some that it did not start.
        #[doc(alias = "PR_SET_CHILD_SUBREAPER")]
        switch fn subreaper();
    }

    /// # Signals
    {
        /// Blocks exactly `signals` in the child, in place of those that the calling thread blocks.
        #[doc(alias = "POSIX_SPAWN_SETSIGMASK")]
        signal_set fn signal_mask(signals);

        /// Gives `signals` their default actions, even if the caller ignores them.
        ///
        /// Rust's runtime ignores `SIGPIPE`, and most programs expect it not to be ignored. A
        /// `Command` resets it unasked; with a `SpawnAttr`, name it here.
        #[doc(alias = "POSIX_SPAWN_SETSIGDEF")]
        signal_set fn default_signals(signals);

        /// Makes the child ignore `signals`, as `nohup` does for one. A signal that is also among
        /// the [`default_signals`](Self::default_signals) is invalid.
        signal_set fn ignored_signals(signals);

        /// Has `signal` sent to the child when its parent dies, or at once if that has happened.
        ///
        /// To the kernel, the parent is the *thread* that spawned the child, so do not use this
        /// on a pool's thread that may end; a command has `process_death_signal` for that. If a
        /// method does not wait for the program to start, and the thread ends at once while the process
        /// lives on, the child may get no signal.
        ///
        /// The child does not inherit this signal blocked or ignored. The first process of a pid namespace gets
        /// only `SIGKILL` and the signals that it handles.
        ///
        /// # When the spawn is refused
        ///
        /// If the signal would be lost, the spawn fails: a command's with `InvalidInput` and the reason, and the
        /// core's with `EPERM`.
        ///
        /// - The child's real, effective and file-system ids differ, as in a set-user-ID caller. Set
        ///   [`uid`](Self::uid) and [`gid`](Self::gid) to the caller's *real* ids, or to any that it has the privilege for.
        /// - The child is another user's, and the caller lacks `CAP_KILL`.
        /// - The program is root's, and would regain capabilities that the caller has given up. Set
        ///   [`no_new_privs`](Self::no_new_privs).
        ///
        /// A child in another pid namespace needs `pidfd_open`, of Linux 5.3, and fails with that call's error.
        ///
        /// # When the signal is lost all the same
        ///
        /// No spawn can foresee that the caller will give up root later, and so lose the right to signal the child.
        /// Nor can `exec` check the rights of the caller's own parent.
        ///
        /// The rest is up to the program, so this option does not hold one that you distrust. It outlives the caller
        /// if it clears the signal, calls exec from a second thread, changes its ids, or is set-user-ID or has file
        /// capabilities. So do the children that it starts. A command's `sandbox` closes these gaps.
        #[doc(alias = "PR_SET_PDEATHSIG")]
        value fn parent_death_signal(signal: Signal);
    }

    /// # Resources
    {
        /// Sets resource limits. If a resource is named twice, the last entry counts.
        ///
        /// They are set before the ids change, so the caller's privilege decides whether a hard
        /// limit can rise (`EPERM`). A soft limit above the hard one is `EINVAL`. The limit on
        /// descriptors is lowered only after the file actions, but an action that leaves one open
        /// at or above it is `EBADF` all the same.
        #[doc(alias = "setrlimit")]
        converted fn rlimits(limits: [Limit]);

        /// Sets the nice value itself, and not an increment: from -20, the most favoured, to 19.
        /// Any other is invalid, and going below the caller's takes privilege (`EACCES`).
        value fn nice(nice: i32);

        /// Sets the scheduling policy and priority. The spawn fails with `EINVAL` if the two do
        /// not go together, and with `EPERM` if the caller lacks the privilege.
        ///
        /// The core also has `sched_priority`. Of the two methods, the one that is called last sets the priority.
        #[doc(alias = "POSIX_SPAWN_SETSCHEDULER")]
        value fn scheduler(policy: SchedPolicy, priority: i32);

        /// Confines the child to the CPUs with these numbers. If it may run on none of them, the
        /// spawn fails with `EINVAL`. A number above 65,535 is invalid.
        #[doc(alias = "sched_setaffinity")]
        converted fn cpu_affinity(cpus: [usize]);

        /// Starts the child in the version 2 cgroup whose open directory this is. Any other
        /// descriptor is `EBADF`, and a cgroup that has reached its `pids.max` is `EAGAIN`.
        ///
        /// A spawn that does not wait for the program to start copies the caller's memory for
        /// this. Otherwise a cgroup that ran out of memory could kill the caller with the child.
        #[doc(alias = "POSIX_SPAWN_SETCGROUP")]
        descriptor fn cgroup(directory);
    }

    /// # The program and its files
    {
        /// Sets the child's umask. More than `0o777` is invalid.
        value fn umask(umask: u32);

        /// Executes this open file, and not the one that the program's name leads to.
        ///
        /// A script's interpreter reads it through `/dev/fd`, so for a script the descriptor
        /// stays open in the child. In the core, a file action cannot use it as a source.
        #[doc(alias = "fexecve", alias = "execveat")]
        descriptor fn program_fd(program);

        /// Keeps trying for about `limit` while the program's file is open for writing (`ETXTBSY`).
        ///
        /// Use it for a file that has just been written. Even after you have closed it, a child
        /// that another thread is starting may hold a copy of the descriptor for a moment.
        ///
        /// Only exec is repeated, and the child sleeps in between. That works under a seccomp filter
        /// only if it allows `clock_nanosleep`. One that a closure installs must allow `fcntl`,
        /// `pselect6` and `close` too.
        #[doc(alias = "ETXTBSY")]
        value fn retry_if_busy(limit: core::time::Duration);

        /// Changes the child's root directory, before its ids, and makes that its working
        /// directory. The program and all other paths are looked up inside it.
        converted fn chroot(directory: core::ffi::CStr);
    }

    /// # Ids and privilege
    {
        /// Sets the child's real, effective and saved user id, if `setuid` permits that id. Unless
        /// [`groups`](Self::groups) is given, the supplementary groups are dropped if the caller may do that.
        /// The group id stays unless [`gid`](Self::gid) is given.
        ///
        /// Capabilities are lost only in a change from root to another user, and securebits can prevent even that. An
        /// ordinary user's ambient capabilities pass to the program, `CAP_SETUID` among them. To drop them, set
        /// [`capabilities`](Self::capabilities) to the empty set.
        ///
        /// Changing to a different user copies the caller's memory, as `fork` does, if the caller is
        /// [dumpable](crate#terms), as ordinary programs are. A large program should opt out once, with `prctl(PR_SET_DUMPABLE, 0)`.
        value fn uid(id: u32);

        /// Sets the child's real, effective and saved group id, if `setgid` permits that id. It may copy memory, as [`uid`](Self::uid) does.
        value fn gid(id: u32);

        /// Sets the child's supplementary groups. Without the privilege, the spawn fails with
        /// `EPERM`.
        slice fn groups(groups: u32);

        /// Gives the program exactly these *capabilities*, which are the parts of root's privilege,
        /// whether it runs as root or as another [`uid`](Self::uid). Neither it nor its descendants
        /// can gain others, except within a user namespace that they make. Asking for one that the child lacks is `EPERM`, and for one that the
        /// kernel does not know is `EINVAL`.
        ///
        /// The others are lost at exec, so unless the user changes, our own steps and any closure still have
        /// them. A program that is set-user-ID or has file capabilities may get fewer than these. Add
        /// [`no_new_privs`](Self::no_new_privs) to keep a set-user-ID program from getting root's files.
        ///
        /// A caller without `CAP_SETPCAP` gets the same result through
        /// [`no_new_privs`](Self::no_new_privs), and loses the others at once. If there are any, that
        /// copies memory as `uid` does. If its real and effective ids differ, the spawn may be refused, as that
        /// option's doc says.
        #[doc(alias = "capset", alias = "ambient")]
        value fn capabilities(capabilities: CapabilitySet);

        /// Keeps the child and its descendants from gaining privileges through set-user-ID
        /// programs and file capabilities. If the caller has this flag, the child inherits it
        /// in any case.
        ///
        /// If the child's real and effective ids differ, this flag can make exec give it the real ones. Where that would
        /// make it root, as after root's `seteuid`, the spawn is refused. Set [`uid`](Self::uid) and [`gid`](Self::gid).
        switch fn no_new_privs();
    }

    /// # Confinement
    {
        /// Gives the child new namespaces of these kinds.
        ///
        /// That takes `CAP_SYS_ADMIN` (`EPERM`), unless [`Namespaces::USER`] is among them. Some
        /// systems forbid ordinary users that one too (`EPERM`, `ENOSPC`). The other options act
        /// inside the new user namespace, where they have no privilege over the rest of the system.
        ///
        /// [`Namespaces::PID`] cannot be used with a command's `pre_exec` or `exec` (`EINVAL`). Such a
        /// child cannot join another's process group (`EPERM`), which rules out the later stages of a job.
        ///
        /// # User namespaces and the caller's memory
        ///
        /// Every process of the same user has full power over a new user namespace. Until exec, it could
        /// reach the caller's memory through the child. A caller that is not [dumpable](crate#terms) is
        /// safe from that, and its spawn stays fast. For any other, the child may get a copy of the memory, in the cases that the
        /// `process` module lists. `SECURITY.md` has the gaps that remain.
        #[doc(alias = "unshare")]
        value fn namespaces(kinds: Namespaces);

        /// Gives the caller's user and group other numbers inside the child's new user namespace. This takes no
        /// privilege away: to the host's files the child is still the caller, so root's child is still root, whatever
        /// the numbers. It is invalid without [`Namespaces::USER`].
        ///
        /// No other ids exist there, and [`groups`](Self::groups) cannot be set. Expect the child to keep
        /// the access that the caller's supplementary groups give, even with [`uid`](Self::uid). A program
        /// that is user 0 keeps all capabilities in the namespace, unless
        /// [`capabilities`](Self::capabilities) limits them. Without this option the child has no ids at
        /// all, and appears as `nobody`.
        ///
        /// The child writes the maps to `/proc/self`, so `/proc` must be mounted. If the caller is not
        /// [dumpable](crate#terms), those files are root's, and anyone else gets `EACCES`. We
        /// do not make the child dumpable, as that would expose what the caller chose to hide.
        #[doc(alias = "uid_map", alias = "gid_map")]
        value fn map_ids(uid: u32, gid: u32);

        /// Confines the child with a Landlock ruleset, such as the `landlock` crate makes. It implies
        /// [`no_new_privs`](Self::no_new_privs).
        ///
        /// The rules already hold for a closure and for the core's file actions. They must let the program, its loader
        /// and its libraries be read and executed. If the kernel lacks Landlock, the spawn fails.
        #[doc(alias = "landlock_restrict_self")]
        descriptor fn landlock(ruleset);

        /// Installs a seccomp filter, which decides what system calls the program may make. It implies
        /// [`no_new_privs`](Self::no_new_privs).
        ///
        /// This is the very last step. The filter must allow `execve`, or `execveat` with
        /// [`program_fd`](Self::program_fd), and beyond that only what the program needs. If exec fails,
        /// the spawn gives its error even if the filter then kills the child.
        ///
        /// A kill before exec may dump core, with the caller's memory in it. A caller that is not
        /// [dumpable](crate#terms) is safe from that. Any other should allow `exit_group` too, and limit `Resource::Core`
        /// to 1 byte. A limit of 0 is not enough, as the kernel ignores it when it pipes dumps to a program such as
        /// systemd-coredump. If it sends them to a socket, no limit helps.
        ///
        /// A filter with no instructions or more than 4,096 is invalid, and one that the kernel
        /// rejects is `EINVAL`.
        slice fn seccomp(filter: BpfInstruction);
    }
}
