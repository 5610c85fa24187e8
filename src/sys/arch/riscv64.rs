//! riscv64: the number goes in a7 and the arguments in a0 to a5. The result comes in a0.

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
            "ecall",
            in("a7") number as usize,
            inlateout("a0") args[0] => result,
            in("a1") args[1],
            in("a2") args[2],
            in("a3") args[3],
            in("a4") args[4],
            in("a5") args[5],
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
            "ecall",
            "bnez a0, 2f", // The child gets 0, and the parent goes on.
            "li s0, 0",    // No frame lies above this one.
            "mv a0, a6",   // The context is the first argument.
            "jalr a5",     // Call the entry,
            "unimp",       // which does not return.
            "2:",
            in("a7") number as usize,
            inlateout("a0") args[0] => result,
            in("a1") args[1],
            in("a2") args[2],
            in("a3") args[3],
            in("a4") args[4],
            in("a5") entry,
            in("a6") context,
            options(nostack),
        );
    }
    result
}

/// The kernel's vDSO has the way back.
pub(crate) fn set_restorer(_: &mut kernel_sigaction) {}
