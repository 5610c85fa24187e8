//! An owned list of strings in the form that `execve` takes.

#![allow(unsafe_code)]

use core::ffi::{CStr, c_char};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;
use std::vec::Vec;

use crate::engine::StringArray;

pub(crate) struct Strings {
    /// The strings back to back, each with its NUL. Never changed, since `pointers` lead here.
    bytes: Vec<u8>,
    pointers: Vec<*const c_char>,
}

// SAFETY: the pointers lead only into `bytes`, which is owned and only read.
unsafe impl Send for Strings {}
// SAFETY: as above.
unsafe impl Sync for Strings {}

/// [`Strings`] in the making.
pub(crate) struct Builder {
    bytes: Vec<u8>,
    starts: Vec<usize>,
}

impl Builder {
    pub(crate) fn with_room_for(count: usize) -> Self {
        const TYPICAL_LENGTH: usize = 64;
        Self {
            bytes: Vec::with_capacity(count.min(1024) * TYPICAL_LENGTH),
            starts: Vec::with_capacity(count + 1),
        }
    }

    /// Adds the string that `parts` make up. A NUL among them would cut it short.
    pub(crate) fn push(&mut self, parts: &[&[u8]]) {
        self.starts.push(self.bytes.len());
        for part in parts {
            self.bytes.extend_from_slice(part);
        }
        self.bytes.push(0);
    }

    pub(crate) fn finish(self) -> Arc<Strings> {
        let Self { bytes, starts } = self;
        let pointer = |start| bytes.as_ptr().wrapping_add(start).cast();
        let mut pointers: Vec<_> = starts.into_iter().map(pointer).collect();
        pointers.push(core::ptr::null());
        Arc::new(Strings { bytes, pointers })
    }
}

impl Strings {
    pub(crate) fn as_array(&self) -> StringArray<'_> {
        // SAFETY: the builder made it so, and nothing changes it.
        unsafe { StringArray::from_raw(self.pointers.as_ptr()) }
    }

    /// What follows `prefix` in the first string that has it.
    pub(crate) fn find(&self, prefix: &[u8]) -> Option<&CStr> {
        let mut strings = self.with_nuls();
        CStr::from_bytes_with_nul(strings.find_map(|string| string.strip_prefix(prefix))?).ok()
    }

    pub(crate) fn with_nuls(&self) -> impl Iterator<Item = &[u8]> {
        self.bytes.split_inclusive(|&byte| byte == 0)
    }
}

pub(super) fn os_str(text: &CStr) -> &OsStr {
    OsStr::from_bytes(text.to_bytes())
}
