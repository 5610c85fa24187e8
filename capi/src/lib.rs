//! `<spawn.h>` on rawspawn's engine. `docs/c-library.md` is the manual.
//!
//! Every exported function has the contract of its C namesake: its pointers are valid, and its
//! objects were initialised by this library. The `SAFETY` comments call that "C's contract".

#![no_std]

mod actions;
mod attr;
mod builtins;
mod host;
mod pidfd;
mod spawn;

use core::ffi::c_int;

use rawspawn::Errno;
use rustix::process::{Signal, getpid, kill_process};

/// The return convention of `<spawn.h>`: 0 or an errno, and `errno` itself is left alone.
fn status(result: Result<(), Errno>) -> c_int {
    result.err().map_or(0, Errno::raw_os_error)
}

/// Only rustix's checks of the kernel's answers lead here; no input does.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    loop {
        let _ = kill_process(getpid(), Signal::ABORT);
        let _ = kill_process(getpid(), Signal::KILL);
    }
}
