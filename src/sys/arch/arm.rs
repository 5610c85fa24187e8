//! arm (EABI): the number goes in r7 and the arguments in r0 to r5. The result comes in r0.
//!
//! In Thumb code r7 is the frame pointer, which cannot be an operand. So each block saves it and
//! loads it itself, with instructions that mean the same in ARM and in Thumb-2.

use core::arch::asm;

use linux_raw_sys::general::kernel_sigaction;

use super::Start;

pub(crate) const CLONE_TAKES_TLS_FIRST: bool = true;

#[inline]
pub(crate) unsafe fn syscall(number: u32, args: [usize; 6]) -> usize {
    let result;
    // SAFETY: the caller vouches for the call, and all that it overwrites is declared or restored.
    unsafe {
        asm!(
            "push {{r7}}", // Save what may be the frame pointer.
            "mov r7, r12", // The number.
            "svc 0",
            "pop {{r7}}",
            in("r12") number,
            inlateout("r0") args[0] => result,
            in("r1") args[1],
            in("r2") args[2],
            in("r3") args[3],
            in("r4") args[4],
            in("r5") args[5],
            options(preserves_flags),
        );
    }
    result
}

pub(crate) unsafe fn clone(number: u32, args: [usize; 5], (entry, context): Start) -> usize {
    let result;
    // SAFETY: to the parent this is a plain system call. The child never leaves the block.
    unsafe {
        asm!(
            "push {{r7}}", // Save what may be the frame pointer, on the parent's stack.
            "mov r7, r12", // The number.
            "svc 0",
            "cmp r0, #0",  // The child gets 0,
            "bne 2f",      // and the parent goes on.
            "mov r7, r0",  // No frame lies above this one, in Thumb code
            "mov r11, r0", // or in ARM code.
            "mov lr, r0",  // The return address.
            "mov r0, r8",  // The context is the first argument.
            "bx r5",       // Go to the entry, in whichever instruction set it has.
            "2:",
            "pop {{r7}}",
            in("r12") number,
            inlateout("r0") args[0] => result,
            in("r1") args[1],
            in("r2") args[2],
            in("r3") args[3],
            in("r4") args[4],
            in("r5") entry,
            in("r8") context,
        );
    }
    result
}

/// The kernel's signal page has the way back.
pub(crate) fn set_restorer(_: &mut kernel_sigaction) {}

pub(crate) fn trap() -> ! {
    // SAFETY: the instruction only raises `SIGILL`.
    unsafe { asm!("udf #0", options(noreturn, nomem, nostack)) }
}

pub(crate) const ELF_MACHINE_AND_FLAGS: (u16, u32) = (40, 0x0500_0000);

pub(crate) type Interpreter = [u32; 9];

#[rustfmt::skip]
pub(crate) const INTERPRETER: Interpreter = [
    0xe3a0_8502, //    mov r8, #0x800000
    0xe288_8c02, //    add r8, r8, #0x200
    0xe498_7004, // 1: ldr r7, [r8], #4
    0xe8b8_000f, //    ldm r8!, {r0-r3}
    0xef00_0000, //    svc 0
    0xe350_0000, //    cmp r0, #0
    0xaaff_fffa, //    bge 1b
    0xe3a0_70f8, //    mov r7, #exit_group
    0xef00_0000, //    svc 0
];
