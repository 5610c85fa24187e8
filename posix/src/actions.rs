//! `posix_spawn_file_actions_t`.

use alloc::alloc::{Layout, alloc, dealloc, realloc};
use core::ffi::{CStr, c_char, c_int, c_uint};
use core::{ptr, slice};

use libc::{mode_t, posix_spawn_file_actions_t};
use rawspawn::{Errno, FileAction, Mode, OFlags, Resource};
use rustix::process::getrlimit;

use crate::{fits, status};

/// The list is one that the engine can take as it is.
#[repr(C)]
pub(crate) struct Actions {
    capacity: c_uint,
    length: c_uint,
    /// It is null, or allocated for `capacity` entries. Each path in it is from [`copy`].
    list: *mut FileAction<'static>,
}

const _: () = assert!(fits::<Actions, posix_spawn_file_actions_t>());

impl Actions {
    pub(crate) fn as_slice(&self) -> &[FileAction<'static>] {
        if self.list.is_null() {
            return &[];
        }
        // SAFETY: the first `length` entries have been written.
        unsafe { slice::from_raw_parts(self.list, self.length as usize) }
    }

    /// After an error the entries are as they were.
    fn push(
        &mut self,
        make: impl FnOnce() -> Result<FileAction<'static>, Errno>,
    ) -> Result<(), Errno> {
        if self.length == self.capacity {
            self.grow()?;
        }
        // SAFETY: there is room for one more.
        unsafe { self.list.add(self.length as usize).write(make()?) };
        self.length += 1;
        Ok(())
    }

    fn grow(&mut self) -> Result<(), Errno> {
        let capacity = self.capacity.checked_mul(2).ok_or(Errno::NOMEM)?.max(8);
        let (old, new) = (layout_for(self.capacity)?, layout_for(capacity)?);
        // SAFETY: the size is not zero, and a list has the old layout. After a failure it is untouched.
        let list = unsafe {
            match self.list.is_null() {
                true => alloc(new),
                false => realloc(self.list.cast(), old, new.size()),
            }
        };
        if list.is_null() {
            return Err(Errno::NOMEM);
        }
        (self.list, self.capacity) = (list.cast(), capacity);
        Ok(())
    }
}

fn layout_for(capacity: c_uint) -> Result<Layout, Errno> {
    Layout::array::<FileAction<'_>>(capacity as usize).map_err(|_| Errno::NOMEM)
}

/// A copy of `path`, which lasts until its object is destroyed.
///
/// # Safety
///
/// `path` is a C string.
unsafe fn copy(path: *const c_char) -> Result<&'static CStr, Errno> {
    // SAFETY: the caller's promise. The NUL makes the size more than zero, and the new memory has room for all.
    unsafe {
        let bytes = CStr::from_ptr(path).to_bytes_with_nul();
        let copy = alloc(Layout::for_value(bytes));
        if copy.is_null() {
            return Err(Errno::NOMEM);
        }
        copy.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
        // A shared reference gives no right to free.
        copy.expose_provenance();
        Ok(CStr::from_ptr(copy.cast()))
    }
}

/// Adds an action that names `fds`.
///
/// # Safety
///
/// C's contract.
unsafe fn add(
    actions: *mut posix_spawn_file_actions_t,
    fds: &[c_int],
    make: impl FnOnce() -> Result<FileAction<'static>, Errno>,
) -> c_int {
    let limit = || getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    let numbers = fds.iter().map(|&fd| u64::try_from(fd).unwrap_or(u64::MAX));
    if numbers.max().is_some_and(|highest| highest >= limit()) {
        return Errno::BADF.raw_os_error();
    }
    // SAFETY: the caller's promise.
    status(unsafe { &mut *actions.cast::<Actions>() }.push(make))
}

/// Makes `actions` an empty list. It cannot fail.
#[cfg_attr(feature = "export", unsafe(no_mangle))]
pub unsafe extern "C" fn posix_spawn_file_actions_init(
    actions: *mut posix_spawn_file_actions_t,
) -> c_int {
    // SAFETY: C's contract. An empty list is all zeroes.
    unsafe { actions.write_bytes(0, 1) };
    0
}

/// Frees what `actions` holds, and leaves it empty. It cannot fail.
#[cfg_attr(feature = "export", unsafe(no_mangle))]
pub unsafe extern "C" fn posix_spawn_file_actions_destroy(
    actions: *mut posix_spawn_file_actions_t,
) -> c_int {
    // SAFETY: C's contract. The paths and the list were allocated with these layouts, and are not used again.
    unsafe {
        let Actions {
            capacity,
            length,
            list,
        } = actions.cast::<Actions>().read();
        for index in 0..length as usize {
            if let FileAction::Open { path, .. } | FileAction::Chdir(path) = *list.add(index) {
                let copy = ptr::with_exposed_provenance_mut(path.as_ptr().addr());
                dealloc(copy, Layout::for_value(path));
            }
        }
        if let (false, Ok(layout)) = (list.is_null(), layout_for(capacity)) {
            dealloc(list.cast(), layout);
        }
        posix_spawn_file_actions_init(actions)
    }
}

/// Has the child open a copy of `path` as the descriptor `fd`.
///
/// It is `EBADF` if a descriptor is negative or not below the limit, and `ENOMEM` if memory is lacking.
#[cfg_attr(feature = "export", unsafe(no_mangle))]
pub unsafe extern "C" fn posix_spawn_file_actions_addopen(
    actions: *mut posix_spawn_file_actions_t,
    fd: c_int,
    path: *const c_char,
    oflag: c_int,
    mode: mode_t,
) -> c_int {
    let (flags, mode) = (
        OFlags::from_bits_retain(oflag as c_uint),
        Mode::from_bits_retain(mode),
    );
    // SAFETY: C's contract.
    unsafe {
        add(actions, &[fd], || {
            Ok(FileAction::Open {
                fd,
                path: copy(path)?,
                flags,
                mode,
            })
        })
    }
}

/// Has the child close `fd`, which need not be open.
///
/// It is `EBADF` if a descriptor is negative or not below the limit, and `ENOMEM` if memory is lacking.
#[cfg_attr(feature = "export", unsafe(no_mangle))]
pub unsafe extern "C" fn posix_spawn_file_actions_addclose(
    actions: *mut posix_spawn_file_actions_t,
    fd: c_int,
) -> c_int {
    // SAFETY: C's contract.
    unsafe { add(actions, &[fd], || Ok(FileAction::Close(fd))) }
}

/// Has the child copy the descriptor `from` to `to`. If they are equal, it clears close-on-exec.
///
/// It is `EBADF` if a descriptor is negative or not below the limit, and `ENOMEM` if memory is lacking.
#[cfg_attr(feature = "export", unsafe(no_mangle))]
pub unsafe extern "C" fn posix_spawn_file_actions_adddup2(
    actions: *mut posix_spawn_file_actions_t,
    from: c_int,
    to: c_int,
) -> c_int {
    // SAFETY: C's contract.
    unsafe { add(actions, &[from, to], || Ok(FileAction::Dup2 { from, to })) }
}

/// Has the child change its working directory to a copy of `path`. It is `ENOMEM` if memory is lacking.
#[cfg_attr(feature = "export", unsafe(no_mangle))]
pub unsafe extern "C" fn posix_spawn_file_actions_addchdir(
    actions: *mut posix_spawn_file_actions_t,
    path: *const c_char,
) -> c_int {
    // SAFETY: C's contract.
    unsafe { add(actions, &[], || copy(path).map(FileAction::Chdir)) }
}

/// The older name of [`posix_spawn_file_actions_addchdir`].
#[cfg_attr(feature = "export", unsafe(no_mangle))]
pub unsafe extern "C" fn posix_spawn_file_actions_addchdir_np(
    actions: *mut posix_spawn_file_actions_t,
    path: *const c_char,
) -> c_int {
    // SAFETY: C's contract.
    unsafe { posix_spawn_file_actions_addchdir(actions, path) }
}

/// Has the child change its working directory to the open directory `fd`.
///
/// It is `EBADF` if a descriptor is negative or not below the limit, and `ENOMEM` if memory is lacking.
#[cfg_attr(feature = "export", unsafe(no_mangle))]
pub unsafe extern "C" fn posix_spawn_file_actions_addfchdir(
    actions: *mut posix_spawn_file_actions_t,
    fd: c_int,
) -> c_int {
    // SAFETY: C's contract.
    unsafe { add(actions, &[fd], || Ok(FileAction::Fchdir(fd))) }
}

/// The older name of [`posix_spawn_file_actions_addfchdir`].
#[cfg_attr(feature = "export", unsafe(no_mangle))]
pub unsafe extern "C" fn posix_spawn_file_actions_addfchdir_np(
    actions: *mut posix_spawn_file_actions_t,
    fd: c_int,
) -> c_int {
    // SAFETY: C's contract.
    unsafe { posix_spawn_file_actions_addfchdir(actions, fd) }
}

/// Has the child close `first` and every higher descriptor.
///
/// It is `EBADF` if a descriptor is negative or not below the limit, and `ENOMEM` if memory is lacking.
#[cfg_attr(feature = "export", unsafe(no_mangle))]
pub unsafe extern "C" fn posix_spawn_file_actions_addclosefrom_np(
    actions: *mut posix_spawn_file_actions_t,
    first: c_int,
) -> c_int {
    // SAFETY: C's contract.
    unsafe { add(actions, &[first], || Ok(FileAction::CloseFrom(first))) }
}

/// Has the child make its process group the foreground group of the terminal `fd`.
///
/// It is `EBADF` if a descriptor is negative or not below the limit, and `ENOMEM` if memory is lacking.
#[cfg_attr(feature = "export", unsafe(no_mangle))]
pub unsafe extern "C" fn posix_spawn_file_actions_addtcsetpgrp_np(
    actions: *mut posix_spawn_file_actions_t,
    fd: c_int,
) -> c_int {
    // SAFETY: C's contract.
    unsafe { add(actions, &[fd], || Ok(FileAction::Tcsetpgrp(fd))) }
}
