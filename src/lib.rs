//! Starts processes on Linux without `fork`, so that a spawn takes the same time however large the
//! calling program is. [`process::Command`] stands in for std's `Command`, and `tokio::Command` for tokio's.
//! Both add timeouts, sandboxes, and options for what would otherwise take a `pre_exec` closure.
//!
//! # Run a program, with input and a timeout
//!
//! ```
//! # #[cfg(feature = "std")] {
//! use rawspawn::process::{Command, RunOptions};
//! use std::time::Duration;
//!
//! let options = RunOptions::new().input(b"pear\napple\n").timeout(Duration::from_secs(60));
//! let sorted = Command::new("sort").run(options)?.check()?;
//! assert_eq!(sorted.stdout, b"apple\npear\n");
//! # }
//! # Ok::<(), std::io::Error>(())
//! ```
//!
//! # Move from std or tokio
//!
//! Import `Command`, `Child` and `Stdio` from [`process`], or from `rawspawn::tokio`. The methods and errors are
//! the same, and the options are further methods:
//!
//! ```
//! # #[cfg(feature = "std")] {
//! use rawspawn::process::Command;
//!
//! let output = Command::new("sh").args(["-c", "umask"]).umask(0o077).setsid(true).output()?;
//! assert_eq!(output.stdout, b"0077\n");
//! # }
//! # Ok::<(), std::io::Error>(())
//! ```
//!
//! The types are our own, so what other crates have written for std's does not carry over. The
//! [`process`] module says what to write instead.
//!
//! # Spawn without std or libc
//!
//! The functions at the root of this crate are called the *core*. They do what C's `posix_spawn` does, and need
//! no C library and no allocator. A [`SpawnAttr`] holds the options, and [`FileAction`]s arrange the
//! child's descriptors. The environment is passed whole, or inherited through an [`Environ`]. [`communicate()`] feeds a
//! child and captures its output. [`without_glibc`] has whole programs.
//!
//! ```
//! use rawspawn::{Errno, FileAction, SpawnAttr, Step, spawn, wait};
//!
//! let actions = [FileAction::Chdir(c"/"), FileAction::CloseFrom(3)];
//! let attr = SpawnAttr::new().process_group(0);
//! let pid = spawn(c"/bin/sh", &actions, &attr, &[c"sh", c"-c", c"exit $N"], &[c"N=7"])?;
//! assert_eq!(wait(pid)?.exit_status(), Some(7));
//!
//! // Whatever goes wrong before the program runs is an error, and leaves no child.
//! let error = spawn(c"/no/such/program", &[], &attr, &[c"x"], &[]).unwrap_err();
//! assert_eq!((error.step(), error.errno()), (Step::Exec, Errno::NOENT));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Where to look next
//!
//! | To | See | Feature |
//! |---|---|---|
//! | copy a working program: live output, pipeline, terminal, sandbox, server and more | [`recipes`] | |
//! | find an option | [`all_options`] | |
//! | know what a timeout ends, and what can escape it | [`ending_a_tree`] | `std` |
//! | choose among the ways to start a command | [`process`](process#ways-to-start-a-command) | `std` |
//! | run a program that you do not trust | [`sandboxes`] | `std` |
//! | replace `std::process` | [`process`] | `std`, the default |
//! | replace `tokio::process` | `rawspawn::tokio` | `tokio` |
//! | stay fast with thousands of descriptors open | [`process::reserve_descriptors`], or in the core [`Spawner`] | |
//! | do without glibc | [`without_glibc`] | |
//! | run pipelines as jobs, as a shell does | [`job`] | `std` for most of it |
//!
//! # Terms
//!
//! - The *caller* is the process that spawns, and the *child* is the new one. The child applies the options, and
//!   then *exec* replaces it with the *program*.
//! - A child that has ended is a *zombie* until the caller *reaps* it, which means waiting for it and taking its
//!   status. After that, its process id may be given to another process.
//! - A *pidfd* is a descriptor that names one process, and never a later one with the same process id.
//! - A descriptor that is *close-on-exec* does not reach the program. std opens all its files that way.
//! - A process is *dumpable* if it may dump core and be traced by its own user. Ordinary programs are, and
//!   set-user-ID ones are not. `prctl(PR_SET_DUMPABLE, 0)` opts out.
//!
//! # Other systems, and versions of Rust
//!
//! On any other system, and on Linux with a processor that we do not support, `process` and `tokio` re-export std's and
//! tokio's own types, and the rest of the crate is absent. See [a portable crate](recipes#a-portable-crate).
//!
//! The crate needs Rust 1.85. That will rise only in a minor release, and never beyond the compiler of Debian's
//! stable release.
//!
//! # Types from rustix
//!
//! [`Pid`], [`Errno`], [`Signal`] and the other re-exports are those of rustix 1, and [`fd`] has the
//! traits that go with its descriptors. With `std`, those are std's own. Without it, an `Errno`, which
//! is what [`wait`] fails with, is not a `core::error::Error`.
//!
//! # Left out on purpose
//!
//! - Shells: no text is ever parsed, and a script without `#!` is `ENOEXEC`.
//! - What a container runtime needs beyond a spawn: images, networks, and maps of many ids.

#![no_std]
// The text above links to what only `std` and the engine bring.
#![cfg_attr(
    any(other_target, not(feature = "std")),
    allow(rustdoc::broken_intra_doc_links)
)]
// Some parts of the lower layers serve only the higher ones. With all features, nothing may be unused.
#![cfg_attr(not(feature = "tokio"), allow(dead_code, unused_imports))]
#![deny(unsafe_code)]
#![warn(clippy::missing_errors_doc)]

#[cfg(feature = "std")]
extern crate std;

// In the order of the layers: each imports only from those before it. `checks/layers` sees to that.
#[cfg(not(other_target))]
mod options;

#[cfg(not(other_target))]
mod error;

#[cfg(not(other_target))]
mod sys;

#[cfg(not(other_target))]
mod confine;

#[cfg(not(other_target))]
mod engine;

#[cfg(not(other_target))]
mod spawn;

#[cfg(not(other_target))]
mod spawner;

#[cfg(not(other_target))]
mod environ;

#[cfg(not(other_target))]
mod waiting;

#[cfg(not(other_target))]
mod communicate;

#[cfg(all(not(other_target), feature = "std"))]
mod sandbox;

// `checks/no-panic` links the part that runs in children, which needs no std.
#[cfg(rawspawn_export_child)]
mod sandbox {
    mod child;
}

#[cfg(all(not(other_target), feature = "std"))]
mod command;

#[cfg(all(not(other_target), feature = "std"))]
mod runtime;

#[cfg(all(not(other_target), feature = "std"))]
mod supervise;

#[cfg(all(not(other_target), feature = "std"))]
pub mod process {
    #![doc = include_str!("process/guide.md")]
    // rustdoc lists the methods in this order.
    mod child;
    mod command;
    mod stream;

    mod building;
    mod reserve;
    mod starting;
    mod steering;

    pub use self::child::Child;
    pub(crate) use self::child::process_methods;
    pub use self::command::Command;
    pub use self::reserve::reserve_descriptors;
    pub use self::starting::Starting;
    pub use self::stream::RunStream;
    pub use crate::command::{CommandArgs, CommandEnvs, SpawnError, Stdio};
    pub use crate::sandbox::Sandbox;
    pub use crate::supervise::{Piece, ResourceUsage, RunError, RunOptions, RunOutput, Source};
    #[cfg(feature = "tokio")]
    #[allow(deprecated)]
    pub use crate::tokio::deprecated::AsyncChild;

    /// Only for [portable code](crate::recipes#a-portable-crate): here the methods need no trait.
    #[doc(no_inline)]
    pub use std::os::unix::process::CommandExt;
    #[doc(no_inline)]
    pub use std::process::{
        ChildStderr, ChildStdin, ChildStdout, ExitCode, ExitStatus, Output, Termination, abort,
        exit, id,
    };
}

#[cfg(not(other_target))]
pub mod job;

#[cfg(all(not(other_target), feature = "tokio"))]
pub mod tokio;

#[cfg(all(other_target, feature = "std"))]
mod other_targets;

#[cfg(not(other_target))]
pub use {
    communicate::communicate,
    environ::Environ,
    error::{Error, Step},
    options::{
        BpfInstruction, FileAction, Limit, Namespaces, Program, SchedPolicy, SignalSet, SpawnAttr,
        SpawnFlags,
    },
    spawn::{spawn, spawn_pidfd, spawn_raw, spawn_raw_pidfd, spawnp},
    spawner::Spawner,
    waiting::{try_wait, wait, wait_timeout},
};

#[cfg(not(other_target))]
#[doc(no_inline)]
pub use rustix::{
    fd::{self, BorrowedFd, OwnedFd, RawFd},
    fs::{Mode, OFlags},
    io::Errno,
    process::{Pid, Resource, Signal, WaitStatus},
    thread::CapabilitySet,
};

#[cfg(all(other_target, feature = "std"))]
pub use other_targets::*;

#[cfg(doc)]
#[doc = include_str!("../docs/options.md")]
pub mod all_options {}

#[cfg(all(doc, feature = "std"))]
#[doc = include_str!("../docs/ending.md")]
pub mod ending_a_tree {}

#[cfg(all(doc, feature = "std"))]
#[doc = include_str!("../docs/sandbox.md")]
pub mod sandboxes {}

// Its programs are whole crates, which `checks/users` builds.
#[cfg(all(doc, not(doctest)))]
#[doc = include_str!("../docs/without-glibc.md")]
pub mod without_glibc {}

// As tests, the recipes need every feature.
#[cfg(all(doc, any(not(doctest), feature = "tokio")))]
#[doc = include_str!("../docs/recipes.md")]
pub mod recipes {}

/// Compiles and runs the other examples outside the source.
#[cfg(all(doctest, feature = "std"))]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/job-control.md")]
struct Manual;
