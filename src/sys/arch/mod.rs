//! The assembly, one file per architecture. Each has these items:
//!
//! - `syscall(number, args)` makes a system call and returns the raw result.
//! - `clone(number, args, entry, context)` makes a `clone` or `clone3` call that names a new stack.
//!   The parent gets the raw result. The child calls `entry(context)` from within the same block of
//!   assembly, because compiled code cannot outlive a change of stack. The return address is 0, where
//!   a backtrace stops.
//! - `CLONE_TAKES_TLS_FIRST` tells whether `clone` has `tls` before `child_tid`.
//! - `set_restorer(action)` gives a signal handler its way back, where the kernel has none.
//! - `trap()` ends the process with no system call.

use core::ffi::c_void;

/// Where a child starts.
pub(crate) type Entry = unsafe extern "C" fn(context: *const c_void) -> !;

#[cfg_attr(target_arch = "x86_64", path = "x86_64.rs")]
#[cfg_attr(target_arch = "aarch64", path = "aarch64.rs")]
#[cfg_attr(target_arch = "riscv64", path = "riscv64.rs")]
#[cfg_attr(target_arch = "x86", path = "x86.rs")]
#[cfg_attr(target_arch = "arm", path = "arm.rs")]
#[cfg(any(
    target_arch = "x86_64",
    target_arch = "aarch64",
    target_arch = "riscv64",
    target_arch = "x86",
    target_arch = "arm",
))]
mod current;

pub(super) use current::*;
