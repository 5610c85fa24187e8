//! Running a user's closures in the child.

use crate::engine::actions::Descriptors;
use crate::engine::{Plan, PreExec};
use crate::error::During;
use crate::sys::{fork, process};
use crate::{Errno, Error, Step};

/// A closure in the caller's memory writes to the calling thread's `errno`. Dropping the result puts that back.
pub(in crate::engine) fn save_errno(_plan: &Plan<'_>) -> impl Sized + use<> {
    #[cfg(feature = "std")]
    _plan
        .has_vfork_closure()
        .then(crate::sys::libc::SavedErrno::new)
}

/// If a closure forks, the process that comes back from here no longer `holds_lock` on the pipe.
pub(in crate::engine) fn run_closures(
    closures: PreExec<'_>,
    descriptors: &mut Descriptors,
    holds_lock: &mut bool,
) -> Result<(), Error> {
    descriptors.remember_pipe().during(Step::PreExec)?;
    // Only a child in copied memory holds the lock, so the caller's own generation is left alone.
    let generation = holds_lock.then(fork::generation).flatten();
    (closures.run)().map_err(|code| Error::from_code(Step::PreExec, code))?;
    *holds_lock = generation.is_some() && generation == fork::generation();
    Ok(())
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
