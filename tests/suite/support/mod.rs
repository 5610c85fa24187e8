//! What the tests share. `use crate::support::*` brings the common names.

pub mod allocations;
pub mod confinement;
pub mod files;
pub mod probe;
pub mod processes;
pub mod runner;
pub mod sandbox;
pub mod signals;
pub mod story;
pub mod supervisor;
pub mod terminal;

pub use std::ffi::{CStr, CString};
pub use std::fs::{self, File};
pub use std::io::{self, Read, Write};
pub use std::os::fd::{AsFd, AsRawFd, OwnedFd, RawFd};
pub use std::os::unix::process::ExitStatusExt;
pub use std::thread;
pub use std::time::Duration;

// The crate, and not the module of that name which the glob below brings.
#[cfg(feature = "tokio")]
pub use ::tokio;
pub use macro_rules_attribute::apply;
pub use rawspawn::process::{Child, Command, Stdio};
pub use rawspawn::*;

pub use self::files::*;
pub use self::probe::{Probe, Seen};
pub use self::processes::*;
pub(crate) use self::runner::isolated;
pub use self::runner::{leave_to_other_platforms, require_real_kernel, require_root, skip};
pub use self::sandbox::require_proc;
pub use self::signals::*;
pub use self::supervisor::Supervisor;
pub use self::terminal::Pty;

/// Ids that own nothing.
pub const NOBODY: u32 = 1234;
pub const NO_GROUP: u32 = 5678;

/// Checks the result of a libc call that fails with -1.
#[track_caller]
pub fn ok<T: PartialEq + From<i8>>(result: T) -> T {
    assert!(result != T::from(-1), "{}", io::Error::last_os_error());
    result
}

pub fn c_string(text: impl AsRef<std::ffi::OsStr>) -> CString {
    CString::new(text.as_ref().as_encoded_bytes()).unwrap()
}
