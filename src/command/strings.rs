//! An owned list of strings in the form that `execve` takes.

#![allow(unsafe_code)]

use core::ffi::{CStr, c_char};
use core::ptr;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;
use std::vec::Vec;

use crate::sys::strings::StringArray;

pub(crate) struct Strings {
    /// The strings back to back, each with its NUL. Never changed, since `pointers` lead here.
    bytes: Vec<u8>,
    pointers: Vec<*const c_char>,
}

// SAFETY: the pointers lead only into `bytes`, which is owned and only read.
unsafe impl Send for Strings {}
// SAFETY: as above.
unsafe impl Sync for Strings {}

impl Strings {
    /// Each string is given in parts. A NUL among them would cut it short.
    pub(super) fn new<'a, const N: usize>(
        strings: impl Iterator<Item = [&'a [u8]; N]> + Clone,
    ) -> Arc<Self> {
        let length = |parts: [&[u8]; N]| parts.iter().map(|part| part.len()).sum::<usize>() + 1;
        let mut bytes = Vec::with_capacity(strings.clone().map(length).sum());
        let mut starts = Vec::with_capacity(strings.size_hint().0);
        for parts in strings {
            starts.push(bytes.len());
            for part in parts {
                bytes.extend_from_slice(part);
            }
            bytes.push(0);
        }
        let pointer = |&start| bytes.as_ptr().wrapping_add(start).cast();
        let pointers = starts.iter().map(pointer).chain([ptr::null()]).collect();
        Arc::new(Self { bytes, pointers })
    }

    pub(super) fn of_variables<T: AsRef<OsStr>>(variables: &[(T, T)]) -> Arc<Self> {
        let pairs = variables.iter().map(|it| (it.0.as_ref(), it.1.as_ref()));
        Self::new(pairs.map(|(name, value)| [name.as_bytes(), b"=", value.as_bytes()]))
    }

    pub(crate) fn as_array(&self) -> StringArray<'_> {
        // SAFETY: `new` made it so, and nothing changes it.
        unsafe { StringArray::from_raw(self.pointers.as_ptr()) }
    }

    pub(crate) fn search_path(&self) -> Option<&CStr> {
        self.as_array().value_of(b"PATH")
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Where each string starts among the bytes.
    pub(super) fn starts(&self) -> impl Iterator<Item = usize> {
        let pointers = self.pointers.iter().take_while(|it| !it.is_null());
        pointers.map(|pointer| pointer.addr() - self.bytes.as_ptr().addr())
    }

    pub(crate) fn with_nuls(&self) -> impl Iterator<Item = &[u8]> {
        self.bytes.split_inclusive(|&byte| byte == 0)
    }
}

pub(crate) fn os_str(text: &CStr) -> &OsStr {
    OsStr::from_bytes(text.to_bytes())
}
