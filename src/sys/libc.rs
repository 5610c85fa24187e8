//! The little that is taken from libc, which only the parent calls.

use core::ffi::{c_char, c_int, c_void};
use core::sync::atomic::{AtomicBool, AtomicPtr, Ordering};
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

/// The index of the first `byte`. libc searches with vector instructions, and std does not.
#[inline]
pub(crate) fn find_byte(bytes: &[u8], byte: u8) -> Option<usize> {
    unsafe extern "C" {
        fn memchr(start: *const c_void, byte: c_int, length: usize) -> *const c_void;
    }
    if bytes.is_empty() {
        return None;
    }
    // SAFETY: it reads only the slice.
    let found = unsafe { memchr(bytes.as_ptr().cast(), byte.into(), bytes.len()) };
    (!found.is_null()).then(|| found.addr() - bytes.as_ptr().addr())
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

/// The array of variables that the kernel has put on the process's first stack. It is never freed.
pub(crate) type KernelArray = *const AtomicPtr<c_char>;

static KERNELS_ENVIRON: AtomicPtr<AtomicPtr<c_char>> = AtomicPtr::new(core::ptr::null_mut());

/// glibc gives these functions the kernel's `argc` and `argv`, even in a library that is loaded later. musl gives nothing.
#[cfg(target_env = "gnu")]
#[used]
#[unsafe(link_section = ".init_array")]
static AT_START: extern "C" fn(c_int, *mut AtomicPtr<c_char>) = {
    extern "C" fn note_environ(count: c_int, arguments: *mut AtomicPtr<c_char>) {
        // The variables follow the arguments and their null pointer.
        KERNELS_ENVIRON.store(
            arguments.wrapping_add(count as usize + 1),
            Ordering::Relaxed,
        );
    }
    note_environ
};

/// `environ`, if that still is the kernel's array.
pub(crate) fn untouched_environ() -> Option<KernelArray> {
    unsafe extern "C" {
        safe static environ: AtomicPtr<AtomicPtr<c_char>>;
    }
    let array = environ.load(Ordering::Relaxed);
    (!array.is_null() && array == KERNELS_ENVIRON.load(Ordering::Relaxed)).then_some(array)
}
