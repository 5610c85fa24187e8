//! The environment that the kernel gave the process, for as long as nobody has changed it.
//!
//! `std::env` has the lock that makes reading safe beside `set_var`, but copies every variable twice. The kernel's array and its
//! strings are never freed, and `setenv` and `unsetenv` only ever move its entries away from what they were. So if each entry still
//! reads as it once did, no change had been completed when we began to look, and the kernel's strings are the environment.

#![allow(unsafe_code)]

use core::ptr;
use core::sync::atomic::{AtomicPtr, Ordering};
use std::boxed::Box;
use std::ffi::OsString;
use std::sync::Arc;
use std::vec::Vec;

use super::strings::{Builder, Lasting, Strings};
use crate::sys::libc::{self, KernelArray};

pub(super) struct Pristine {
    /// The variables in their order, as `execve` takes them.
    pub(super) strings: Arc<Strings>,
    /// The same by name. Of two with one name, only the first is here, since that is the one that `getenv` finds.
    pub(super) sorted: Vec<(OsString, Lasting)>,
    entries: Vec<usize>,
}

/// It is null until the first look, and is never freed. A lock would not survive a fork.
static FOUND: AtomicPtr<Option<Pristine>> = AtomicPtr::new(ptr::null_mut());

impl Pristine {
    pub(super) fn get() -> Option<&'static Self> {
        let array = libc::untouched_environ()?;
        if FOUND.load(Ordering::Acquire).is_null() {
            let found = Box::into_raw(Box::new(Self::take(array)));
            if FOUND
                .compare_exchange(ptr::null_mut(), found, Ordering::Release, Ordering::Acquire)
                .is_err()
            {
                // SAFETY: another thread was first, so nobody has seen this one.
                drop(unsafe { Box::from_raw(found) });
            }
        }
        // SAFETY: the pointer is set by now.
        let pristine = unsafe { &*FOUND.load(Ordering::Acquire) }.as_ref()?;
        entries_of(array)
            .eq(pristine.entries.iter().copied())
            .then_some(pristine)
    }

    #[cold]
    fn take(array: KernelArray) -> Option<Self> {
        let entries = Vec::from_iter(entries_of(array));
        let variables = Vec::from_iter(std::env::vars_os());
        // Only the kernel's strings lie back to back, which a single one cannot show.
        let ends = entries
            .iter()
            .zip(&variables)
            .map(|(start, (name, value))| start + name.len() + value.len() + "=\0".len());
        let are_the_kernels = entries.len() == variables.len()
            && entries.len() != 1
            && ends
                .zip(entries.iter().skip(1))
                .all(|(end, &next)| end == next);
        // `vars_os` has read whichever array `environ` was by then.
        let is_unchanged = libc::untouched_environ() == Some(array)
            && entries_of(array).eq(entries.iter().copied());
        if !(are_the_kernels && is_unchanged) {
            return None;
        }
        let (mut strings, mut sorted) = (Builder::default(), Vec::new());
        for (&entry, (name, _)) in entries.iter().zip(variables) {
            // SAFETY: it is one of the kernel's strings.
            let string = unsafe { Lasting::new(ptr::with_exposed_provenance(entry)) };
            strings.push_lasting(string);
            sorted.push((name, string));
        }
        sorted.sort_by(|one, other| one.0.cmp(&other.0));
        sorted.dedup_by(|later, first| later.0 == first.0);
        let strings = strings.finish();
        Some(Self {
            strings,
            sorted,
            entries,
        })
    }
}

/// The addresses in the kernel's array. Another thread may be changing them, so they are not to be followed unchecked.
fn entries_of(array: KernelArray) -> impl Iterator<Item = usize> {
    let load = move |index| {
        // SAFETY: this stops at the first null pointer, and the kernel's own last one is never overwritten.
        unsafe { &*array.add(index) }
            .load(Ordering::Relaxed)
            .expose_provenance()
    };
    (0..).map(load).take_while(|&entry| entry != 0)
}
