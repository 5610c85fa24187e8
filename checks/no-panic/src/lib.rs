//! The panic handler calls a function that does not exist, so this links only if the optimiser
//! has proved every panic unreachable. There is no allocator to link either.
//!
//! Built with `--cfg rawspawn_export_child`, rawspawn exports the child's entry point, and the steps that it reaches through pointers. Those and
//! what they call are all that this library holds, the steps that only `Command` asks for included.

#![no_std]

extern crate rawspawn;

#[cfg(feature = "control")]
#[unsafe(no_mangle)]
extern "C" fn control(number: u8) -> u8 {
    number + 1
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    unsafe extern "C" {
        safe fn a_panic_is_reachable() -> !;
    }
    a_panic_is_reachable()
}
