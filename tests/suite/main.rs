//! The integration tests, and the probe that they spawn. `docs/testing.md` tells how they run.

// Rust's runtime would ignore SIGPIPE and open descriptors 0 to 2 before the probe could look.
#![no_main]
#![allow(
    clippy::incompatible_msrv,
    reason = "only the library has to build on Rust 1.85"
)]

#[cfg(feature = "tokio")]
mod asynchronous;
mod command;
mod confining;
mod conformance;
#[cfg(target_env = "gnu")]
mod differential;
mod engine;
mod faults;
mod job;
mod oversized;
mod reserving;
mod running;
#[path = "../../examples/shell.rs"]
mod shell;
mod spawner;
mod starting;
mod storm;
mod support;
mod system_calls;
#[cfg(feature = "tokio")]
mod waiting;
mod without_libc;

use std::ffi::{CStr, c_char, c_int};

#[unsafe(no_mangle)]
extern "C" fn main(argc: c_int, argv: *const *const c_char, envp: *const *const c_char) -> c_int {
    // SAFETY: libc passes null-terminated arrays of strings that last as long as the process.
    let (args, env) = unsafe { (strings(argv), strings(envp)) };
    assert_eq!(args.len(), argc as usize);
    match args.get(1).map(|mode| mode.to_bytes()) {
        Some(b"--meddler") => confining::sandboxed::meddler::main(&args[2..]),
        Some(b"--probe") => support::probe::report(&args, &env),
        Some(b"--shell") => shell::main().unwrap(),
        Some(b"--capitals") => job::shell::capitalise_lines(),
        #[cfg(feature = "tokio")]
        Some(b"--threads") => waiting::jobs::idle_with_threads(),
        Some(b"--member") => running::ending::programs::main(&args[2..]),
        Some(b"--intruder") => confining::sandboxed::surroundings::try_to_break_out(
            args[2].to_str().unwrap().parse().unwrap(),
        ),
        Some(b"--changing") => command::environment::spawn_amid_changes(args[2] == c"warm"),
        Some(b"--calls") => confining::sandboxed::reach::calls::make_all(&args[2..]),
        Some(b"--isolated") => support::runner::run_one(&args),
        _ => support::runner::run_all(&args),
    }
    0
}

unsafe fn strings(array: *const *const c_char) -> Vec<&'static CStr> {
    // SAFETY: see `main`.
    unsafe {
        let pointers = (0..).map(|index| *array.add(index));
        let pointers = pointers.take_while(|pointer| !pointer.is_null());
        pointers.map(|pointer| CStr::from_ptr(pointer)).collect()
    }
}
