//! Spawns a program and waits for it, and nothing else. `checks/size/run` measures the code that this takes.

#![no_std]
#![no_main]

#[path = "../../../examples/no-libc/src/runtime.rs"]
mod runtime;

use rawspawn::{Environ, SpawnAttr, spawn, wait};

/// Ends with the child's exit status.
fn main(_: Environ<'_>) -> i32 {
    let argv = [c"sh", c"-c", c"exit 42"];
    let Ok(child) = spawn(c"/bin/sh", &[], &SpawnAttr::new(), &argv, &[]) else {
        return 1;
    };
    match wait(child) {
        Ok(status) => status.exit_status().unwrap_or(2),
        Err(_) => 3,
    }
}

/// It prints nothing, as the code for formatting would count.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    runtime::exit(101)
}
