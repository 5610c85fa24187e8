//! The four functions that spawn.

use core::ffi::{CStr, c_char, c_int};
use core::mem::MaybeUninit;

use rawspawn::{Errno, Program, SpawnAttr, spawn_raw, spawn_raw_pidfd};
use rustix::fd::IntoRawFd;

use crate::actions::Actions;
use crate::attr::Attr;
use crate::{host, status};

type Strings = *const *const c_char;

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
    result: Option<&mut MaybeUninit<c_int>>,
    file: *const c_char,
    actions: Option<&Actions>,
    attr: Option<&Attr>,
    argv: Strings,
    envp: Strings,
) -> Result<(), Errno> {
    if file.is_null() {
        return Err(Errno::FAULT);
    }
    let actions = actions.map_or(&[][..], Actions::as_slice);
    let attr = attr.map_or(Ok(SpawnAttr::new()), Attr::resolve)?;
    // SAFETY: C's contract, which also bars changing the environment during the call.
    let spawned = unsafe {
        let file = CStr::from_ptr(file);
        let program = if variant.searches {
            let search_path = host::search_path();
            Program::Search { file, search_path }
        } else {
            Program::Path(file)
        };
        if variant.gives_pidfd {
            spawn_raw_pidfd(program, actions, &attr, argv, envp).map(|(pid, fd)| (pid, Some(fd)))
        } else {
            spawn_raw(program, actions, &attr, argv, envp).map(|pid| (pid, None))
        }
    };
    let (pid, pidfd) = spawned.map_err(|error| error.errno())?;
    // With nowhere to put a pidfd, it is closed.
    if let Some(result) = result {
        result.write(pidfd.map_or(pid.as_raw_pid(), IntoRawFd::into_raw_fd));
    }
    Ok(())
}

macro_rules! variants {
    ($($name:ident: $variant:expr,)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name(
            result: Option<&mut MaybeUninit<c_int>>,
            file: *const c_char,
            actions: Option<&Actions>,
            attr: Option<&Attr>,
            argv: Strings,
            envp: Strings,
        ) -> c_int {
            // SAFETY: C's contract.
            status(unsafe { spawn($variant, result, file, actions, attr, argv, envp) })
        }
    )*};
}

variants! {
    posix_spawn: Variant { searches: false, gives_pidfd: false },
    posix_spawnp: Variant { searches: true, gives_pidfd: false },
    pidfd_spawn: Variant { searches: false, gives_pidfd: true },
    pidfd_spawnp: Variant { searches: true, gives_pidfd: true },
}
