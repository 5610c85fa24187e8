//! Scratch memory that needs no allocator and, as a rule, no system call.
//!
//! The caller's stack will not do: a thread may have only 16 KiB of it, and a child may outlive it.

use core::cell::UnsafeCell;
use core::mem::MaybeUninit;
use core::ptr::{self, NonNull};
use core::sync::atomic::{AtomicU32, Ordering};

use rustix::mm::{MapFlags, MprotectFlags, ProtFlags, mmap_anonymous, mprotect, munmap};

use crate::Errno;

/// The size of a pooled block, and the least that any block has.
pub(crate) const POOLED_SIZE: usize = 32 * 1024;

#[repr(align(4096))]
struct Slot(UnsafeCell<MaybeUninit<[u8; POOLED_SIZE]>>);

// SAFETY: a slot is used only by whoever set its bit in `TAKEN`.
unsafe impl Sync for Slot {}

/// This lies in `.bss`, so only the pages that were used cost memory.
static POOL: [Slot; u32::BITS as usize] =
    [const { Slot(UnsafeCell::new(MaybeUninit::uninit())) }; u32::BITS as usize];
static TAKEN: AtomicU32 = AtomicU32::new(0);

/// Page-aligned memory, uninitialised: from the pool if it can be, else mapped.
pub(crate) struct Block {
    memory: NonNull<[u8]>,
    /// The block's bit in `TAKEN`, or 0 if it was mapped.
    bit: u32,
}

// SAFETY: the memory belongs to no thread, and a shared reference gives only its address.
unsafe impl Send for Block {}
// SAFETY: as above.
unsafe impl Sync for Block {}

impl Block {
    pub(crate) fn new(size: usize) -> Result<Self, Errno> {
        if size <= POOLED_SIZE {
            if let Some(block) = Self::from_pool() {
                return Ok(block);
            }
        }
        Self::map(size.max(POOLED_SIZE), MapFlags::PRIVATE)
    }

    /// A page that stays shared with a child whose other memory is a copy.
    pub(crate) fn shared_page() -> Result<Self, Errno> {
        Self::map(4096, MapFlags::SHARED)
    }

    /// A stack of `size` bytes, which is whole pages. The block begins with a guard of the same size.
    pub(crate) fn guarded(size: usize) -> Result<Self, Errno> {
        let block = Self::map(2 * size, MapFlags::PRIVATE | MapFlags::STACK)?;
        // SAFETY: this is the lower half of the new mapping.
        unsafe { mprotect(block.memory.as_ptr().cast(), size, MprotectFlags::empty()) }?;
        Ok(block)
    }

    #[inline(never)]
    fn map(size: usize, flags: MapFlags) -> Result<Self, Errno> {
        let access = ProtFlags::READ | ProtFlags::WRITE;
        // SAFETY: the kernel picks the address, so nothing is replaced.
        let start = unsafe { mmap_anonymous(ptr::null_mut(), size, access, flags) }?;
        let start = NonNull::new(start.cast()).ok_or(Errno::NOMEM)?;
        let memory = NonNull::slice_from_raw_parts(start, size);
        Ok(Self { memory, bit: 0 })
    }

    /// Takes the lowest free slot, whose pages are the likeliest to be warm.
    fn from_pool() -> Option<Self> {
        loop {
            let index = TAKEN.load(Ordering::Relaxed).trailing_ones();
            let start = NonNull::new(POOL.get(index as usize)?.0.get().cast())?;
            let bit = 1 << index;
            if TAKEN.fetch_or(bit, Ordering::Acquire) & bit == 0 {
                let memory = NonNull::slice_from_raw_parts(start, POOLED_SIZE);
                return Some(Self { memory, bit });
            }
        }
    }

    pub(crate) fn memory(&self) -> NonNull<[u8]> {
        self.memory
    }
}

impl Drop for Block {
    #[inline(never)]
    fn drop(&mut self) {
        if self.bit == 0 {
            // SAFETY: this is the mapping that `map` made, and its owner is done with it.
            let _ = unsafe { munmap(self.memory.as_ptr().cast(), self.memory.len()) };
        } else {
            TAKEN.fetch_and(!self.bit, Ordering::Release);
        }
    }
}
