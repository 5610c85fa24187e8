//! riscv64: the number goes in a7 and the arguments in a0 to a5. The result comes in a0.

use core::arch::asm;

use linux_raw_sys::general::kernel_sigaction;

use super::Start;

pub(crate) const CLONE_TAKES_TLS_FIRST: bool = true;

/// `asm!` for a block that makes a system call, which destroys all vector state.
macro_rules! call_asm {
    ($($block:tt)*) => {
        asm!(
            $($block)*
            lateout("v0") _, lateout("v1") _, lateout("v2") _, lateout("v3") _,
            lateout("v4") _, lateout("v5") _, lateout("v6") _, lateout("v7") _,
            lateout("v8") _, lateout("v9") _, lateout("v10") _, lateout("v11") _,
            lateout("v12") _, lateout("v13") _, lateout("v14") _, lateout("v15") _,
            lateout("v16") _, lateout("v17") _, lateout("v18") _, lateout("v19") _,
            lateout("v20") _, lateout("v21") _, lateout("v22") _, lateout("v23") _,
            lateout("v24") _, lateout("v25") _, lateout("v26") _, lateout("v27") _,
            lateout("v28") _, lateout("v29") _, lateout("v30") _, lateout("v31") _,
            options(nostack),
        )
    };
}

#[inline]
pub(crate) unsafe fn syscall(number: u32, args: [usize; 6]) -> usize {
    let result;
    // SAFETY: the caller vouches for the call, and all that it overwrites is declared or restored.
    unsafe {
        call_asm!(
            "ecall",
            in("a7") number as usize,
            inlateout("a0") args[0] => result,
            in("a1") args[1],
            in("a2") args[2],
            in("a3") args[3],
            in("a4") args[4],
            in("a5") args[5],
        );
    }
    result
}

pub(crate) unsafe fn clone(number: u32, args: [usize; 5], (entry, context): Start) -> usize {
    let result;
    // SAFETY: to the parent this is a plain system call. The child never leaves the block.
    unsafe {
        call_asm!(
            "ecall",
            "bnez a0, 2f", // The child gets 0, and the parent goes on.
            "li s0, 0",    // No frame lies above this one.
            "mv a0, a6",   // The context is the first argument.
            "li ra, 0",    // The return address.
            "jr a5",
            "2:",
            in("a7") number as usize,
            inlateout("a0") args[0] => result,
            in("a1") args[1],
            in("a2") args[2],
            in("a3") args[3],
            in("a4") args[4],
            in("a5") entry,
            in("a6") context,
        );
    }
    result
}

/// The kernel's vDSO has the way back.
pub(crate) fn set_restorer(_: &mut kernel_sigaction) {}

pub(crate) fn trap() -> ! {
    // SAFETY: the instruction only raises `SIGILL`.
    unsafe { asm!("unimp", options(noreturn, nomem, nostack)) }
}

pub(crate) const ELF_MACHINE_AND_FLAGS: (u16, u32) = (243, 0);

pub(crate) type Interpreter = [u32; 12];

#[rustfmt::skip]
pub(crate) const INTERPRETER: Interpreter = [
    0x0080_04b7, //    lui s1, 0x800
    0x2004_8493, //    addi s1, s1, 0x200
    0x0004_b883, // 1: ld a7, 0(s1)
    0x0084_b503, //    ld a0, 8(s1)
    0x0104_b583, //    ld a1, 16(s1)
    0x0184_b603, //    ld a2, 24(s1)
    0x0204_b683, //    ld a3, 32(s1)
    0x0284_8493, //    addi s1, s1, 40
    0x0000_0073, //    ecall
    0xfe05_52e3, //    bgez a0, 1b
    0x05e0_0893, //    li a7, exit_group
    0x0000_0073, //    ecall
];
