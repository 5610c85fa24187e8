//! `std::process::Command`, on an engine that does not fork.
//!
//! Change the import, and nothing else: the methods, the conversions, the errors and the `Debug`
//! output are std's, and the Unix extensions need no trait. What would take a `pre_exec` closure
//! there is mostly a plain option here.
//!
//! ```
//! use rawspawn::process::Command;
//!
//! let output = Command::new("sh")
//!     .args(["-c", "umask; echo trouble >&2"])
//!     .umask(0o077)
//!     .setsid(true)
//!     .close_other_fds(true)
//!     .stderr_to_stdout(true)
//!     .output()?;
//! assert_eq!(output.stdout, b"0077\ntrouble\n");
//! # Ok::<(), std::io::Error>(())
//! ```
//!
//! # The cases that copy memory
//!
//! As a rule the child borrows the caller's memory. In these cases it gets a copy, as from `fork`, and
//! the spawn takes longer the larger the caller is:
//!
//! - There is a [`pre_exec`](Command::pre_exec) closure. [`pre_exec_vfork`](Command::pre_exec_vfork) avoids that.
//! - The child would be easier to trace than the caller. A caller avoids the copy by calling
//!   `prctl(PR_SET_DUMPABLE, 0)` once, which turns off core dumps and tracing by its own user. Only root
//!   can then use [`map_ids`](Command::map_ids). This concerns:
//!   - a change of [user](Command::uid) or group;
//!   - [joining](Command::join_namespace) a user namespace;
//!   - a [new](Command::namespaces) user namespace, if the caller has capabilities or mixed ids, or if the
//!     Yama security module restricts tracing, as it does on Ubuntu;
//!   - dropping [capabilities](Command::capabilities) in a caller that lacks `CAP_SETPCAP`.
//! - The child joins a time namespace.
//! - There is a [`cgroup`](Command::cgroup), and the method does not wait for the program to start.
//! - There is a `pre_exec_vfork` closure or a [`seccomp`](Command::seccomp) filter, and Linux is older than 5.16.
//! - The program runs under an emulator, such as qemu-user or valgrind.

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

#[doc(no_inline)]
pub use std::process::{
    ChildStderr, ChildStdin, ChildStdout, ExitCode, ExitStatus, Output, Termination, abort, exit,
    id,
};
