//! Code of the user's that runs in the child, in the caller's memory.

use core::panic::{RefUnwindSafe, UnwindSafe};

use crate::sys::process;
use crate::{Errno, SpawnAttr};

#[derive(Clone, Copy)]
pub(crate) struct Closure<'a>(&'a (dyn Fn() -> Result<(), Errno> + Sync));

// Every `SpawnAttr` is unwind-safe, and a panic of the closure never reaches its owner.
impl UnwindSafe for Closure<'_> {}
impl RefUnwindSafe for Closure<'_> {}

impl Closure<'_> {
    /// Fails with a raw errno.
    pub(crate) fn call(self) -> Result<(), i32> {
        stop_panics(self.0).map_err(Errno::raw_os_error)
    }
}

impl<'a> SpawnAttr<'a> {
    /// Runs `closure` in the child, after the file actions and before a [`seccomp`](Self::seccomp)
    /// filter. If it fails, the spawn fails with its error. To pass a function, write `&function`.
    ///
    /// The calling thread sleeps meanwhile. The closure has a stack of 1 MiB; if it overflows that,
    /// the child alone dies, of `SIGSEGV`.
    ///
    /// With the `std` feature, libc's `errno` is put back as it was. Without it, that is the closure's job.
    ///
    /// # Safety
    ///
    #[doc = super::closure_safety_doc!()]
    /// - The descriptors that the file actions have closed or replaced are no longer the caller's.
    #[allow(unsafe_code)]
    pub const unsafe fn pre_exec_vfork(
        mut self,
        closure: &'a (dyn Fn() -> Result<(), Errno> + Sync),
    ) -> Self {
        self.closure = Some(Closure(closure));
        self
    }
}

/// Calls `closure` in a child, and lets no panic out.
pub(crate) fn stop_panics<E: From<Errno>>(
    closure: impl FnOnce() -> Result<(), E>,
) -> Result<(), E> {
    /// For a panic that cannot be caught. An abort would not do: musl's would hit the calling thread.
    struct ExitOnUnwind;
    impl Drop for ExitOnUnwind {
        fn drop(&mut self) {
            process::exit(process::NEVER_RAN)
        }
    }

    let guard = ExitOnUnwind;
    // Catching it also resets std's count of panics, which is the calling thread's.
    #[cfg(feature = "std")]
    let result = std::panic::catch_unwind(core::panic::AssertUnwindSafe(closure))
        .unwrap_or_else(|_| Err(Errno::INVAL.into()));
    #[cfg(not(feature = "std"))]
    let result = closure();
    core::mem::forget(guard);
    result
}
