//! The little that is taken from libc, for the sake of closures that may use it and of the process's exit.

use core::ffi::c_int;
use core::sync::atomic::{AtomicBool, Ordering};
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

/// Has `handler` called when the process exits. Only the first call counts, in this process or before its fork.
pub(crate) fn at_exit(handler: extern "C" fn()) {
    unsafe extern "C" {
        safe fn atexit(handler: extern "C" fn()) -> c_int;
    }
    static IS_REGISTERED: AtomicBool = AtomicBool::new(false);
    if !IS_REGISTERED.swap(true, Ordering::Relaxed) && atexit(handler) != 0 {
        IS_REGISTERED.store(false, Ordering::Relaxed);
    }
}

/// The calling thread's `errno`, which is put back when this is dropped.
pub(crate) struct SavedErrno(*mut c_int, c_int);

impl SavedErrno {
    pub(crate) fn new() -> Self {
        unsafe extern "C" {
            fn __errno_location() -> *mut c_int;
        }
        // SAFETY: libc gives the address of this thread's variable.
        unsafe {
            let place = __errno_location();
            Self(place, *place)
        }
    }
}

impl Drop for SavedErrno {
    fn drop(&mut self) {
        // SAFETY: the pointer keeps this value on its thread, so the variable still exists.
        unsafe { *self.0 = self.1 };
    }
}
