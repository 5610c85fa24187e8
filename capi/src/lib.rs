//! `<spawn.h>` as a C library: the symbols of `rawspawn-posix`, and what that crate leaves to its user.
//! `docs/c-library.md` is the manual.

#![no_std]

mod builtins;
mod host;

use rawspawn_posix as _;
use rustix::process::{Signal, getpid, kill_process};

/// Only rustix's checks of the kernel's answers lead here; no input does.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    loop {
        let _ = kill_process(getpid(), Signal::ABORT);
        let _ = kill_process(getpid(), Signal::KILL);
    }
}
