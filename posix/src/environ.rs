//! The global variable `environ`, which a program without a libc may lack.
//!
//! The reference to it is weak. The `libc` crate puts `-lc` on every linker's command line, so a strong one would make such
//! a program depend on `libc.so.6`, with no loader to bring it in.

use core::arch::global_asm;
use core::ffi::c_char;

type Strings = *const *const c_char;

/// A name with the version in it, since a program may hold two versions of this crate.
macro_rules! symbol {
    () => {
        concat!(
            "rawspawn_posix_environ_",
            env!("CARGO_PKG_VERSION_MAJOR"),
            "_",
            env!("CARGO_PKG_VERSION_MINOR"),
        )
    };
}

// Stable Rust has no weak references. `.weak` would also weaken the program's own uses of `environ`, which LTO puts in the
// same object file, and `.weakref` does not.
global_asm!(
    concat!(".weakref ", symbol!(), "_weak, environ"),
    concat!(".pushsection .data.rel.ro.", symbol!(), ", \"aw\""),
    concat!(".globl ", symbol!()),
    concat!(".hidden ", symbol!()),
    ".balign 8",
    concat!(symbol!(), ": .dc.a ", symbol!(), "_weak"),
    ".popsection",
);

unsafe extern "C" {
    /// The address of `environ`, or null.
    #[link_name = symbol!()]
    static ADDRESS: *const Strings;
}

/// The value of `environ`, if the program has that variable.
///
/// # Safety
///
/// No other thread changes it meanwhile.
#[inline(never)] // The symbol is hidden from other shared objects.
pub(crate) unsafe fn current() -> Option<Strings> {
    // SAFETY: the address is fixed before the program starts, and the caller rules out a race on what it points to.
    unsafe { ADDRESS.as_ref().copied() }
}
