//! What this library takes from the C library that it is loaded beside.

use core::ffi::{CStr, c_char, c_int, c_void};

use rawspawn::Errno;

#[link(name = "c")]
unsafe extern "C" {
    pub(crate) fn realloc(old: *mut c_void, size: usize) -> *mut c_void;
    pub(crate) fn free(memory: *mut c_void);
    safe fn malloc(size: usize) -> *mut c_void;
    safe fn __errno_location() -> *mut c_int;
    static mut environ: *const *const c_char;
}

/// A copy of `text` that lasts until it is given to [`free`].
pub(crate) fn copy(text: &CStr) -> Result<&'static CStr, Errno> {
    let bytes = text.to_bytes_with_nul();
    let copy = malloc(bytes.len()).cast::<u8>();
    if copy.is_null() {
        return Err(Errno::NOMEM);
    }
    // SAFETY: the new memory has room for the string and its NUL.
    unsafe {
        copy.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
        Ok(CStr::from_ptr(copy.cast()))
    }
}

/// The value of `PATH`.
///
/// # Safety
///
/// The environment stays unchanged while the result is in use.
pub(crate) unsafe fn search_path<'a>() -> Option<&'a CStr> {
    const PREFIX: &[u8] = b"PATH=";
    // SAFETY: `environ` is null, or a null-terminated array of C strings.
    unsafe {
        let mut entry = environ;
        while let Some(&variable) = entry.as_ref().filter(|variable| !variable.is_null()) {
            // This stops at the first difference, so it neither passes the NUL nor reads long values.
            let matches = |index: usize| *variable.add(index) == PREFIX[index] as c_char;
            if (0..PREFIX.len()).all(matches) {
                return Some(CStr::from_ptr(variable.add(PREFIX.len())));
            }
            entry = entry.add(1);
        }
    }
    None
}

pub(crate) fn set_errno(errno: Errno) {
    // SAFETY: this is the calling thread's own `errno`.
    unsafe { *__errno_location() = errno.raw_os_error() };
}
