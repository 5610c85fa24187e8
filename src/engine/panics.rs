//! Keeping the panic of a user's closure inside the child.

use crate::Errno;
use crate::sys::process;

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
