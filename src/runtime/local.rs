//! State that a process shares among its threads, but not with its forks.

#![allow(unsafe_code)]

use core::ptr;
use core::sync::atomic::{AtomicPtr, AtomicU32, Ordering};
use std::boxed::Box;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::sys::process::word_wiped_on_fork;

/// A value that is made when it is first needed, and never freed. A fork makes its own and leaves the
/// inherited one alone, as the locks in that may be held by threads which the fork does not have.
pub(crate) struct ProcessLocal<T>(AtomicPtr<(Owner, T)>);

/// A process. Its id is not enough, since process 1 can fork a process 1 of another pid namespace.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Owner {
    id: u32,
    /// It is higher in each fork, if the kernel can show forks.
    generation: u32,
}

impl Owner {
    fn this_process() -> Self {
        static LAST: AtomicU32 = AtomicU32::new(0);
        let word = generation_word();
        if word.load(Ordering::Relaxed) == 0 {
            let next = LAST.fetch_add(1, Ordering::Relaxed) + 1;
            let _ = word.compare_exchange(0, next, Ordering::Relaxed, Ordering::Relaxed);
        }
        let (id, generation) = (std::process::id(), word.load(Ordering::Relaxed));
        Self { id, generation }
    }
}

fn generation_word() -> &'static AtomicU32 {
    // A `OnceLock` would not do, as a fork may come while another thread fills it.
    static WORD: AtomicPtr<AtomicU32> = AtomicPtr::new(ptr::null_mut());
    static NEVER_WIPED: AtomicU32 = AtomicU32::new(0);
    if WORD.load(Ordering::Acquire).is_null() {
        let word = ptr::from_ref(word_wiped_on_fork().unwrap_or(&NEVER_WIPED)).cast_mut();
        let _ = WORD.compare_exchange(ptr::null_mut(), word, Ordering::Release, Ordering::Relaxed);
    }
    // SAFETY: the pointer is set by now, and comes from a static reference.
    unsafe { &*WORD.load(Ordering::Acquire) }
}

impl<T: Default + Sync> ProcessLocal<T> {
    pub(crate) const fn new() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }

    /// Whether this process, or one that it was forked from, has needed the value.
    pub(crate) fn was_used(&self) -> bool {
        !self.0.load(Ordering::Relaxed).is_null()
    }

    pub(crate) fn get(&'static self) -> &'static T {
        let us = Owner::this_process();
        loop {
            let current = self.0.load(Ordering::Acquire);
            // SAFETY: the pointer is null, or comes from a box that is never freed.
            match unsafe { current.as_ref() } {
                Some((owner, value)) if *owner == us => return value,
                _ => {}
            }
            let new = Box::into_raw(Box::new((us, T::default())));
            let swapped =
                self.0
                    .compare_exchange(current, new, Ordering::Release, Ordering::Relaxed);
            if swapped.is_err() {
                // SAFETY: another thread was first, so nobody has seen this one.
                drop(unsafe { Box::from_raw(new) });
            }
        }
    }
}

/// Nothing that we keep under a lock is left half changed by a panic.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
