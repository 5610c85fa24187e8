//! `posix_spawn` in pure Rust, over raw Linux system calls.
//!
//! The child borrows the caller's memory until it executes its program, so a spawn takes the same
//! time however large the caller is. One engine serves these fronts:
//!
//! | To | Use | Needs |
//! |---|---|---|
//! | do what C's `posix_spawn` does | [`spawn()`], [`spawnp`], [`wait`] | no libc, no allocator |
//! | spawn often, or amid thousands of descriptors | [`Spawner`] | the same |
//! | replace `std::process::Command` | [`process::Command`] | feature `std` (default) |
//! | spawn and wait in async code | `tokio::Command` | feature `tokio` |
//! | run pipelines as jobs, as a shell does | [`job::Pipeline`] | feature `std` |
//!
//! # A spawn
//!
//! [`SpawnAttr`] sets the child's group, signals, ids and scheduling. Then its [`FileAction`]s run
//! in order. The environment is passed whole, since a program without libc has none to inherit.
//!
//! ```
//! use rawspawn::{FileAction, Mode, OFlags, SpawnAttr, spawnp, wait};
//!
//! let actions = [
//!     FileAction::Open { fd: 1, path: c"/dev/null", flags: OFlags::WRONLY, mode: Mode::empty() },
//!     FileAction::Dup2 { from: 1, to: 2 },
//!     FileAction::CloseFrom(3),
//! ];
//! let attr = SpawnAttr::new().process_group(0);
//! let argv = [c"sh", c"-c", c"echo unheard; exit $N"];
//!
//! let pid = spawnp(c"sh", Some(c"/usr/bin:/bin"), &actions, &attr, &argv, &[c"N=7"])?;
//! assert_eq!(wait(pid)?.exit_status(), Some(7));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # A failure
//!
//! Whatever goes wrong before the program runs is an [`Error`] from the call, and leaves no child.
//!
//! ```
//! use rawspawn::{Errno, SpawnAttr, Step, spawn};
//!
//! let error = spawn(c"/no/such/program", &[], &SpawnAttr::new(), &[c"x"], &[]).unwrap_err();
//! assert_eq!((error.step(), error.errno()), (Step::Exec, Errno::NOENT));
//! ```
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
//! - Any system but Linux.

#![no_std]
// The table above links to what only `std` brings.
#![cfg_attr(not(feature = "std"), allow(rustdoc::broken_intra_doc_links))]
#![deny(unsafe_code)]
#![warn(clippy::missing_errors_doc)]

#[cfg(not(all(
    target_os = "linux",
    target_endian = "little",
    any(
        all(target_arch = "x86_64", target_pointer_width = "64"),
        all(target_arch = "aarch64", target_pointer_width = "64"),
        target_arch = "riscv64",
        target_arch = "x86",
        target_arch = "arm",
    ),
)))]
compile_error!(
    "rawspawn supports only little-endian Linux on x86_64, aarch64, riscv64, x86 and arm"
);

#[cfg(any(feature = "std", test))]
extern crate std;

mod engine;
mod error;
pub mod job;
mod options;
#[cfg(feature = "std")]
pub mod process;
mod spawn;
mod spawner;
mod sys;
#[cfg(feature = "tokio")]
pub mod tokio;

pub use error::{Error, Step};
pub use options::{
    BpfInstruction, FileAction, Limit, Namespaces, Program, SchedPolicy, SignalSet, SpawnAttr,
    SpawnFlags,
};
pub use spawn::{spawn, spawn_pidfd, spawn_raw, spawn_raw_pidfd, spawnp, wait};
pub use spawner::Spawner;

#[doc(no_inline)]
pub use rustix::{
    fd::{self, BorrowedFd, OwnedFd, RawFd},
    fs::{Mode, OFlags},
    io::Errno,
    process::{Pid, Resource, Signal, WaitStatus},
    thread::CapabilitySet,
};

/// Compiles and runs the examples outside the source.
#[cfg(all(doctest, feature = "std"))]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/job-control.md")]
struct Manual;
