//! aarch64: the number goes in x8 and the arguments in x0 to x5. The result comes in x0.

use core::arch::asm;
use core::ffi::c_void;

use linux_raw_sys::general::kernel_sigaction;

use super::Entry;

pub(crate) const CLONE_TAKES_TLS_FIRST: bool = true;

/// # Safety
///
/// The call, with these arguments, must be sound.
#[inline]
pub(crate) unsafe fn syscall(number: u32, args: [usize; 6]) -> usize {
    let result;
    // SAFETY: the caller vouches for the call, and all that it overwrites is declared or restored.
    unsafe {
        asm!(
            "svc 0",
            in("x8") number as usize,
            inlateout("x0") args[0] => result,
            in("x1") args[1],
            in("x2") args[2],
            in("x3") args[3],
            in("x4") args[4],
            in("x5") args[5],
            options(nostack, preserves_flags),
        );
    }
    result
}

/// # Safety
///
/// The call must be a clone onto an unused stack whose top is aligned to 16 bytes, and it must be
/// sound to call `entry(context)` there.
pub(crate) unsafe fn clone(
    number: u32,
    args: [usize; 5],
    entry: Entry,
    context: *const c_void,
) -> usize {
    let result;
    // SAFETY: to the parent this is a plain system call. The child never leaves the block.
    unsafe {
        asm!(
            "svc 0",
            "cbnz x0, 2f",  // The child gets 0, and the parent goes on.
            "mov x29, xzr", // No frame lies above this one.
            "mov x0, x10",  // The context is the first argument.
            "blr x9",       // Call the entry,
            "brk 1",        // which does not return.
            "2:",
            in("x8") number as usize,
            inlateout("x0") args[0] => result,
            in("x1") args[1],
            in("x2") args[2],
            in("x3") args[3],
            in("x4") args[4],
            in("x9") entry,
            in("x10") context,
            options(nostack),
        );
    }
    result
}

/// The kernel's vDSO has the way back.
pub(crate) fn set_restorer(_: &mut kernel_sigaction) {}
