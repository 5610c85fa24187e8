//! `posix_spawn` and the rest of `<spawn.h>`, in pure Rust over raw Linux system calls.
//!
//! The functions have the names, types and signatures of the `libc` crate. To port a program, change
//! `libc::posix_spawn…` to `rawspawn_posix::posix_spawn…`, and nothing else.
//!
//! ```
//! use core::ptr::{null, null_mut};
//!
//! let argv = [c"true".as_ptr().cast_mut(), null_mut()];
//! let (mut pid, mut status) = (0, 0);
//! // SAFETY: the strings end in NUL, and the list in a null pointer.
//! unsafe {
//!     assert_eq!(rawspawn_posix::posix_spawnp(&mut pid, argv[0], null(), null(), argv.as_ptr(), null()), 0);
//!     assert_eq!((libc::waitpid(pid, &mut status, 0), status), (pid, 0));
//! }
//! ```
//!
//! Each function returns 0 or an errno, and leaves `errno` itself alone. [`pidfd_getpid`] is the exception.
//!
//! # Safety
//!
//! Every function has the contract of its C namesake, which the `SAFETY` comments call "C's contract". Its pointers are
//! valid, and its objects were initialised *by this crate*. So change all the calls or none: an object that libc has
//! initialised must not come here, nor one of ours go to libc.
//!
//! # What it needs
//!
//! The crate is `no_std`, and has no panic handler or allocator of its own. File actions are kept with your global
//! allocator, and an allocation that fails is `ENOMEM`.
//!
//! [`posix_spawnp`] and [`pidfd_spawnp`] read `PATH` from the global variable `environ`, which glibc, musl and c-ward all
//! define. In a program that has no such variable, as on `origin`, they read it from their argument `envp`. No C function is
//! called, except that [`pidfd_getpid`] asks `__errno_location` where `errno` is.
//!
//! # Other systems
//!
//! Where rawspawn has no engine, as on macOS and the BSDs, this crate re-exports `libc`. So it has just those functions and
//! constants that `libc` has there, and `export` does nothing.
//!
//! # The feature `export`
//!
//! With it the functions are also defined under their C symbols, for a libc to build on. They then replace those of any
//! other libc in the whole program. A crate that wants only the symbols must still name this one, with
//! `use rawspawn_posix as _;`, or it is not linked.

#![no_std]
// The text above links to what only the engine brings.
#![cfg_attr(other_target, allow(rustdoc::broken_intra_doc_links))]

#[cfg(not(other_target))]
extern crate alloc;

#[cfg(not(other_target))]
mod actions;
#[cfg(not(other_target))]
mod attr;
#[cfg(not(other_target))]
mod environ;
#[cfg(not(other_target))]
mod pidfd;
#[cfg(not(other_target))]
mod spawn;

#[cfg(not(other_target))]
use core::ffi::{c_int, c_short};

// A list would not do: the names differ from one system, and one version of `libc`, to the next.
#[cfg(other_target)]
#[doc(no_inline)]
pub use libc::*;
#[doc(no_inline)]
#[cfg(not(other_target))]
pub use libc::{
    POSIX_SPAWN_RESETIDS, POSIX_SPAWN_SETPGROUP, POSIX_SPAWN_SETSCHEDPARAM,
    POSIX_SPAWN_SETSCHEDULER, POSIX_SPAWN_SETSID, POSIX_SPAWN_SETSIGDEF, POSIX_SPAWN_SETSIGMASK,
    POSIX_SPAWN_USEVFORK, posix_spawn_file_actions_t, posix_spawnattr_t,
};
#[cfg(not(other_target))]
use rawspawn::Errno;

#[cfg(not(other_target))]
pub use self::actions::*;
#[cfg(not(other_target))]
pub use self::attr::*;
#[cfg(not(other_target))]
pub use self::pidfd::*;
#[cfg(not(other_target))]
pub use self::spawn::*;

/// The flag that starts the child in the cgroup of [`posix_spawnattr_setcgroup_np`].
#[cfg(not(other_target))]
pub const POSIX_SPAWN_SETCGROUP: c_short = 0x100;

#[cfg(not(other_target))]
fn status(result: Result<(), Errno>) -> c_int {
    result.err().map_or(0, Errno::raw_os_error)
}

/// Whether an object of the type `Theirs` has room for one of `Ours`.
#[cfg(not(other_target))]
#[allow(dead_code)] // Rust 1.85 does not count a use in `const _`.
const fn fits<Ours, Theirs>() -> bool {
    size_of::<Ours>() <= size_of::<Theirs>() && align_of::<Ours>() <= align_of::<Theirs>()
}
