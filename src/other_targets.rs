//! Where there is no engine, the names that std and tokio also have are theirs.

/// std's own types. rawspawn's options exist only on Linux, on the processors that it supports.
#[cfg(feature = "std")]
pub mod process {
    #[cfg(unix)]
    #[doc(no_inline)]
    pub use std::os::unix::process::CommandExt;
    #[doc(no_inline)]
    pub use std::process::{
        Child, ChildStderr, ChildStdin, ChildStdout, Command, CommandArgs, CommandEnvs, ExitCode,
        ExitStatus, Output, Stdio, Termination, abort, exit, id,
    };
}

/// tokio's own types. rawspawn's options exist only on Linux, on the processors that it supports.
#[cfg(feature = "tokio")]
pub mod tokio {
    #[doc(no_inline)]
    pub use ::tokio::process::{Child, ChildStderr, ChildStdin, ChildStdout, Command};
    #[doc(no_inline)]
    pub use std::process::Stdio;
}
