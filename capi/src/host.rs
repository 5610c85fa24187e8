//! The allocator of the C library that this one is loaded beside.

use core::alloc::{GlobalAlloc, Layout};
use core::ffi::c_void;
use core::ptr;

#[link(name = "c")]
unsafe extern "C" {
    safe fn malloc(size: usize) -> *mut c_void;
    fn realloc(old: *mut c_void, size: usize) -> *mut c_void;
    fn free(memory: *mut c_void);
}

struct Malloc;

#[global_allocator]
static MALLOC: Malloc = Malloc;

// SAFETY: any `malloc` aligns to a word, and a request for more fails.
unsafe impl GlobalAlloc for Malloc {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        match layout.align() <= align_of::<usize>() {
            true => malloc(layout.size()).cast(),
            false => ptr::null_mut(),
        }
    }

    unsafe fn realloc(&self, old: *mut u8, _: Layout, size: usize) -> *mut u8 {
        // SAFETY: the memory is from `malloc`.
        unsafe { realloc(old.cast(), size).cast() }
    }

    unsafe fn dealloc(&self, memory: *mut u8, _: Layout) {
        // SAFETY: the memory is from `malloc`.
        unsafe { free(memory.cast()) };
    }
}
