//! The little that is taken from libc, which only the parent calls.

use core::ffi::{c_char, c_int, c_void};
use core::ops::Range;
use core::sync::atomic::{AtomicBool, AtomicPtr, Ordering};
use core::{ptr, slice};
use std::io;

use super::arch::Start;
use super::{call, output};
use crate::{Errno, Pid};

/// libc's `fork`. The child calls `entry(context)`.
///
/// # Safety
///
/// It is sound to do so in a fork.
pub(crate) unsafe fn fork((entry, context): Start) -> Result<Pid, Errno> {
    unsafe extern "C" {
        fn fork() -> c_int;
    }
    // SAFETY: the caller's promise.
    unsafe {
        match fork() {
            ..0 => Err(Errno::from_io_error(&io::Error::last_os_error()).unwrap_or(Errno::AGAIN)),
            pid => Pid::from_raw(pid).ok_or_else(|| entry(context)),
        }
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

/// The array of variables that the kernel has put on the initial stack.
static KERNELS_ENVIRON: AtomicPtr<AtomicPtr<c_char>> = AtomicPtr::new(ptr::null_mut());

/// glibc gives these functions the kernel's `argc` and `argv`, even in a library that is loaded later. musl gives nothing.
#[cfg(target_env = "gnu")]
#[used]
#[unsafe(link_section = ".init_array")]
static AT_START: extern "C" fn(c_int, *mut AtomicPtr<c_char>) = {
    extern "C" fn note_environ(count: c_int, arguments: *mut AtomicPtr<c_char>) {
        // The variables follow the arguments and their null pointer.
        let variables = arguments.wrapping_add(count as usize + 1);
        KERNELS_ENVIRON.store(variables, Ordering::Relaxed);
    }
    note_environ
};

/// The entries of `environ`, if that still is the kernel's array. Another thread may be changing them.
fn initial_entries() -> Option<impl Iterator<Item = usize>> {
    unsafe extern "C" {
        safe static environ: AtomicPtr<AtomicPtr<c_char>>;
    }
    let array = environ.load(Ordering::Relaxed);
    if array.is_null() || array != KERNELS_ENVIRON.load(Ordering::Relaxed) {
        return None;
    }
    // SAFETY: the array is never freed. This stops at the first null pointer, and the kernel's own is never overwritten.
    let entries = (0..).map(move |index| unsafe { &*array.add(index) }.load(Ordering::Relaxed));
    let addresses = entries.map(<*mut _>::expose_provenance);
    Some(addresses.take_while(|&address| address != 0))
}

/// The addresses of the environment's strings, proved to lie in the initial stack, which is never freed.
pub(crate) struct InitialEnviron(Range<usize>);

impl InitialEnviron {
    /// Takes `length` bytes from the first variable on, if they lie between two other things that the kernel has put there.
    pub(crate) fn find(length: usize) -> Option<Self> {
        let start = initial_entries()?.next()?;
        let (end, stack) = (start.checked_add(length)?, top_of_initial_stack()?);
        (stack.start < start && end <= stack.end).then_some(Self(start..end))
    }

    /// Whether the environment is now these `bytes`, with a variable at each of the `starts`.
    pub(crate) fn equals(&self, bytes: &[u8], starts: impl Iterator<Item = usize>) -> bool {
        let addresses = starts.map(|start| self.0.start + start);
        let first = ptr::with_exposed_provenance::<u8>(self.0.start);
        // SAFETY: `find` has proved that the bytes are mapped. libc never writes them, and a
        // caller that does must keep other threads from reading the environment meanwhile.
        initial_entries().is_some_and(|entries| entries.eq(addresses))
            && unsafe { slice::from_raw_parts(first, self.0.len()) } == bytes
    }
}

/// From `AT_RANDOM` to `AT_EXECFN`, as the kernel has saved them. A loader may have changed the process's own, and not every libc tells those.
fn top_of_initial_stack() -> Option<Range<usize>> {
    const PR_GET_AUXV: usize = 0x4155_5856;
    const AT_RANDOM: usize = 25;
    const AT_EXECFN: usize = 31;
    let mut saved = std::vec![0; 1024];
    let args = [PR_GET_AUXV, output(&mut saved[..]), saved.len()];
    // SAFETY: the kernel writes no more than the length given. It knows this request since 6.4.
    if unsafe { call(linux_raw_sys::general::__NR_prctl, args) }.is_err() {
        saved = std::fs::read("/proc/self/auxv").ok()?;
    }
    let value_of = |key: usize| {
        let mut pairs = saved.chunks_exact(2 * size_of::<usize>());
        let value = pairs.find_map(|pair| pair.strip_prefix(&key.to_ne_bytes()))?;
        Some(usize::from_ne_bytes(value.try_into().ok()?))
    };
    Some(value_of(AT_RANDOM)?..value_of(AT_EXECFN)?)
}
