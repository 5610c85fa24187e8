//! `tokio::process`, on an engine that does not fork. It needs the feature `tokio`.
//!
//! [`Command`] and [`Child`] have tokio's methods and behaviour, the pipes are tokio's
//! own types, and every option of the [blocking command](crate::process::Command) is there too.
//!
//! ```
//! use rawspawn::tokio::Command;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> std::io::Result<()> {
//! let output = Command::new("sh").args(["-c", "umask"]).umask(0o077).output().await?;
//! assert_eq!(output.stdout, b"0077\n");
//! # Ok(())
//! # }
//! ```
//!
//! A blocking command converts into this one with `From`. What other crates have written for tokio's types
//! [does not carry over](crate::process#what-does-not-carry-over-from-std), just as for std's.
//!
//! The runtime must have I/O enabled, or the futures panic. It needs no timers, and no `SIGCHLD` handler is
//! installed.

mod alarm;
mod awaited;
mod child;
mod command;

#[path = "../process/building.rs"]
#[allow(clippy::duplicate_mod)]
mod building;
pub(crate) mod deprecated;
mod reactor;
mod stream;

#[path = "../process/steering.rs"]
#[allow(clippy::duplicate_mod)]
mod steering;

pub use self::child::Child;
pub use self::command::Command;
pub use self::stream::RunStream;
#[doc(no_inline)]
pub use crate::process::Stdio;
#[doc(no_inline)]
pub use ::tokio::process::{ChildStderr, ChildStdin, ChildStdout};
