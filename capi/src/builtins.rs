//! Private versions of the functions that the compiler calls on its own.
//!
//! libc's will not do, because sanitizers intercept them. The child would run the interceptor on the
//! caller's thread-local state, and ThreadSanitizer, which sees these calls but not our atomics,
//! would report races on the engine's memory.
//!
//! LTO makes the library one object file, and the names below are local to it. So they serve all
//! of its code, and none of the program's.

use core::arch::{asm, global_asm};
use core::ffi::c_int;
use core::mem::MaybeUninit;

/// Stable Rust cannot give a function a fixed name without exporting it, but the assembler can.
macro_rules! local_names {
    ($($function:ident: $($name:literal),+;)*) => {
        $($(global_asm!(concat!(".set ", $name, ", {}"), sym $function);)+)*
    };
}

local_names! {
    copy: "memcpy", "memmove";
    fill: "memset";
    compare: "memcmp", "bcmp";
    length: "strlen";
}

/// On ARM the compiler calls these instead, and the usual ones pass the work on to libc.
#[cfg(target_arch = "arm")]
mod eabi {
    use super::{c_int, copy, global_asm};

    local_names! {
        copy: "__aeabi_memcpy", "__aeabi_memcpy4", "__aeabi_memcpy8";
        copy: "__aeabi_memmove", "__aeabi_memmove4", "__aeabi_memmove8";
        fill: "__aeabi_memset", "__aeabi_memset4", "__aeabi_memset8";
        clear: "__aeabi_memclr", "__aeabi_memclr4", "__aeabi_memclr8";
    }

    unsafe extern "C" fn fill(to: *mut u8, count: usize, value: c_int) {
        // SAFETY: the contract is `memset`'s.
        unsafe { super::fill(to, value, count) };
    }

    unsafe extern "C" fn clear(to: *mut u8, count: usize) {
        // SAFETY: the contract is `memset`'s.
        unsafe { super::fill(to, 0, count) };
    }
}

const WORD: usize = size_of::<usize>();

/// Each loop needs this, or the optimiser would replace it with a call of the function it is in.
#[inline(always)]
fn barrier() {
    // SAFETY: there is no instruction.
    unsafe { asm!("", options(nostack, preserves_flags)) };
}

/// Copies the `T` at `index`, which may be unaligned and may hold padding.
#[inline(always)]
unsafe fn copy_one<T>(to: *mut u8, from: *const u8, index: usize) {
    let (to, from) = (to.cast::<MaybeUninit<T>>(), from.cast::<MaybeUninit<T>>());
    // SAFETY: the caller keeps `index` within both.
    unsafe {
        to.add(index)
            .write_unaligned(from.add(index).read_unaligned())
    };
    barrier();
}

/// `memmove`, which meets `memcpy`'s contract too.
unsafe extern "C" fn copy(to: *mut u8, from: *const u8, count: usize) -> *mut u8 {
    let (words, bytes) = (0..count / WORD, count - count % WORD..count);
    // SAFETY: each of `words` lies within `count`.
    let word = |index| unsafe { copy_one::<usize>(to, from, index) };
    // SAFETY: each of `bytes` is below `count`.
    let byte = |index| unsafe { copy_one::<u8>(to, from, index) };
    // Going forwards would overwrite what is yet to be read only if `to` lies within the source.
    if to.addr().wrapping_sub(from.addr()) >= count {
        words.for_each(word);
        bytes.for_each(byte);
    } else {
        bytes.rev().for_each(byte);
        words.rev().for_each(word);
    }
    to
}

/// `memset`.
unsafe extern "C" fn fill(to: *mut u8, value: c_int, count: usize) -> *mut u8 {
    let word = usize::from(value as u8) * (usize::MAX / 0xff);
    for index in 0..count / WORD {
        // SAFETY: the whole word is within `count`.
        unsafe { to.cast::<usize>().add(index).write_unaligned(word) };
        barrier();
    }
    for index in count - count % WORD..count {
        // SAFETY: the offset is below `count`.
        unsafe { to.add(index).write(value as u8) };
        barrier();
    }
    to
}

/// `memcmp`.
unsafe extern "C" fn compare(left: *const u8, right: *const u8, count: usize) -> c_int {
    for index in 0..count {
        // SAFETY: the offset is below `count`.
        let (left, right) = unsafe { (*left.add(index), *right.add(index)) };
        if left != right {
            return c_int::from(left) - c_int::from(right);
        }
        barrier();
    }
    0
}

/// `strlen`.
unsafe extern "C" fn length(text: *const u8) -> usize {
    let mut length = 0;
    // SAFETY: the string goes on until its NUL.
    while unsafe { *text.add(length) } != 0 {
        length += 1;
        barrier();
    }
    length
}

/// The library cannot have a test harness, so `capi/tests/run` builds this file alone.
#[cfg(test)]
mod tests {
    use super::{compare, copy, fill, length};

    const SIZE: usize = 64;

    /// Each alignment, with counts on both sides of several words.
    fn spans() -> impl Iterator<Item = (usize, usize)> {
        (0..20).flat_map(|start| (0..40).map(move |count| (start, count)))
    }

    fn numbered() -> [u8; SIZE] {
        core::array::from_fn(|index| index as u8)
    }

    #[test]
    fn a_copy_may_overlap_either_way() {
        for (to, count) in spans() {
            for from in 0..20 {
                let mut bytes = numbered();
                let base = bytes.as_mut_ptr();
                // SAFETY: both spans are within the array.
                unsafe { assert_eq!(copy(base.add(to), base.add(from), count), base.add(to)) };
                for (index, &byte) in bytes.iter().enumerate() {
                    let copied = (to..to + count).contains(&index);
                    let source = if copied { index - to + from } else { index };
                    assert_eq!(usize::from(byte), source, "{count} from {from} to {to}");
                }
            }
        }
    }

    #[test]
    fn a_fill_takes_the_low_byte_and_stays_in_its_span() {
        for (to, count) in spans() {
            let mut bytes = numbered();
            let base = bytes.as_mut_ptr();
            // SAFETY: the span is within the array.
            unsafe { assert_eq!(fill(base.add(to), 0x1fe, count), base.add(to)) };
            for (index, &byte) in bytes.iter().enumerate() {
                let filled = (to..to + count).contains(&index);
                assert_eq!(byte, if filled { 0xfe } else { index as u8 });
            }
        }
    }

    #[test]
    fn the_first_difference_decides_and_bytes_are_unsigned() {
        let (low, high) = (b"a\x01z".as_ptr(), b"a\xffa".as_ptr());
        // SAFETY: each has three bytes.
        unsafe {
            assert_eq!(compare(low, high, 1), 0);
            assert!(compare(low, high, 2) < 0);
            assert!(compare(high, low, 3) > 0);
        }
    }

    #[test]
    fn a_string_ends_at_its_first_nul() {
        // SAFETY: each has a NUL.
        let lengths = unsafe { [length(b"\0a".as_ptr()), length(b"a\xff\0b\0".as_ptr())] };
        assert_eq!(lengths, [0, 2]);
    }
}
