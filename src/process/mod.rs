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
//! Only two things copy the caller's memory: [`Command::pre_exec`], and a change of
//! [user](Command::uid) or group while the caller is dumpable.

#[cfg(feature = "tokio")]
mod asynchronous;
mod child;
mod command;
mod debug;
mod deferred;
mod environment;
mod error;
mod exec;
mod fd_map;
pub(crate) mod handle;
mod inherited;
mod options;
mod output;
mod prepare;
mod readiness;
mod run;
mod settings;
mod starting;
mod stdio;
mod strings;
mod unix;
mod usage;

#[cfg(feature = "tokio")]
pub use asynchronous::AsyncChild;
pub use child::Child;
pub use command::{Command, CommandArgs};
pub use environment::CommandEnvs;
pub use error::SpawnError;
pub use starting::Starting;
pub use stdio::Stdio;
pub use usage::ResourceUsage;

#[doc(no_inline)]
pub use std::process::{
    ChildStderr, ChildStdin, ChildStdout, ExitCode, ExitStatus, Output, Termination, abort, exit,
    id,
};
