//! Telling a process from its forks, which inherit its memory but not its other threads.

use core::ptr;
use core::sync::atomic::{AtomicPtr, AtomicU32, Ordering};

use linux_raw_sys::general as kernel;

use super::{call, call_once, process};
use crate::Errno;

/// Stands in for the word where the kernel cannot wipe one, as before Linux 4.14.
static NEVER_WIPED: AtomicU32 = AtomicU32::new(0);

/// A number other than 0 that is the same for all threads of a process, and another in each of its forks.
///
/// The process id is not enough, since process 1 can fork a process 1 of another pid namespace.
pub(crate) fn process_key() -> u32 {
    const BITS_OF_AN_ID: u32 = 22;
    process::id().unwrap_or(1) as u32 | generation().unwrap_or(0) << BITS_OF_AN_ID
}

/// A number that is higher in each fork, if the kernel can show forks. Only the first call in a program enters the kernel.
pub(crate) fn generation() -> Option<u32> {
    static LAST: AtomicU32 = AtomicU32::new(0);
    // A lock would not do, as a fork may come while another thread holds it.
    static WORD: AtomicPtr<AtomicU32> = AtomicPtr::new(ptr::null_mut());
    if WORD.load(Ordering::Acquire).is_null() {
        let word = ptr::from_ref(map_wiped_word().unwrap_or(&NEVER_WIPED)).cast_mut();
        let _ = WORD.compare_exchange(ptr::null_mut(), word, Ordering::Release, Ordering::Relaxed);
    }
    // SAFETY: the pointer is set by now, and comes from a static reference.
    let word = unsafe { &*WORD.load(Ordering::Acquire) };
    if ptr::eq(word, &NEVER_WIPED) {
        return None;
    }
    if word.load(Ordering::Relaxed) == 0 {
        let next = LAST.fetch_add(1, Ordering::Relaxed).wrapping_add(1);
        let _ = word.compare_exchange(0, next, Ordering::Relaxed, Ordering::Relaxed);
    }
    Some(word.load(Ordering::Relaxed))
}

/// A word that is zero at first, and again in each fork. It takes a page for good.
fn map_wiped_word() -> Result<&'static AtomicU32, Errno> {
    #[cfg(target_pointer_width = "64")]
    use kernel::__NR_mmap as MMAP;
    #[cfg(target_pointer_width = "32")]
    use kernel::__NR_mmap2 as MMAP;
    const SIZE: usize = 4096;
    let access = (kernel::PROT_READ | kernel::PROT_WRITE) as usize;
    let flags = (kernel::MAP_PRIVATE | kernel::MAP_ANONYMOUS) as usize;
    // SAFETY: the kernel picks the address, and the page is ours alone and is never unmapped.
    unsafe {
        let address = call_once(MMAP, [0, SIZE, access, flags, usize::MAX])?;
        let wipe = kernel::MADV_WIPEONFORK as usize;
        call(kernel::__NR_madvise, [address, SIZE, wipe])?;
        Ok(&*ptr::with_exposed_provenance(address))
    }
}
