//! The little that is taken from libc, for the sake of closures that may use it.

use core::ffi::c_int;
use std::io;

use crate::{Errno, Pid, SignalSet};

/// libc sends these to its threads while it holds locks that its `fork` takes, so a thread must not
/// block them while it calls libc. musl uses 34 as well.
pub(crate) const SIGNALS: SignalSet = if cfg!(target_env = "musl") {
    SignalSet::from_bits(0b111 << 31)
} else {
    SignalSet::LIBC_INTERNAL
};

/// libc's `fork`. It gives `None` in the child.
///
/// # Safety
///
/// The child does only what is async-signal-safe, and never returns to the caller's code.
pub(crate) unsafe fn fork() -> Result<Option<Pid>, Errno> {
    unsafe extern "C" {
        fn fork() -> c_int;
    }
    // SAFETY: the caller's promise.
    match unsafe { fork() } {
        ..0 => Err(Errno::from_io_error(&io::Error::last_os_error()).unwrap_or(Errno::AGAIN)),
        pid => Ok(Pid::from_raw(pid)),
    }
}
