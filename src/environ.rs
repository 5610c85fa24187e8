//! The environment that a program without std was started with.

#![allow(unsafe_code)]

use core::ffi::{CStr, c_char};
use core::fmt;

use crate::engine::Plan;
use crate::error::During;
use crate::spawn::run;
use crate::sys::strings::{StringArray, with_arrays};
use crate::{Error, FileAction, Pid, Program, SpawnAttr, Step};

/// An environment as C has it. It lets a program without std pass its own on, and search its `PATH`.
///
/// ```
/// use rawspawn::{Environ, SpawnAttr, wait};
///
/// # let variables = [c"PATH=/usr/bin:/bin".as_ptr(), core::ptr::null()];
/// # let envp = variables.as_ptr();
/// // SAFETY: `envp` is what the program's entry point got, and nothing changes it.
/// let pid = unsafe { Environ::from_raw(envp) }.spawnp(c"true", &[], &SpawnAttr::new(), &[c"true"])?;
/// assert_eq!(wait(pid)?.exit_status(), Some(0));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy)]
pub struct Environ<'a>(StringArray<'a>);

// SAFETY: it is a shared borrow of strings.
unsafe impl Send for Environ<'_> {}
// SAFETY: as above.
unsafe impl Sync for Environ<'_> {}

impl<'a> Environ<'a> {
    /// Borrows the variables at `envp`.
    ///
    /// # Safety
    ///
    /// `envp` is null, which stands for no variables, or points to a null-terminated array of C strings. They stay valid
    /// and unchanged for `'a`. What the kernel gives a program's entry point does so, unless a libc's `setenv` or
    /// `unsetenv` is called.
    pub unsafe fn from_raw(envp: *const *const c_char) -> Self {
        // SAFETY: the caller's promise.
        Self(unsafe { StringArray::from_raw(envp) })
    }

    /// The value of the variable `name`. Of two with that name, the first counts.
    pub fn get(self, name: &CStr) -> Option<&'a CStr> {
        self.0.value_of(name.to_bytes())
    }

    /// Like [`spawnp`](crate::spawnp), with this environment for the child and its `PATH` for the search.
    ///
    /// # Errors
    ///
    /// As for that function.
    #[inline]
    pub fn spawnp(
        self,
        file: &CStr,
        actions: &[FileAction<'_>],
        attr: &SpawnAttr<'_>,
        argv: &[&CStr],
    ) -> Result<Pid, Error> {
        let search_path = self.get(c"PATH");
        let plan = Plan::new(Program::Search { file, search_path }, actions, attr);
        let spawned = with_arrays(argv, &[], |argv, _| run(&plan, None, argv, self.0));
        Ok(spawned.during(Step::Prepare)??.pid)
    }
}

impl fmt::Debug for Environ<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The values may be secrets.
        f.debug_struct("Environ").finish_non_exhaustive()
    }
}
