//! The methods that build a command. Both commands load this file as a module, and each has a
//! `configure` that hands a closure its [`Spec`](crate::command::Spec).

#![allow(unsafe_code)]

use std::boxed::Box;
use std::ffi::OsStr;
use std::io;
use std::path::Path;

use super::Command;
use crate::command::Stdio;
use crate::engine::stop_panics;
use crate::sandbox::Sandbox;
use crate::{OwnedFd, RawFd, Resource, Signal};

/// # Arguments, environment and streams
impl Command {
    /// Adds an argument. It reaches the program as it is: no shell sees it.
    pub fn arg<S: AsRef<OsStr>>(&mut self, arg: S) -> &mut Self {
        self.configure(|spec| spec.push_arg(arg.as_ref()))
    }

    /// Adds several arguments.
    pub fn args<I, S>(&mut self, args: I) -> &mut Self
    where
        I: IntoIterator<Item = S>,
        S: AsRef<OsStr>,
    {
        for arg in args {
            self.arg(arg);
        }
        self
    }

    /// Adds an argument that is never shown, such as a token. The child gets it as from [`arg`](Self::arg).
    ///
    /// `<secret>` takes its place in `Debug` output and in errors, even where the child has printed it. The captured bytes
    /// themselves and `get_args` still have it, and a secret that the child has encoded is not recognised. Other users of the
    /// machine can read any argument in `/proc`, so pass a secret as input if the program allows that.
    pub fn secret_arg<S: AsRef<OsStr>>(&mut self, arg: S) -> &mut Self {
        self.configure(|spec| spec.push_secret_arg(arg.as_ref()))
    }

    /// Sets the name that the program sees as its own.
    pub fn arg0<S: AsRef<OsStr>>(&mut self, arg: S) -> &mut Self {
        self.configure(|spec| spec.set_arg0(arg.as_ref()))
    }

    /// Sets a variable in the child's environment.
    pub fn env<K, V>(&mut self, key: K, val: V) -> &mut Self
    where
        K: AsRef<OsStr>,
        V: AsRef<OsStr>,
    {
        self.configure(|spec| spec.environment.set(key.as_ref(), val.as_ref()))
    }

    /// Sets several variables.
    pub fn envs<I, K, V>(&mut self, vars: I) -> &mut Self
    where
        I: IntoIterator<Item = (K, V)>,
        K: AsRef<OsStr>,
        V: AsRef<OsStr>,
    {
        for (key, val) in vars {
            self.env(key, val);
        }
        self
    }

    /// Keeps a variable from the child, whether it is inherited or was set.
    pub fn env_remove<K: AsRef<OsStr>>(&mut self, key: K) -> &mut Self {
        self.configure(|spec| spec.environment.remove(key.as_ref()))
    }

    /// Forgets the variables set so far, and inherits none.
    pub fn env_clear(&mut self) -> &mut Self {
        self.configure(|spec| spec.environment.clear())
    }

    /// Sets the child's working directory. It is entered with the child's ids, inside its root.
    pub fn current_dir<P: AsRef<Path>>(&mut self, dir: P) -> &mut Self {
        self.configure(|spec| spec.directory = Some(spec.c_path(dir.as_ref())))
    }

    /// Sets standard input. By default it is inherited, except that `run` and the blocking `output`
    /// give `/dev/null`.
    pub fn stdin<T: Into<Stdio>>(&mut self, cfg: T) -> &mut Self {
        self.configure(|spec| spec.set_stream(0, cfg.into()))
    }

    /// Sets standard output. By default `run` and `output` collect it, and otherwise it is inherited.
    pub fn stdout<T: Into<Stdio>>(&mut self, cfg: T) -> &mut Self {
        self.configure(|spec| spec.set_stream(1, cfg.into()))
    }

    /// Sets standard error. The default is as for [`stdout`](Self::stdout).
    pub fn stderr<T: Into<Stdio>>(&mut self, cfg: T) -> &mut Self {
        self.configure(|spec| spec.set_stream(2, cfg.into()))
    }

    /// Sends standard error where the child's standard output goes, as `2>&1` does. Setting
    /// [`stderr`](Self::stderr) as well is `InvalidInput`.
    pub fn stderr_to_stdout(&mut self, merge: bool) -> &mut Self {
        self.configure(|spec| spec.stderr_to_stdout = merge)
    }

    /// Gives the child `fd` as its descriptor `child_fd`. For 0 to 2, that sets a standard stream.
    ///
    /// All assignments act at once, so they may swap descriptors or form cycles. A negative
    /// `child_fd` is `InvalidInput`. One that is not below the child's limit on descriptors,
    /// which [`rlimit`](Self::rlimit) may have set, is `EBADF`.
    pub fn fd(&mut self, child_fd: RawFd, fd: impl Into<OwnedFd>) -> &mut Self {
        self.configure(|spec| spec.set_fd(child_fd, fd.into()))
    }

    /// Closes all descriptors but the standard streams and those given to [`fd`](Self::fd),
    /// whether they are close-on-exec or not. So do not name the program through one of the others, as in
    /// `/dev/fd/7`: use [`program_fd`](Self::program_fd).
    ///
    /// After [`reserve_descriptors`](crate::process::reserve_descriptors), this also keeps the spawn
    /// fast in a caller with thousands of descriptors.
    pub fn close_other_fds(&mut self, close: bool) -> &mut Self {
        self.configure(|spec| spec.close_other_fds = close)
    }
}

/// # A sandbox
impl Command {
    /// Runs the program inside `sandbox`, where its name, its `PATH` and its [`current_dir`](Self::current_dir) are looked up.
    /// It needs Linux 5.12 and user namespaces, but no privilege.
    ///
    /// The program gets a new session, only the descriptors that the command names, and inherits no variables. When
    /// the program ends, or the caller does, every process inside is killed. The other options still apply, without the
    /// caller's privilege, so that they can lower a limit but not raise it.
    ///
    /// The program has the caller's ids. Root must name others with [`uid`](Self::uid) and [`gid`](Self::gid), which the program
    /// then has on the host too.
    ///
    /// It is invalid together with `chroot`, `namespaces`, `join_namespace`, `map_ids`, some `capabilities`, `foreground`, a
    /// `process_group` to join, `pre_exec` and `exec`, and in a job. If the sandbox cannot be set up, the error of any method
    /// holds a [`SpawnError`](crate::process::SpawnError).
    pub fn sandbox(&mut self, sandbox: &Sandbox) -> &mut Self {
        self.configure(|spec| spec.sandbox = Some(sandbox.anchored().into()))
    }
}

/// # Ending the child
impl Command {
    /// Chooses the signal that asks the child's [tree](crate::ending_a_tree) to end, after a timeout or in
    /// `terminate`. The default is `SIGTERM`. Some programs clean up only on `SIGINT`, and Go and Java print their
    /// stacks on `SIGQUIT`. `SIGKILL` follows after the grace in any case.
    pub fn terminate_signal(&mut self, signal: Signal) -> &mut Self {
        self.configure(|spec| spec.termination.signal = Some(signal))
    }

    /// Sends that signal to the child alone, so that it can shut its workers down in order. Whatever is left of its
    /// [tree](crate::ending_a_tree) gets `SIGKILL` once the child has exited, or after the grace. In a pipeline,
    /// that is once every stage has exited.
    pub fn terminate_child_first(&mut self, child_first: bool) -> &mut Self {
        self.configure(|spec| spec.termination.is_child_first = child_first)
    }
}

/// # Limits, the root directory, and more
impl Command {
    /// Sets the limit on one resource; `u64::MAX` is no limit.
    ///
    /// Limits are set before the ids change, so the caller's privilege decides whether a hard
    /// limit can rise (`EPERM`). A soft limit above the hard one is `EINVAL`.
    #[doc(alias = "setrlimit")]
    pub fn rlimit(&mut self, resource: Resource, soft: u64, hard: u64) -> &mut Self {
        self.configure(|spec| spec.set_limit(resource, soft, hard))
    }

    /// Confines the child to the CPUs with these numbers. If it may run on none of them, the
    /// spawn fails with `EINVAL`. A number above 65,535 is invalid.
    #[doc(alias = "sched_setaffinity")]
    pub fn cpu_affinity(&mut self, cpus: impl IntoIterator<Item = usize>) -> &mut Self {
        self.configure(|spec| spec.set_cpus(&mut cpus.into_iter()))
    }

    /// Changes the child's root directory, before its ids. The program and
    /// [`current_dir`](Self::current_dir), by default `/`, are looked up inside it.
    pub fn chroot<P: AsRef<Path>>(&mut self, dir: P) -> &mut Self {
        self.configure(|spec| spec.settings.chroot = Some(spec.c_path(dir.as_ref())))
    }

    #[doc = crate::options::join_namespace_doc!()]
    #[doc(alias = "setns")]
    pub fn join_namespace(&mut self, namespace: impl Into<OwnedFd>) -> &mut Self {
        self.configure(|spec| spec.settings.joined.push(namespace.into()))
    }

    /// Has `signal` sent to the child when the calling *process* ends, for whatever reason, or
    /// executes another program. The calling thread may end at any time.
    ///
    /// The kernel ties such a signal to a thread, so the child is started from a new one, which
    /// sleeps until the child has ended. It still inherits what the calling thread has, such as
    /// its signal mask, CPUs, filters and namespaces. A thread that has changed the pid
    /// namespace of its children cannot make threads (`EINVAL`). A closure sees the new thread's
    /// thread-local storage, and `PTRACE_TRACEME` would make that thread the tracer.
    ///
    /// The spawn is refused, and the signal can be lost, in the same cases as with
    /// [`parent_death_signal`](Self::parent_death_signal). Above all, a program can outlive the caller by clearing the
    /// signal, or by calling exec from a second thread, unless it is in a [`sandbox`](Self::sandbox).
    /// The option is invalid together with that one, and with `exec`.
    pub fn process_death_signal(&mut self, signal: Signal) -> &mut Self {
        self.configure(|spec| spec.process_death_signal = Some(signal))
    }

    /// Gives the child's handle a *pidfd* from the start, where the kernel has them. A pidfd is
    /// a descriptor that names one process, and never a later one with the same process id.
    ///
    /// Ask for it if another thread may collect any child's status, as `waitpid(-1, …)` does.
    /// The child's process id could then be reused while the handle still signals it.
    pub fn create_pidfd(&mut self, create: bool) -> &mut Self {
        self.configure(|spec| spec.create_pidfd = create)
    }
}

/// # Closures
impl Command {
    /// Runs `f` in the child, after the options and any earlier closure. If it fails, the spawn
    /// fails with its `raw_os_error`, or with `EINVAL`. No system call comes between the last
    /// closure and exec, unless [`seccomp`](Self::seccomp) is set, so it may install a filter.
    ///
    /// This makes the spawn call libc's `fork`, whose time grows with the caller's memory. Look
    /// for an option that does the job first, and then at
    /// [`pre_exec_vfork`](Self::pre_exec_vfork). Use [`fd`](Self::fd) and not `dup2`: the child
    /// reports failure over a pipe, and if a closure replaces that, a later failure is only exit status 127.
    ///
    /// The closure may fork and exit, as daemons do. As in std, the spawn then lasts until the
    /// new process has executed the program or ended.
    ///
    /// # Safety
    ///
    /// The closure runs in a fork of a program that may have other threads, so it may only do
    /// what is async-signal-safe: no allocating, locking or reading the environment. It must not
    /// misuse the descriptors and mappings that it has copies of.
    ///
    /// It should not panic. The child would abort, but unlike std's it runs the panic hook
    /// first, which stable Rust cannot prevent. If another thread held a lock that the hook
    /// takes, the child and the spawn hang.
    pub unsafe fn pre_exec<F>(&mut self, f: F) -> &mut Self
    where
        F: FnMut() -> io::Result<()> + Send + Sync + 'static,
    {
        self.configure(|spec| {
            spec.needs_fork = true;
            spec.closures.push(Box::new(f));
        })
    }

    /// Like [`pre_exec`](Self::pre_exec), but without the copy of memory, so its time does not grow
    /// with the caller. Closures of both kinds run in the order given, and one `pre_exec` closure
    /// makes the spawn fork for all.
    ///
    /// The calling thread sleeps until the program starts, even in a method that otherwise does not
    /// wait for that. The closure has a stack of 1 MiB; if it overflows that, the child alone dies,
    /// of `SIGSEGV`. Unless the spawn forks, the closure's error arrives even if it has closed every
    /// descriptor. The caller's `errno` is left as it was.
    ///
    /// # Safety
    ///
    #[doc = crate::options::closure_safety_doc!()]
    /// - With [`close_other_fds`](Self::close_other_fds) and reserved descriptors, use only those that
    ///   the program gets. The others may be closed already.
    pub unsafe fn pre_exec_vfork<F>(&mut self, mut f: F) -> &mut Self
    where
        F: FnMut() -> io::Result<()> + Send + Sync + 'static,
    {
        let closure = move || stop_panics(&mut f);
        self.configure(|spec| spec.closures.push(Box::new(closure)))
    }
}

macro_rules! options {
    ($($(#[$heading:meta])* { $($(#[$doc:meta])* $kind:ident fn $name:ident $parts:tt;)* })*) => {
        $($(#[$heading])* impl super::Command {
            $(crate::options::setter!($kind $name $parts, command $(#[$doc])*);)*
        })*
    };
}

#[path = "../options/list.rs"]
#[allow(unused_parens, clippy::duplicate_mod)]
mod list;
