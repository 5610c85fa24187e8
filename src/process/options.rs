//! The options that std lacks.

use core::ffi::c_ulong;
use std::vec::Vec;

use super::Command;
use crate::engine::Limit;
use crate::{OwnedFd, RawFd, Resource, SchedPolicy, Signal, SignalSet};

/// Options that would take a `pre_exec` closure in std. A second call replaces the first, for
/// [`fd`](Self::fd) and [`rlimit`](Self::rlimit) if it names the same number or resource.
impl Command {
    /// Gives the child `fd` under the number `child_fd`. For 0 to 2, that sets a standard stream.
    ///
    /// All assignments act at once, so they may swap numbers or form cycles. A negative number is
    /// `InvalidInput`, and one that is not below the child's descriptor limit, be that set by
    /// [`rlimit`](Self::rlimit), is `EBADF`.
    pub fn fd(&mut self, child_fd: RawFd, fd: impl Into<OwnedFd>) -> &mut Self {
        let fd = fd.into();
        match child_fd {
            ..0 => self.mistake = Some("a descriptor's number cannot be negative"),
            0..3 => return self.stream(child_fd as usize, fd.into()),
            3.. => drop(self.fds.insert(child_fd, fd)),
        }
        self
    }

    /// Closes all but the standard streams and those given to [`fd`](Self::fd), be they
    /// close-on-exec or not.
    ///
    /// This also keeps the spawn fast in a caller with thousands of descriptors, as long as those
    /// that the child gets have low numbers there, or a [`Spawner`](crate::Spawner) is used.
    pub fn close_other_fds(&mut self, close: bool) -> &mut Self {
        self.set(|it| it.close_other_fds = close)
    }

    /// Sends standard error where the child's standard output goes, as `2>&1` does. Setting
    /// [`stderr`](Self::stderr) as well is `InvalidInput`.
    pub fn stderr_to_stdout(&mut self, merge: bool) -> &mut Self {
        self.set(|it| it.stderr_to_stdout = merge)
    }

    /// Sets the child's umask. More than `0o777` is `InvalidInput`.
    pub fn umask(&mut self, umask: u32) -> &mut Self {
        self.set(|it| it.umask = Some(umask))
    }

    /// Keeps the child and its descendants from gaining privileges through set-user-ID programs and
    /// file capabilities. `false` cannot undo what the caller has inherited.
    pub fn no_new_privs(&mut self, forbid: bool) -> &mut Self {
        self.set(|it| it.no_new_privs = forbid)
    }

    /// Sets a resource limit; `u64::MAX` is no limit.
    ///
    /// Limits are set before the ids change, so the caller's privilege decides whether a hard one
    /// can rise (`EPERM`). A soft limit above the hard one is `EINVAL`.
    #[doc(alias = "setrlimit")]
    pub fn rlimit(&mut self, resource: Resource, soft: u64, hard: u64) -> &mut Self {
        self.set(|it| {
            it.limits.retain(|limit| limit.resource != resource);
            it.limits.push(Limit {
                resource,
                soft,
                hard,
            });
        })
    }

    /// Sets the nice value itself, and not an increment: from -20, the most favoured, to 19.
    /// Any other is `InvalidInput`, and going below the caller's takes privilege (`EACCES`).
    pub fn nice(&mut self, nice: i32) -> &mut Self {
        self.set(|it| it.nice = Some(nice))
    }

    /// Sets the scheduling policy and priority, as [`SpawnAttr::scheduler`](crate::SpawnAttr::scheduler) does.
    pub fn scheduler(&mut self, policy: SchedPolicy, priority: i32) -> &mut Self {
        self.set(|it| it.scheduler = Some((policy, priority)))
    }

    /// Confines the child to the CPUs with these numbers. If it may run on none of them, the spawn
    /// fails with `EINVAL`. A number above 65,535 is `InvalidInput`.
    #[doc(alias = "sched_setaffinity")]
    pub fn cpu_affinity(&mut self, cpus: impl IntoIterator<Item = usize>) -> &mut Self {
        const BITS: usize = c_ulong::BITS as usize;
        let mut mask = Vec::new();
        for cpu in cpus {
            if cpu > u16::MAX.into() {
                return self.set(|it| it.names_impossible_cpu = true);
            }
            mask.resize(mask.len().max(cpu / BITS + 1), 0);
            mask[cpu / BITS] |= 1 << (cpu % BITS);
        }
        self.set(|it| (it.affinity, it.names_impossible_cpu) = (Some(mask), false))
    }

    /// Blocks exactly `signals` in the child, in place of those that the calling thread blocks.
    pub fn signal_mask(&mut self, signals: impl Into<SignalSet>) -> &mut Self {
        self.set(|it| it.signal_mask = Some(signals.into()))
    }

    /// Gives `signals` their default actions, even if the caller ignores them.
    pub fn default_signals(&mut self, signals: impl Into<SignalSet>) -> &mut Self {
        self.set(|it| it.default_signals = signals.into())
    }

    /// Makes the child ignore `signals`, as `nohup` does for one. A signal that is also among the
    /// [`default_signals`](Self::default_signals) is `InvalidInput`.
    pub fn ignored_signals(&mut self, signals: impl Into<SignalSet>) -> &mut Self {
        self.set(|it| it.ignored_signals = signals.into())
    }

    /// Has `signal` sent to the child when its parent dies, or at once if that has happened.
    ///
    /// To the kernel, the parent is the *thread* that spawned the child, so do not spawn from a
    /// pool's thread that may end. After [`start`](Self::start), the end of that thread alone goes
    /// unnoticed until the child has got this far. Executing a set-user-ID program cancels the request.
    #[doc(alias = "PR_SET_PDEATHSIG")]
    pub fn parent_death_signal(&mut self, signal: Signal) -> &mut Self {
        self.set(|it| it.parent_death_signal = Some(signal))
    }

    /// Starts the child in the version 2 cgroup whose open directory this is. Anything else is `EBADF`.
    ///
    /// With [`start`](Self::start) or an async method this copies the caller's memory, lest a cgroup
    /// that runs out of memory kill the caller along with the child. With the others that can happen
    /// only [under `memory.oom.group`](crate::SpawnAttr::cgroup).
    pub fn cgroup(&mut self, directory: impl Into<OwnedFd>) -> &mut Self {
        self.cgroup = Some(directory.into());
        self
    }

    /// Starts a session, as [`setsid`](Self::setsid) does, with `terminal` as its controlling
    /// terminal. If another session has it, that is `EPERM`. The standard streams are not changed.
    #[doc(alias = "TIOCSCTTY")]
    pub fn controlling_terminal(&mut self, terminal: impl Into<OwnedFd>) -> &mut Self {
        self.controlling_terminal = Some(terminal.into());
        self
    }

    /// Makes the child's group the foreground group of `terminal`, its controlling terminal, before
    /// the program runs. That is a new group unless [`process_group`](Self::process_group) names one.
    ///
    /// The caller is then in the background, even if the spawn fails, until it takes the terminal
    /// back with [`job::set_foreground`](crate::job::set_foreground). A
    /// [`Pipeline`](crate::job::Pipeline) sees to that.
    #[doc(alias = "tcsetpgrp")]
    pub fn foreground(&mut self, terminal: impl Into<OwnedFd>) -> &mut Self {
        self.foreground = Some(terminal.into());
        self
    }

    /// Executes this open file, and uses the program's name only as its first argument.
    ///
    /// A script's interpreter reads it through `/dev/fd`, so for a script the descriptor stays open
    /// in the child.
    #[doc(alias = "fexecve", alias = "execveat")]
    pub fn program_fd(&mut self, program: impl Into<OwnedFd>) -> &mut Self {
        self.program_fd = Some(program.into());
        self
    }

    /// Gives the [`Child`](super::Child) its pidfd from birth, where the kernel has them.
    ///
    /// Ask for it if a thread of the caller's calls `waitpid(-1, …)`. Otherwise it is taken at
    /// birth only if `SIGCHLD` is caught or ignored, and else when it is first needed.
    pub fn create_pidfd(&mut self, create: bool) -> &mut Self {
        self.set(|it| it.create_pidfd = create)
    }
}
