//! State that a process shares among its threads, but not with its forks.

#![allow(unsafe_code)]

use core::ptr;
use core::sync::atomic::{AtomicPtr, Ordering};
use std::boxed::Box;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::sys::fork::process_key;

/// A value that is made when it is first needed, and never freed. A fork makes its own and leaves the
/// inherited one alone, as the locks in that may be held by threads which the fork does not have.
pub(crate) struct ProcessLocal<T>(AtomicPtr<(u32, T)>);

impl<T: Default + Sync> ProcessLocal<T> {
    pub(crate) const fn new() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }

    /// Whether this process, or one that it was forked from, has needed the value.
    pub(crate) fn was_used(&self) -> bool {
        !self.0.load(Ordering::Relaxed).is_null()
    }

    pub(crate) fn get(&'static self) -> &'static T {
        let us = process_key();
        loop {
            let current = self.0.load(Ordering::Acquire);
            // SAFETY: the pointer is null, or comes from a box that is never freed.
            match unsafe { current.as_ref() } {
                Some((owner, value)) if *owner == us => return value,
                _ => {}
            }
            let new = Box::into_raw(Box::new((us, T::default())));
            let (done, failed) = (Ordering::Release, Ordering::Relaxed);
            if self.0.compare_exchange(current, new, done, failed).is_err() {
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
