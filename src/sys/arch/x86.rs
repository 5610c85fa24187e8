//! x86: the number goes in eax, the arguments in ebx, ecx, edx, esi, edi and ebp. The result comes
//! in eax.
//!
//! esi and ebp cannot be operands, and too few registers are left to carry their values. So each
//! block saves the two, and loads them from an array. `int 0x80` is slower than the vDSO's entry,
//! but that one is found through libc, and returns by a stack that a new child does not have.

use core::arch::asm;

use linux_raw_sys::general::kernel_sigaction;

use super::Start;

pub(crate) const CLONE_TAKES_TLS_FIRST: bool = true;

#[inline]
pub(crate) unsafe fn syscall(number: u32, args: [usize; 6]) -> usize {
    let by_memory = [number as usize, args[3], args[5]];
    let result: usize;
    // SAFETY: the caller vouches for the call, and all that it overwrites is declared or restored.
    unsafe {
        asm!(
            "push ebp",           // Save the two
            "push esi",           // that are the compiler's.
            "mov esi, [eax + 4]", // The fourth argument,
            "mov ebp, [eax + 8]", // the sixth,
            "mov eax, [eax]",     // and the number.
            "int 0x80",
            "pop esi",
            "pop ebp",
            inlateout("eax") by_memory.as_ptr() => result,
            in("ebx") args[0],
            in("ecx") args[1],
            in("edx") args[2],
            in("edi") args[4],
            options(preserves_flags),
        );
    }
    result
}

pub(crate) unsafe fn clone(number: u32, args: [usize; 5], (entry, context): Start) -> usize {
    // Two values must reach the child in registers, since it may not see this stack as it is now.
    // The fourth argument is `tls`, which the kernel reads only under a flag that we never set.
    let by_memory = [number as usize, context.expose_provenance(), entry as usize];
    let result: usize;
    // SAFETY: to the parent this is a plain system call. The child never leaves the block.
    unsafe {
        asm!(
            "push ebp",           // Save the two that are the compiler's,
            "push esi",           // on the parent's stack.
            "mov esi, [eax + 4]", // The context, in place of the fourth argument.
            "mov ebp, [eax + 8]", // The entry, in place of a sixth.
            "mov eax, [eax]",     // The number.
            "int 0x80",
            "test eax, eax",      // The child gets 0,
            "jnz 2f",             // and the parent goes on.
            "mov eax, ebp",       // The entry,
            "xor ebp, ebp",       // above which lies no frame.
            "sub esp, 12",        // With the push, this keeps the stack aligned to 16 at the call.
            "push esi",           // The context is the first argument.
            "push ebp",           // The return address.
            "jmp eax",
            "2:",
            "pop esi",
            "pop ebp",
            inlateout("eax") by_memory.as_ptr() => result,
            in("ebx") args[0],
            in("ecx") args[1],
            in("edx") args[2],
            in("edi") args[4],
        );
    }
    result
}

/// The kernel's vDSO has the way back.
pub(crate) fn set_restorer(_: &mut kernel_sigaction) {}

pub(crate) fn trap() -> ! {
    // SAFETY: the instruction only raises `SIGILL`.
    unsafe { asm!("ud2", options(noreturn, nomem, nostack)) }
}

pub(crate) const ELF_MACHINE_AND_FLAGS: (u16, u32) = (3, 0);

pub(crate) type Interpreter = [u8; 23];

#[rustfmt::skip]
pub(crate) const INTERPRETER: Interpreter = [
    0xbc, 0x00, 0x02, 0x80, 0x00, //    mov esp, 0x800200
    0x58, 0x5b, 0x59, 0x5a, 0x5e, // 1: pop eax; pop ebx; pop ecx; pop edx; pop esi
    0xcd, 0x80, //    int 0x80
    0x85, 0xc0, 0x79, 0xf5, //    test eax, eax; jns 1b
    0xb8, 0xfc, 0x00, 0x00, 0x00, //    mov eax, exit_group
    0xcd, 0x80, //    int 0x80
];
