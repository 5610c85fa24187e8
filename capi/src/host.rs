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
    // SAFETY: `environ` is null, or a null-terminated array of C strings.
    unsafe {
        let mut entry = environ;
        while let Some(&variable) = entry.as_ref().filter(|it| !it.is_null()) {
            let variable = CStr::from_ptr(variable).to_bytes_with_nul();
            if let Some(value) = variable.strip_prefix(b"PATH=") {
                return Some(CStr::from_bytes_with_nul_unchecked(value));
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
