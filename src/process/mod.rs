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
//! Three options copy the caller's memory: [`Command::pre_exec`]; a change of [user](Command::uid)
//! or group, unless the caller has called `prctl(PR_SET_DUMPABLE, 0)`; and a
//! [`cgroup`](Command::cgroup) for a spawn that is not waited for.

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
