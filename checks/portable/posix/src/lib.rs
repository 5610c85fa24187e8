//! A user's crate for any Unix, in which `libc::` has been changed to `rawspawn_posix::`.

#![no_std]
#![cfg(unix)]

use core::ffi::{CStr, c_int};
use core::ptr::null_mut;

/// Runs a program in a group of its own, with its errors on its output. Gives its wait status, or an errno.
pub fn status_of(program: &CStr) -> Result<c_int, c_int> {
    let (argv, envp) = ([program.as_ptr().cast_mut(), null_mut()], [null_mut()]);
    let (mut pid, mut status) = (0, -1);
    // SAFETY: C's contract.
    unsafe {
        let mut actions: rawspawn_posix::posix_spawn_file_actions_t = core::mem::zeroed();
        let mut attr: rawspawn_posix::posix_spawnattr_t = core::mem::zeroed();
        rawspawn_posix::posix_spawn_file_actions_init(&mut actions);
        rawspawn_posix::posix_spawn_file_actions_adddup2(&mut actions, 1, 2);
        rawspawn_posix::posix_spawnattr_init(&mut attr);
        rawspawn_posix::posix_spawnattr_setflags(
            &mut attr,
            rawspawn_posix::POSIX_SPAWN_SETPGROUP as _,
        );
        let error = rawspawn_posix::posix_spawnp(
            &mut pid,
            argv[0],
            &actions,
            &attr,
            argv.as_ptr(),
            envp.as_ptr(),
        );
        rawspawn_posix::posix_spawnattr_destroy(&mut attr);
        rawspawn_posix::posix_spawn_file_actions_destroy(&mut actions);
        if error != 0 {
            return Err(error);
        }
        libc::waitpid(pid, &mut status, 0);
    }
    Ok(status)
}

/// A name that only one system has is there too.
#[cfg(target_os = "macos")]
const _: () =
    assert!(rawspawn_posix::POSIX_SPAWN_CLOEXEC_DEFAULT == libc::POSIX_SPAWN_CLOEXEC_DEFAULT);
