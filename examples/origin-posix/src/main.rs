#![no_std]
#![no_main]

use core::ptr::{null, null_mut};

use origin as _;
use rawspawn::{Pid, wait};
use rawspawn_posix::posix_spawnp;

#[global_allocator]
static ALLOCATOR: rustix_dlmalloc::GlobalDlmalloc = rustix_dlmalloc::GlobalDlmalloc;

#[unsafe(no_mangle)]
unsafe fn origin_main(_argc: usize, _argv: *mut *mut u8, envp: *mut *mut u8) -> i32 {
    let [echo, text] = [c"echo", c"hello from posix_spawnp"].map(|word| word.as_ptr().cast_mut());
    let (argv, mut pid) = ([echo, text, null_mut()], 0);
    // SAFETY: the strings end in NUL, and both lists in a null pointer.
    let error = unsafe { posix_spawnp(&mut pid, echo, null(), null(), argv.as_ptr(), envp.cast()) };
    match (error, Pid::from_raw(pid).map(wait)) {
        (0, Some(Ok(status))) => status.exit_status().unwrap_or(1),
        _ => 127,
    }
}
