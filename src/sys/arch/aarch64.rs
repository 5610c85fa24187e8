//! aarch64: the number goes in x8 and the arguments in x0 to x5. The result comes in x0.

use core::arch::asm;

use linux_raw_sys::general::kernel_sigaction;

use super::Start;

pub(crate) const CLONE_TAKES_TLS_FIRST: bool = true;

/// `asm!` for a block that makes a system call. That zeroes SVE's predicate registers, its
/// first-fault register and all but the low 128 bits of the vectors, which cannot be named apart.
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
            lateout("p0") _, lateout("p1") _, lateout("p2") _, lateout("p3") _,
            lateout("p4") _, lateout("p5") _, lateout("p6") _, lateout("p7") _,
            lateout("p8") _, lateout("p9") _, lateout("p10") _, lateout("p11") _,
            lateout("p12") _, lateout("p13") _, lateout("p14") _, lateout("p15") _,
            lateout("ffr") _,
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
            "svc 0",
            in("x8") number as usize,
            inlateout("x0") args[0] => result,
            in("x1") args[1],
            in("x2") args[2],
            in("x3") args[3],
            in("x4") args[4],
            in("x5") args[5],
        );
    }
    result
}

pub(crate) unsafe fn clone(number: u32, args: [usize; 5], (entry, context): Start) -> usize {
    let result;
    // SAFETY: to the parent this is a plain system call. The child never leaves the block.
    unsafe {
        call_asm!(
            "svc 0",
            "cbnz x0, 2f",  // The child gets 0, and the parent goes on.
            "mov x29, xzr", // No frame lies above this one.
            "mov x0, x10",  // The context is the first argument.
            "mov x30, xzr", // The return address.
            "br x16",       // Branch protection lets this register jump to a function.
            "2:",
            in("x8") number as usize,
            inlateout("x0") args[0] => result,
            in("x1") args[1],
            in("x2") args[2],
            in("x3") args[3],
            in("x4") args[4],
            in("x16") entry,
            in("x10") context,
        );
    }
    result
}

/// The kernel's vDSO has the way back.
pub(crate) fn set_restorer(_: &mut kernel_sigaction) {}

pub(crate) fn trap() -> ! {
    // SAFETY: the instruction only raises `SIGILL`.
    unsafe { asm!("udf #0", options(noreturn, nomem, nostack)) }
}

pub(crate) const ELF_MACHINE_AND_FLAGS: (u16, u32) = (183, 0);

pub(crate) type Interpreter = [u32; 9];

#[rustfmt::skip]
pub(crate) const INTERPRETER: Interpreter = [
    0xd2a0_1009, //    mov x9, 0x800000
    0x9108_0129, //    add x9, x9, 0x200
    0xf840_8528, // 1: ldr x8, [x9], 8
    0xa8c1_0520, //    ldp x0, x1, [x9], 16
    0xa8c1_0d22, //    ldp x2, x3, [x9], 16
    0xd400_0001, //    svc 0
    0xb6ff_ff80, //    tbz x0, 63, 1b
    0xd280_0bc8, //    mov x8, exit_group
    0xd400_0001, //    svc 0
];
