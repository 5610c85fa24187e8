//! `posix_spawn_file_actions_t`.

use core::ffi::{CStr, c_char, c_int, c_uint};
use core::{ptr, slice};

use rawspawn::{Errno, FileAction, Mode, OFlags, Resource};
use rustix::process::getrlimit;

use crate::{host, status};

/// The size of glibc's and musl's. The list is one that the engine can take as it is.
#[repr(C)]
pub(crate) struct Actions {
    capacity: c_uint,
    length: c_uint,
    /// From `realloc`. Each path in it is from [`host::copy`].
    list: *mut FileAction<'static>,
    padding: [c_int; 16],
}

const _: () = assert!(size_of::<Actions>() == 72 + size_of::<usize>());

impl Actions {
    const EMPTY: Self = Self {
        capacity: 0,
        length: 0,
        list: ptr::null_mut(),
        padding: [0; 16],
    };

    pub(crate) fn as_slice(&self) -> &[FileAction<'static>] {
        if self.list.is_null() {
            return &[];
        }
        // SAFETY: the first `length` entries have been written.
        unsafe { slice::from_raw_parts(self.list, self.length as usize) }
    }

    /// Adds an action that names `fds`. After an error the list is as it was.
    fn add(
        &mut self,
        fds: &[c_int],
        make: impl FnOnce() -> Result<FileAction<'static>, Errno>,
    ) -> c_int {
        let added = check(fds)
            .and_then(|()| self.make_room())
            .and_then(|()| make());
        status(added.map(|action| {
            // SAFETY: there is room for one more.
            unsafe { self.list.add(self.length as usize).write(action) };
            self.length += 1;
        }))
    }

    fn make_room(&mut self) -> Result<(), Errno> {
        if self.length < self.capacity {
            return Ok(());
        }
        let capacity = self.capacity.checked_mul(2).ok_or(Errno::NOMEM)?.max(8);
        let size = size_of::<FileAction<'_>>().checked_mul(capacity as usize);
        // SAFETY: the list is null or from `realloc`, which leaves it alone on failure.
        let list = unsafe { host::realloc(self.list.cast(), size.ok_or(Errno::NOMEM)?) };
        if list.is_null() {
            return Err(Errno::NOMEM);
        }
        (self.list, self.capacity) = (list.cast(), capacity);
        Ok(())
    }
}

fn check(fds: &[c_int]) -> Result<(), Errno> {
    let limit = || getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    match fds
        .iter()
        .map(|&fd| u64::try_from(fd).unwrap_or(u64::MAX))
        .max()
    {
        Some(highest) if highest >= limit() => Err(Errno::BADF),
        _ => Ok(()),
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn posix_spawn_file_actions_init(actions: *mut Actions) -> c_int {
    // SAFETY: C's contract.
    unsafe { actions.write(Actions::EMPTY) };
    0
}

#[unsafe(no_mangle)]
unsafe extern "C" fn posix_spawn_file_actions_destroy(actions: &mut Actions) -> c_int {
    for index in 0..actions.length as usize {
        // SAFETY: the entry has been written, and its path is ours and not used again.
        unsafe {
            if let FileAction::Open { path, .. } | FileAction::Chdir(path) =
                *actions.list.add(index)
            {
                host::free(path.as_ptr().cast_mut().cast());
            }
        }
    }
    // SAFETY: the list is null or from `realloc`.
    unsafe { host::free(actions.list.cast()) };
    *actions = Actions::EMPTY;
    0
}

#[unsafe(no_mangle)]
unsafe extern "C" fn posix_spawn_file_actions_addopen(
    actions: &mut Actions,
    fd: c_int,
    path: *const c_char,
    flags: c_int,
    mode: c_uint,
) -> c_int {
    actions.add(&[fd], || {
        Ok(FileAction::Open {
            fd,
            // SAFETY: C's contract.
            path: host::copy(unsafe { CStr::from_ptr(path) })?,
            flags: OFlags::from_bits_retain(flags as c_uint),
            mode: Mode::from_bits_retain(mode),
        })
    })
}

#[unsafe(no_mangle)]
extern "C" fn posix_spawn_file_actions_addclose(actions: &mut Actions, fd: c_int) -> c_int {
    actions.add(&[fd], || Ok(FileAction::Close(fd)))
}

#[unsafe(no_mangle)]
extern "C" fn posix_spawn_file_actions_adddup2(
    actions: &mut Actions,
    from: c_int,
    to: c_int,
) -> c_int {
    actions.add(&[from, to], || Ok(FileAction::Dup2 { from, to }))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn posix_spawn_file_actions_addchdir(
    actions: &mut Actions,
    path: *const c_char,
) -> c_int {
    // SAFETY: C's contract.
    let path = unsafe { CStr::from_ptr(path) };
    actions.add(&[], || host::copy(path).map(FileAction::Chdir))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn posix_spawn_file_actions_addchdir_np(
    actions: &mut Actions,
    path: *const c_char,
) -> c_int {
    // SAFETY: C's contract.
    unsafe { posix_spawn_file_actions_addchdir(actions, path) }
}

#[unsafe(no_mangle)]
extern "C" fn posix_spawn_file_actions_addfchdir(actions: &mut Actions, fd: c_int) -> c_int {
    actions.add(&[fd], || Ok(FileAction::Fchdir(fd)))
}

#[unsafe(no_mangle)]
extern "C" fn posix_spawn_file_actions_addfchdir_np(actions: &mut Actions, fd: c_int) -> c_int {
    posix_spawn_file_actions_addfchdir(actions, fd)
}

#[unsafe(no_mangle)]
extern "C" fn posix_spawn_file_actions_addclosefrom_np(
    actions: &mut Actions,
    first: c_int,
) -> c_int {
    actions.add(&[first], || Ok(FileAction::CloseFrom(first)))
}

#[unsafe(no_mangle)]
extern "C" fn posix_spawn_file_actions_addtcsetpgrp_np(actions: &mut Actions, fd: c_int) -> c_int {
    actions.add(&[fd], || Ok(FileAction::Tcsetpgrp(fd)))
}
