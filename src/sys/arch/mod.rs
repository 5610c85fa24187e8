//! The assembly, one file per architecture. Each has these items:
//!
//! - `syscall(number, args)` makes a system call and returns the raw result. The call must be sound.
//! - `clone(number, args, (entry, context))` makes a `clone` or `clone3` call that names a new stack.
//!   The parent gets the raw result. The child calls `entry(context)` from within the same block of
//!   assembly, because compiled code cannot outlive a change of stack. The return address is 0, where
//!   a backtrace stops. The stack must be unused, with its top aligned to 16 bytes, and it must be sound to
//!   call `entry(context)` there.
//! - `CLONE_TAKES_TLS_FIRST` tells whether `clone` has `tls` before `child_tid`.
//! - `set_restorer(action)` gives a signal handler its way back, where the kernel has none.
//! - `trap()` ends the process with no system call.
//! - `INTERPRETER` is all the code of a sandbox's process 1. It makes the calls that are listed at the address 0x800200, each a
//!   number and four arguments, until one fails, and then exits. `ELF_MACHINE_AND_FLAGS` go in its header.

use core::ffi::c_void;

/// Where a child starts, and the argument that it gets there.
pub(crate) type Start = (unsafe extern "C" fn(*const c_void) -> !, *const c_void);

#[cfg_attr(target_arch = "x86_64", path = "x86_64.rs")]
#[cfg_attr(target_arch = "aarch64", path = "aarch64.rs")]
#[cfg_attr(target_arch = "riscv64", path = "riscv64.rs")]
#[cfg_attr(target_arch = "x86", path = "x86.rs")]
#[cfg_attr(target_arch = "arm", path = "arm.rs")]
mod current;

pub(crate) use current::*;
