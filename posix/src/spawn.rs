//! The four functions that spawn.

use core::ffi::{CStr, c_char, c_int};

use libc::{pid_t, posix_spawn_file_actions_t, posix_spawnattr_t};
use rawspawn::{Environ, Errno, Program, SpawnAttr, spawn_raw, spawn_raw_pidfd};
use rustix::fd::IntoRawFd;

use crate::actions::Actions;
use crate::attr::Attr;
use crate::{environ, status};

#[derive(Clone, Copy)]
struct Variant {
    searches: bool,
    gives_pidfd: bool,
}

/// # Safety
///
/// C's contract.
#[inline(never)] // One copy for the four keeps the library small.
unsafe fn spawn(
    variant: Variant,
    result: *mut c_int,
    file: *const c_char,
    actions: *const posix_spawn_file_actions_t,
    attr: *const posix_spawnattr_t,
    argv: *const *const c_char,
    envp: *const *const c_char,
) -> Result<(), Errno> {
    if file.is_null() {
        return Err(Errno::FAULT);
    }
    // SAFETY: C's contract, which also bars changing the environment during the call.
    let spawned = unsafe {
        let actions = actions
            .cast::<Actions>()
            .as_ref()
            .map_or(&[][..], Actions::as_slice);
        let attr = attr
            .cast::<Attr>()
            .as_ref()
            .map_or(Ok(SpawnAttr::new()), Attr::resolve)?
            .__like_libc();
        let file = CStr::from_ptr(file);
        let program = match variant.searches {
            true => {
                let variables = environ::current().unwrap_or(envp);
                let search_path = Environ::from_raw(variables).get(c"PATH");
                Program::Search { file, search_path }
            }
            false => Program::Path(file),
        };
        if variant.gives_pidfd {
            spawn_raw_pidfd(program, actions, &attr, argv, envp).map(|(pid, fd)| (pid, Some(fd)))
        } else {
            spawn_raw(program, actions, &attr, argv, envp).map(|pid| (pid, None))
        }
    };
    let (pid, pidfd) = spawned.map_err(|error| error.errno())?;
    // With nowhere to put a pidfd, it is closed.
    if !result.is_null() {
        // SAFETY: C's contract.
        unsafe { result.write(pidfd.map_or(pid.as_raw_pid(), IntoRawFd::into_raw_fd)) };
    }
    Ok(())
}

macro_rules! variants {
    ($($(#[$doc:meta])* pub fn $name:ident($result:ident: $type:ty) = $variant:expr;)*) => {$(
        $(#[$doc])*
        #[cfg_attr(feature = "export", unsafe(no_mangle))]
        pub unsafe extern "C" fn $name(
            $result: *mut $type,
            file: *const c_char,
            actions: *const posix_spawn_file_actions_t,
            attr: *const posix_spawnattr_t,
            argv: *const *mut c_char,
            envp: *const *mut c_char,
        ) -> c_int {
            // SAFETY: C's contract.
            status(unsafe { spawn($variant, $result, file, actions, attr, argv.cast(), envp.cast()) })
        }
    )*};
}

variants! {
    /// Starts the program at the path `file`, and stores its process id in `pid`.
    ///
    /// `pid`, `actions`, `attr` and `envp` may be null, and a null `envp` is an empty environment. The result is the errno of
    /// whatever fails before the program runs, and no child is then left. A text file without `#!` is `ENOEXEC`.
    pub fn posix_spawn(pid: pid_t) = Variant { searches: false, gives_pidfd: false };
    /// Like [`posix_spawn`], but a `file` without a slash is looked for in the caller's `PATH`.
    ///
    /// That is read from the global `environ`, and from `envp` only in a program that has no such variable. Without a `PATH`,
    /// the search is in `/bin:/usr/bin`.
    pub fn posix_spawnp(pid: pid_t) = Variant { searches: true, gives_pidfd: false };
    /// Like [`posix_spawn`], but stores a close-on-exec pidfd. It is `ENOSYS` before Linux 5.4.
    pub fn pidfd_spawn(pidfd: c_int) = Variant { searches: false, gives_pidfd: true };
    /// Like [`posix_spawnp`], but stores a pidfd as [`pidfd_spawn`] does.
    pub fn pidfd_spawnp(pidfd: c_int) = Variant { searches: true, gives_pidfd: true };
}
