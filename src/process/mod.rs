//! `std::process`, on an engine that does not fork.
//!
//! [`Command`], [`Child`] and [`Stdio`] have std's methods, conversions, errors and `Debug` output, and the
//! Unix extensions need no trait. `ExitStatus`, `Output` and the three pipe types are std's own.
//!
//! ```
//! use rawspawn::process::Command;
//!
//! let output = Command::new("sh")
//!     .args(["-c", "umask; echo trouble >&2"])
//!     .umask(0o077)
//!     .close_other_fds(true)
//!     .stderr_to_stdout(true)
//!     .output()?;
//! assert_eq!(output.stdout, b"0077\ntrouble\n");
//! # Ok::<(), std::io::Error>(())
//! ```
//!
//! # What does not carry over from std
//!
//! | You have | Write instead |
//! |---|---|
//! | An extension trait for std's `Command` or `Child`, as from `wait-timeout` or `command-fds` | Our method for it, such as [`Child::wait_timeout`] or [`Command::fd`]. A trait of your own needs an `impl` for our type. |
//! | A `std::process::Command` from another crate | [`Command::from_std_lossy`] |
//! | A `std::process::Stdio` | Our [`Stdio`], made from the same file or pipe |
//! | Another crate's pipe or socket, which converts into std's `Stdio` | `OwnedFd::from(it)` |
//! | A function that takes std's `Command` or `Child` | Keep std for that call. There is no conversion. |
//!
//! # Ways to start a command
//!
//! | Method | Returns | Use it |
//! |---|---|---|
//! | [`run`](Command::run) | when the program has ended | to give input, collect output, and set a timeout |
//! | [`output`](Command::output), [`status`](Command::status) | when the program has ended | as in std |
//! | [`spawn`](Command::spawn) | when the program runs | as in std |
//! | [`spawn_detailed`](Command::spawn_detailed) | when the program runs | for an error that says what failed |
//! | [`spawn_with`](Command::spawn_with) | when the program runs | in a library that wants reserved descriptors of its own |
//! | [`start`](Command::start) | as soon as the child exists | in an event loop, or if the program may be slow to load |
//! | [`exec`](Command::exec) | only on failure | to replace the calling process |
//!
//! # The cases that copy memory
//!
//! As a rule the child borrows the caller's memory. In these cases it gets a copy, as from `fork`, and
//! the spawn takes longer the larger the caller is:
//!
//! - There is a [`pre_exec`](Command::pre_exec) closure. [`pre_exec_vfork`](Command::pre_exec_vfork) avoids that.
//! - The caller is [dumpable](crate#terms), and the child would be easier to trace than the caller. A large caller should
//!   opt out once, with `prctl(PR_SET_DUMPABLE, 0)`. Only root can then use [`map_ids`](Command::map_ids), and it
//!   does not help on a system with `fs.suid_dumpable=1`. This concerns:
//!   - a change of [user](Command::uid) or group;
//!   - [joining](Command::join_namespace) a user namespace;
//!   - a [new](Command::namespaces) user namespace, if the caller has capabilities, if its real and effective ids differ, or if the
//!     Yama security module restricts tracing, as it does on Ubuntu;
//!   - dropping [capabilities](Command::capabilities) in a caller that lacks `CAP_SETPCAP`.
//! - The child joins a time namespace. It may be any namespace if the kernel does not tell a namespace's kind: before Linux 4.11,
//!   and for a 32-bit program on an older 64-bit kernel, such as 6.1.
//! - There is a [`cgroup`](Command::cgroup), and the method is one that lets the caller run on before exec:
//!   `start`, `run` with a timeout, or an async one.
//! - There is a `pre_exec_vfork` closure or a [`seccomp`](Command::seccomp) filter, and Linux is older than 5.16.
//! - The caller runs under an emulator, such as qemu-user or valgrind.
//! - The caller has unshared its pid namespace, and its very first spawn is by one of those methods, or
//!   has a `pre_exec_vfork` closure or a filter.

pub(crate) mod child;
pub(crate) mod command;
pub(crate) mod error;
pub(crate) mod run;

#[cfg(feature = "tokio")]
#[allow(deprecated)]
pub use crate::tokio::deprecated::AsyncChild;
pub use child::Child;
pub use child::starting::Starting;
pub use child::usage::ResourceUsage;
pub use command::reserve::reserve_descriptors;
pub use command::stdio::Stdio;
pub use command::{Command, CommandArgs, CommandEnvs};
pub use error::SpawnError;
pub use run::options::RunOptions;
pub use run::output::RunOutput;

/// Only for [portable code](crate::recipes#a-portable-crate): here the methods need no trait.
#[doc(no_inline)]
pub use std::os::unix::process::CommandExt;
#[doc(no_inline)]
pub use std::process::{
    ChildStderr, ChildStdin, ChildStdout, ExitCode, ExitStatus, Output, Termination, abort, exit,
    id,
};
