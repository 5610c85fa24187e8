//! What libc would otherwise provide: a start, an end and the memory functions.

use core::arch::{asm, naked_asm};

use rawspawn::Environ;

#[unsafe(naked)]
#[unsafe(no_mangle)]
unsafe extern "C" fn _start() -> ! {
    naked_asm!(
        "xor ebp, ebp", // No frame lies above this one.
        "mov rdi, rsp", // The number of arguments lies here, then they do, and then the environment.
        "call {}",      // The kernel's stack is aligned as a call needs it.
        sym start,
    );
}

unsafe extern "C" fn start(stack: *const usize) -> ! {
    // SAFETY: the kernel has laid the stack out so, and nothing changes it.
    let environ = unsafe { Environ::from_raw(stack.add(*stack + 2).cast()) };
    exit(crate::main(environ))
}

pub fn exit(status: i32) -> ! {
    const EXIT_GROUP: usize = 231;
    // SAFETY: the call ends the process.
    unsafe { asm!("syscall", in("rax") EXIT_GROUP, in("edi") status, options(noreturn)) }
}

// The precompiled `core` names these two, though nothing unwinds.
#[unsafe(no_mangle)]
extern "C" fn rust_eh_personality() {}

#[unsafe(no_mangle)]
extern "C" fn _Unwind_Resume() -> ! {
    exit(101)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn memcpy(to: *mut u8, from: *const u8, count: usize) -> *mut u8 {
    // SAFETY: the caller gives `count` bytes at each.
    unsafe {
        asm!("rep movsb", inout("rdi") to => _, inout("rsi") from => _, inout("rcx") count => _);
    }
    to
}

#[unsafe(no_mangle)]
unsafe extern "C" fn memset(to: *mut u8, byte: i32, count: usize) -> *mut u8 {
    // SAFETY: the caller gives `count` bytes.
    unsafe { asm!("rep stosb", inout("rdi") to => _, in("eax") byte, inout("rcx") count => _) };
    to
}

#[unsafe(no_mangle)]
unsafe extern "C" fn memcmp(left: *const u8, right: *const u8, count: usize) -> i32 {
    // SAFETY: the caller gives `count` bytes at each.
    let difference = |index| unsafe { i32::from(*left.add(index)) - i32::from(*right.add(index)) };
    (0..count)
        .map(difference)
        .find(|&difference| difference != 0)
        .unwrap_or(0)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn bcmp(left: *const u8, right: *const u8, count: usize) -> i32 {
    // SAFETY: the same contract.
    unsafe { memcmp(left, right, count) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn strlen(text: *const u8) -> usize {
    // SAFETY: the caller's string ends in a NUL. A volatile read keeps this from becoming `strlen`.
    (0..)
        .take_while(|&index| unsafe { text.add(index).read_volatile() } != 0)
        .count()
}
