//! A copy of the environment that the kernel gave the process, for as long as nobody has changed that.
//!
//! `std::env` has the lock that makes reading safe beside `set_var`, but allocates twice for each variable. So a spawn only
//! checks that the copy is still true. `setenv` and `unsetenv` never put an entry of the kernel's array back, so if each reads as
//! it once did, no change had been completed when we began to look. A child gets only the copy.

use std::ffi::OsString;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::vec::Vec;

use super::strings::Strings;
use crate::sys::libc::InitialEnviron;

pub(super) type Variable = (OsString, OsString);

pub(super) struct Pristine {
    original: InitialEnviron,
    /// The variables in their order, as `execve` takes them.
    pub(super) strings: Arc<Strings>,
    pub(super) by_name: Vec<Variable>,
}

impl Pristine {
    pub(super) fn get() -> Option<&'static Self> {
        static HAS_LOOKED: AtomicBool = AtomicBool::new(false);
        static FOUND: OnceLock<Option<Pristine>> = OnceLock::new();
        // Nobody waits for the thread that looks, since a fork would not have that thread.
        if !HAS_LOOKED.swap(true, Ordering::Relaxed) {
            FOUND.get_or_init(Self::take);
        }
        let found = FOUND.get()?.as_ref()?;
        let (bytes, starts) = (found.strings.bytes(), found.strings.starts());
        found.original.equals(bytes, starts).then_some(found)
    }

    #[cold]
    fn take() -> Option<Self> {
        let variables = Vec::from_iter(std::env::vars_os());
        let strings = Strings::of_variables(&variables);
        Some(Self {
            original: InitialEnviron::find(strings.bytes().len())?,
            strings,
            by_name: by_name(variables),
        })
    }
}

/// Sorts the variables. Of two with one name, only the first stays, since that is the one that `getenv` finds.
pub(super) fn by_name(mut variables: Vec<Variable>) -> Vec<Variable> {
    variables.sort_by(|one, other| one.0.cmp(&other.0));
    variables.dedup_by(|later, first| later.0 == first.0);
    variables
}
