//! An owned list of strings in the form that `execve` takes.

#![allow(unsafe_code)]

use core::ffi::{CStr, c_char};
use std::vec::Vec;

use crate::engine::StringArray;

pub(super) struct Strings {
    /// The strings back to back, each with its NUL. Never changed, since `pointers` lead here.
    bytes: Vec<u8>,
    pointers: Vec<*const c_char>,
}

// SAFETY: the pointers lead only into `bytes`, which is owned and only read.
unsafe impl Send for Strings {}
// SAFETY: as above.
unsafe impl Sync for Strings {}

impl Strings {
    /// Joins the parts of each item into a string. Returns `None` if one holds a NUL.
    pub(super) fn new<'a, const PARTS: usize>(
        items: impl Iterator<Item = [&'a [u8]; PARTS]> + Clone,
    ) -> Option<Self> {
        let length = |parts: [&[u8]; PARTS]| parts.iter().map(|it| it.len()).sum::<usize>() + 1;
        let mut bytes = Vec::with_capacity(items.clone().map(length).sum());
        let mut starts = Vec::with_capacity(items.size_hint().0 + 1);
        for parts in items {
            let start = bytes.len();
            parts.iter().for_each(|part| bytes.extend_from_slice(part));
            if bytes[start..].contains(&0) {
                return None;
            }
            bytes.push(0);
            starts.push(start);
        }
        let pointer = |start| bytes.as_ptr().wrapping_add(start).cast();
        let mut pointers: Vec<_> = starts.into_iter().map(pointer).collect();
        pointers.push(core::ptr::null());
        Some(Self { bytes, pointers })
    }

    pub(super) fn as_array(&self) -> StringArray<'_> {
        // SAFETY: `new` made it so, and nothing changes it.
        unsafe { StringArray::from_raw(self.pointers.as_ptr()) }
    }

    /// What follows `prefix` in the first string that has it.
    pub(super) fn find(&self, prefix: &[u8]) -> Option<&CStr> {
        let mut strings = self.bytes.split_inclusive(|&byte| byte == 0);
        CStr::from_bytes_with_nul(strings.find_map(|it| it.strip_prefix(prefix))?).ok()
    }
}
