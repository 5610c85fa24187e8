//! Counting the suite's use of the heap.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

static ALLOCATED: AtomicUsize = AtomicUsize::new(0);
static FREED: AtomicUsize = AtomicUsize::new(0);
static IS_FULL: AtomicBool = AtomicBool::new(false);

#[global_allocator]
static COUNTING: Counting = Counting;

struct Counting;

// SAFETY: the system's allocator does the work.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if IS_FULL.load(Ordering::Relaxed) {
            return std::ptr::null_mut();
        }
        ALLOCATED.fetch_add(layout.size(), Ordering::Relaxed);
        // SAFETY: the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        FREED.fetch_add(layout.size(), Ordering::Relaxed);
        // SAFETY: the same contract. A child that still read this would find rubbish.
        unsafe {
            memory.write_bytes(0xdd, layout.size());
            System.dealloc(memory, layout);
        }
    }
}

pub fn bytes_so_far() -> usize {
    ALLOCATED.load(Ordering::Relaxed)
}

pub fn bytes_in_use() -> usize {
    bytes_so_far().wrapping_sub(FREED.load(Ordering::Relaxed))
}

/// Runs `body` while every allocation fails.
pub fn with_full_memory<T>(body: impl FnOnce() -> T) -> T {
    IS_FULL.store(true, Ordering::Relaxed);
    let result = body();
    IS_FULL.store(false, Ordering::Relaxed);
    result
}
