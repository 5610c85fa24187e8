//! Code of the user's that runs in the child, in the caller's memory.

use core::panic::{RefUnwindSafe, UnwindSafe};

use crate::Errno;

#[derive(Clone, Copy)]
pub(crate) struct Closure<'a>(pub(crate) &'a (dyn Fn() -> Result<(), Errno> + Sync));

// Every `SpawnAttr` is unwind-safe, and a panic of the closure never reaches its owner.
impl UnwindSafe for Closure<'_> {}
impl RefUnwindSafe for Closure<'_> {}
