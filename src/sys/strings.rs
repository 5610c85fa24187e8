//! Argument and environment lists in the form that `execve` takes.

use core::ffi::{CStr, c_char};
use core::marker::PhantomData;
use core::ptr;

use super::block::Block;
use crate::Errno;

/// A borrowed, null-terminated array of C strings.
#[derive(Clone, Copy)]
pub(crate) struct StringArray<'a> {
    pointers: *const *const c_char,
    strings: PhantomData<&'a CStr>,
}

impl<'a> StringArray<'a> {
    /// The kernel takes null for this, but emulators and its manual do not.
    pub(crate) const EMPTY: Self = Self {
        pointers: &ptr::null(),
        strings: PhantomData,
    };

    /// # Safety
    ///
    /// `pointers` is null, or such an array that stays unchanged for the chosen lifetime.
    pub(crate) unsafe fn from_raw(pointers: *const *const c_char) -> Self {
        let strings = PhantomData;
        match pointers.is_null() {
            true => Self::EMPTY,
            false => Self { pointers, strings },
        }
    }

    pub(crate) fn as_ptr(self) -> *const *const c_char {
        self.pointers
    }

    /// The value in the first string that reads `name=value`.
    pub(crate) fn value_of(self, name: &[u8]) -> Option<&'a CStr> {
        let mut entry = self.pointers;
        // SAFETY: the array goes on until a null pointer. A comparison stops at the first difference, which the
        // string's NUL is at the latest, since a NUL in `name` is taken as one.
        unsafe {
            while !(*entry).is_null() {
                let variable = (*entry).cast::<u8>();
                let mut expected = name.iter().chain(b"=").enumerate();
                if expected.all(|(index, &byte)| byte != 0 && *variable.add(index) == byte) {
                    return Some(CStr::from_ptr(variable.add(name.len() + 1).cast()));
                }
                entry = entry.add(1);
            }
        }
        None
    }
}

/// Lays out both lists, without an allocator, for the length of `use_them`.
pub(crate) fn with_arrays<T>(
    argv: &[&CStr],
    envp: &[&CStr],
    use_them: impl FnOnce(StringArray<'_>, StringArray<'_>) -> T,
) -> Result<T, Errno> {
    // A `&CStr` is two words, so for slices that exist this cannot overflow.
    let count = argv.len() + envp.len() + 2;
    let block = Block::new(count * size_of::<*const c_char>())?;
    let table = block.memory().cast::<*const c_char>().as_ptr();
    let mut next = table;
    for list in [argv, envp] {
        let pointers = list.iter().map(|string| string.as_ptr());
        for pointer in pointers.chain([ptr::null()]) {
            // SAFETY: the block is aligned, and has room for the `count` pointers written.
            unsafe {
                next.write(pointer);
                next = next.add(1);
            }
        }
    }
    // SAFETY: both arrays were just written, and `use_them` cannot keep them.
    let (argv, envp) = unsafe {
        let second = table.add(argv.len() + 1);
        (StringArray::from_raw(table), StringArray::from_raw(second))
    };
    Ok(use_them(argv, envp))
}
