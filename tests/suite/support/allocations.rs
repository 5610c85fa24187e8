//! Counting the suite's use of the heap.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering};

static ALLOCATED: AtomicUsize = AtomicUsize::new(0);
static FREED: AtomicUsize = AtomicUsize::new(0);

#[global_allocator]
static COUNTING: Counting = Counting;

struct Counting;

// SAFETY: the system's allocator does the work.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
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
