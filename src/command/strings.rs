//! An owned list of strings in the form that `execve` takes.

#![allow(unsafe_code)]

use core::ffi::{CStr, c_char};
use core::ptr;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;
use std::vec::Vec;

use crate::engine::StringArray;

pub(crate) struct Strings {
    /// Our own strings back to back, each with its NUL. Never changed, since `pointers` lead here.
    bytes: Vec<u8>,
    pointers: Vec<*const c_char>,
}

// SAFETY: the pointers lead only into `bytes`, which is owned and only read, and to strings that are `Lasting`.
unsafe impl Send for Strings {}
// SAFETY: as above.
unsafe impl Sync for Strings {}

/// A C string that is never freed, by its address.
#[derive(Clone, Copy)]
pub(super) struct Lasting(usize);

impl Lasting {
    /// # Safety
    ///
    /// `string` is such a string.
    pub(super) unsafe fn new(string: *const c_char) -> Self {
        Self(string.expose_provenance())
    }
}

/// [`Strings`] in the making.
#[derive(Default)]
pub(crate) struct Builder {
    bytes: Vec<u8>,
    entries: Vec<Entry>,
}

enum Entry {
    /// Where it starts among the bytes.
    Own(usize),
    Lasting(Lasting),
}

impl Builder {
    /// For `count` strings, of which `own` are to be copied.
    pub(crate) fn with_room_for(count: usize, own: usize) -> Self {
        const TYPICAL_LENGTH: usize = 64;
        Self {
            bytes: Vec::with_capacity(own.min(1024) * TYPICAL_LENGTH),
            entries: Vec::with_capacity(count),
        }
    }

    /// Adds the string that `parts` make up. A NUL among them would cut it short.
    pub(crate) fn push(&mut self, parts: &[&[u8]]) {
        self.entries.push(Entry::Own(self.bytes.len()));
        for part in parts {
            self.bytes.extend_from_slice(part);
        }
        self.bytes.push(0);
    }

    pub(super) fn push_lasting(&mut self, string: Lasting) {
        self.entries.push(Entry::Lasting(string));
    }

    pub(crate) fn finish(self) -> Arc<Strings> {
        let Self { bytes, entries } = self;
        let pointer = |entry: &Entry| match *entry {
            Entry::Own(start) => bytes.as_ptr().wrapping_add(start).cast(),
            Entry::Lasting(Lasting(address)) => ptr::with_exposed_provenance(address),
        };
        let pointers = entries.iter().map(pointer).chain([ptr::null()]).collect();
        Arc::new(Strings { bytes, pointers })
    }
}

impl Strings {
    pub(crate) fn as_array(&self) -> StringArray<'_> {
        // SAFETY: the builder made it so, and nothing changes it.
        unsafe { StringArray::from_raw(self.pointers.as_ptr()) }
    }

    pub(crate) fn search_path(&self) -> Option<&CStr> {
        self.as_array().value_of(b"PATH")
    }

    /// Those that were copied, as all arguments are.
    pub(crate) fn with_nuls(&self) -> impl Iterator<Item = &[u8]> {
        self.bytes.split_inclusive(|&byte| byte == 0)
    }
}

pub(super) fn os_str(text: &CStr) -> &OsStr {
    OsStr::from_bytes(text.to_bytes())
}
