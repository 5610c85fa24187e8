//! x86_64: the number goes in rax, the arguments in rdi, rsi, rdx, r10, r8 and r9. The result
//! comes in rax, and `syscall` overwrites rcx and r11.

use core::arch::asm;
use core::ffi::c_ulong;

use linux_raw_sys::general::{__NR_rt_sigreturn, SA_RESTORER, kernel_sigaction};

use super::Start;

pub(crate) const CLONE_TAKES_TLS_FIRST: bool = false;

#[inline]
pub(crate) unsafe fn syscall(number: u32, args: [usize; 6]) -> usize {
    let result;
    // SAFETY: the caller vouches for the call, and all that it overwrites is declared.
    unsafe {
        asm!(
            "syscall",
            inlateout("rax") number as usize => result,
            in("rdi") args[0],
            in("rsi") args[1],
            in("rdx") args[2],
            in("r10") args[3],
            in("r8") args[4],
            in("r9") args[5],
            lateout("rcx") _,
            lateout("r11") _,
            options(nostack, preserves_flags),
        );
    }
    result
}

pub(crate) unsafe fn clone(number: u32, args: [usize; 5], (entry, context): Start) -> usize {
    let result;
    // SAFETY: to the parent this is a plain system call. The child never leaves the block.
    unsafe {
        asm!(
            "syscall",
            "test rax, rax", // The child gets 0,
            "jnz 2f",        // and the parent goes on.
            "xor ebp, ebp",  // No frame lies above this one.
            "mov rdi, r13",  // The context is the first argument.
            "push rbp",      // The return address, which also aligns the stack as a call does.
            "jmp r12",
            "2:",
            inlateout("rax") number as usize => result,
            in("rdi") args[0],
            in("rsi") args[1],
            in("rdx") args[2],
            in("r10") args[3],
            in("r8") args[4],
            in("r12") entry,
            in("r13") context,
            lateout("rcx") _,
            lateout("r11") _,
            options(nostack),
        );
    }
    result
}

/// This kernel has no return path of its own: a handler without a restorer gets `SIGSEGV`.
pub(crate) fn set_restorer(action: &mut kernel_sigaction) {
    action.sa_flags |= c_ulong::from(SA_RESTORER);
    // SAFETY: the block only takes the address of the code that it jumps over.
    unsafe {
        let restorer: unsafe extern "C" fn();
        asm!(
            "lea {restorer}, [rip + 2f]",
            "jmp 3f",
            "2:",
            "mov rax, {number}", // The stack pointer is at the signal frame,
            "syscall",           // from which the kernel resumes the interrupted code.
            "3:",
            restorer = out(reg) restorer,
            number = const __NR_rt_sigreturn,
            options(nomem, nostack, preserves_flags),
        );
        action.sa_restorer = Some(restorer);
    }
}

pub(crate) fn trap() -> ! {
    // SAFETY: the instruction only raises `SIGILL`.
    unsafe { asm!("ud2", options(noreturn, nomem, nostack)) }
}

pub(crate) const ELF_MACHINE_AND_FLAGS: (u16, u32) = (62, 0);

pub(crate) type Interpreter = [u8; 24];

#[rustfmt::skip]
pub(crate) const INTERPRETER: Interpreter = [
    0xbc, 0x00, 0x02, 0x80, 0x00, //    mov esp, 0x800200
    0x58, 0x5f, 0x5e, 0x5a, 0x41, 0x5a, // 1: pop rax; pop rdi; pop rsi; pop rdx; pop r10
    0x0f, 0x05, //    syscall
    0x85, 0xc0, 0x79, 0xf4, //    test eax, eax; jns 1b
    0xb8, 0xe7, 0x00, 0x00, 0x00, //    mov eax, exit_group
    0x0f, 0x05, //    syscall
];
