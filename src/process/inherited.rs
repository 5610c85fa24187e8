//! Copying the caller's environment.
//!
//! Only `std::env` has the lock that makes reading safe beside `set_var`, but it allocates twice
//! for each variable, which adds a tenth to a spawn. A process with one thread needs no lock.

#![allow(unsafe_code)]

use core::ffi::{CStr, c_char, c_void};
use core::sync::atomic::{AtomicU8, Ordering};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::sync::{Arc, LazyLock};

use super::strings::{Builder, Strings};

unsafe extern "C" {
    static mut environ: *const *const c_char;
    fn dlsym(library: *mut c_void, name: *const c_char) -> *mut c_void;
}

pub(super) fn snapshot() -> Arc<Strings> {
    if !has_one_thread() {
        return lay_out(std::env::vars_os());
    }
    // SAFETY: `environ` is null, or a null-terminated array of C strings. Only this thread could
    // change it, or start another that might.
    unsafe {
        let first = environ;
        let count = (0..)
            .take_while(|&index| !first.is_null() && !(*first.add(index)).is_null())
            .count();
        let mut strings = Builder::with_room_for(count);
        for index in 0..count {
            let variable = CStr::from_ptr(*first.add(index)).to_bytes();
            // `std::env` passes over what has no name or no value.
            if variable.iter().skip(1).any(|&byte| byte == b'=') {
                strings.push(&[variable]);
            }
        }
        strings.finish()
    }
}

pub(super) fn lay_out<T: AsRef<OsStr>>(variables: impl Iterator<Item = (T, T)>) -> Arc<Strings> {
    let mut strings = Builder::with_room_for(variables.size_hint().0);
    for (name, value) in variables {
        strings.push(&[name.as_ref().as_bytes(), b"=", value.as_ref().as_bytes()]);
    }
    strings.finish()
}

/// glibc says so since 2.32. It is looked up, so that older ones and musl link all the same.
fn has_one_thread() -> bool {
    static FLAG: LazyLock<Option<&AtomicU8>> = LazyLock::new(|| {
        const ANY_LIBRARY: *mut c_void = core::ptr::null_mut();
        // SAFETY: the symbol is a byte of libc's that any thread may read at any time.
        unsafe {
            dlsym(ANY_LIBRARY, c"__libc_single_threaded".as_ptr())
                .cast::<AtomicU8>()
                .as_ref()
        }
    });
    FLAG.is_some_and(|flag| flag.load(Ordering::Relaxed) != 0)
}
