//! The assembly, one file per architecture. Each has these items:
//!
//! - `syscall(number, args)` makes a system call and returns the raw result.
//! - `clone(number, args, entry, context)` makes a `clone` or `clone3` call that names a new stack.
//!   The parent gets the raw result. The child calls `entry(context)` from within the same block of
//!   assembly, because compiled code cannot outlive a change of stack.
//! - `CLONE_TAKES_TLS_FIRST` tells whether `clone` has `tls` before `child_tid`.
//! - `set_restorer(action)` gives a signal handler its way back, where the kernel has none.

use core::ffi::c_void;

/// Where a child starts.
pub(crate) type Entry = unsafe extern "C" fn(context: *const c_void) -> !;

cfg_select! {
    all(target_os = "linux", target_arch = "x86_64", target_pointer_width = "64") => {
        mod x86_64;
        pub(super) use x86_64::*;
    }
    _ => {
        compile_error!("rawspawn supports only Linux on x86_64");
    }
}
