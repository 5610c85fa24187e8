#![no_std]
#![no_main]

use origin as _;
use rawspawn::{Environ, SpawnAttr, wait};

#[unsafe(no_mangle)]
unsafe fn origin_main(_argc: usize, _argv: *mut *mut u8, envp: *mut *mut u8) -> i32 {
    // SAFETY: this is the environment that the kernel made, and nothing changes it.
    let environ = unsafe { Environ::from_raw(envp.cast()) };
    let argv = [c"echo", c"hello from origin"];
    match environ
        .spawnp(c"echo", &[], &SpawnAttr::new(), &argv)
        .map(wait)
    {
        Ok(Ok(status)) => status.exit_status().unwrap_or(1),
        _ => 127,
    }
}
