//! Calls on descriptors. Those that can take a number from its owner need an [`OwnTable`].

use core::ffi::CStr;
use core::mem::{MaybeUninit, zeroed};

use linux_raw_sys::general as kernel;
use linux_raw_sys::ioctl::{TIOCSCTTY, TIOCSPGRP};

use super::{call, call_once, input, output};
use crate::{Errno, RawFd};

#[cfg(target_pointer_width = "64")]
use kernel::{
    __NR_fcntl as FCNTL, __NR_fstat as FSTAT, F_SETLK as SET_LOCK, flock as Lock, stat as Stat,
};
#[cfg(target_pointer_width = "32")]
use kernel::{
    __NR_fcntl64 as FCNTL, __NR_fstat64 as FSTAT, F_SETLK64 as SET_LOCK, flock64 as Lock,
    stat64 as Stat,
};

const CLOSE_RANGE_UNSHARE: usize = 1 << 1;
const CLOSE_RANGE_CLOEXEC: usize = 1 << 2;

/// The right to close or replace any descriptor of the calling process.
pub(crate) struct OwnTable(());

impl OwnTable {
    /// # Safety
    ///
    /// No code may go on to rely on a descriptor that is closed or replaced through the result.
    /// That is so in a child that does not share its table.
    pub(crate) unsafe fn assume() -> Self {
        Self(())
    }

    /// Trades a shared table for a private copy of its descriptors below `end`.
    ///
    /// # Safety
    ///
    /// As [`assume`](Self::assume), for the copy.
    pub(crate) unsafe fn unshare_below(end: RawFd) -> Result<Self, Errno> {
        let args = [end as usize, u32::MAX as usize, CLOSE_RANGE_UNSHARE];
        // SAFETY: the shared table is left as it is.
        unsafe { call(kernel::__NR_close_range, args) }.map(|_| Self(()))
    }

    /// Closes `fd` if it is open. The number is free afterwards, whatever the result.
    pub(crate) fn close(&self, fd: RawFd) -> Result<(), Errno> {
        // SAFETY: the table is ours.
        match unsafe { call_once(kernel::__NR_close, [fd as usize]) } {
            Ok(_) | Err(Errno::BADF | Errno::INTR) => Ok(()),
            Err(errno) => Err(errno),
        }
    }

    /// Closes `first..=last`, or only marks them close-on-exec.
    pub(crate) fn close_range(&self, first: RawFd, last: RawFd, mark: bool) -> Result<(), Errno> {
        let flags = if mark { CLOSE_RANGE_CLOEXEC } else { 0 };
        let args = [first as usize, last as usize, flags];
        // SAFETY: the table is ours.
        unsafe { call(kernel::__NR_close_range, args) }.map(drop)
    }

    /// Makes `to` a copy of `from`, which is another number.
    pub(crate) fn dup3(&self, from: RawFd, to: RawFd, cloexec: bool) -> Result<(), Errno> {
        let flags = if cloexec { kernel::O_CLOEXEC } else { 0 };
        let args = [from as usize, to as usize, flags as usize];
        // SAFETY: the table is ours.
        unsafe { call(kernel::__NR_dup3, args) }.map(drop)
    }

    #[inline(never)]
    pub(crate) fn set_cloexec(&self, fd: RawFd, cloexec: bool) -> Result<(), Errno> {
        let flags = if cloexec { kernel::FD_CLOEXEC } else { 0 };
        let args = [fd as usize, kernel::F_SETFD as usize, flags as usize];
        // SAFETY: the table is ours.
        unsafe { call(FCNTL, args) }.map(drop)
    }

    /// Marks `fd` close-on-exec if it is open.
    pub(crate) fn mark_if_open(&self, fd: RawFd) -> Result<(), Errno> {
        match self.set_cloexec(fd, true) {
            Err(Errno::BADF) => Ok(()),
            marked => marked,
        }
    }

    /// Opens `path` relative to `directory`, for the length of `act`.
    pub(crate) fn with_open(
        &self,
        directory: RawFd,
        path: &CStr,
        flags: u32,
        act: impl FnOnce(RawFd) -> Result<(), Errno>,
    ) -> Result<(), Errno> {
        let fd = open(directory, path, flags | kernel::O_CLOEXEC, 0)?;
        act(fd).and(self.close(fd))
    }
}

const MSG_NOSIGNAL: usize = 0x4000;

plain_calls! {
    /// A close-on-exec copy of `fd` under the lowest free number.
    fn duplicate(fd: RawFd) -> RawFd = FCNTL[fd, kernel::F_DUPFD_CLOEXEC];
    fn duplicate_from(fd: RawFd, lowest: RawFd) -> RawFd = FCNTL[fd, kernel::F_DUPFD_CLOEXEC, lowest];
    /// Opens `path`, which may be of any size, relative to `directory`.
    fn open(directory: RawFd, path: &CStr, flags: u32, mode: u32) -> RawFd = kernel::__NR_openat[directory, input(path), flags | kernel::O_LARGEFILE, mode];
    fn write(fd: RawFd, bytes: &[u8]) = kernel::__NR_write[fd, input(bytes), bytes.len()];
    /// A write to a socket, which raises no `SIGPIPE`.
    fn send(socket: RawFd, bytes: &[u8]) = kernel::__NR_sendto[socket, input(bytes), bytes.len(), MSG_NOSIGNAL];
    fn descriptor_flags(fd: RawFd) -> u32 = FCNTL[fd, kernel::F_GETFD];
    fn fchmod(fd: RawFd, mode: u32) = kernel::__NR_fchmod[fd, mode];
    /// Takes a record lock on the whole file, which closing `fd` releases and `fork` does not copy.
    fn lock(fd: RawFd) = FCNTL[fd, SET_LOCK, input(&WHOLE_FILE)];
    fn tcsetpgrp(terminal: RawFd, pgid: i32) = kernel::__NR_ioctl[terminal, TIOCSPGRP, input(&pgid)];
    fn fchdir(fd: RawFd) = kernel::__NR_fchdir[fd];
    /// Makes `terminal` the controlling one, unless another session has it.
    fn acquire_terminal(terminal: RawFd) = kernel::__NR_ioctl[terminal, TIOCSCTTY];
}

/// Whether the kernel, and any filter before it, lets this thread call `close_range`.
pub(crate) fn has_close_range() -> bool {
    // SAFETY: no descriptor has this number.
    unsafe { call(kernel::__NR_close_range, [u32::MAX as usize; 2]) }.is_ok()
}

/// Makes `to` a close-on-exec copy of `from`.
///
/// # Safety
///
/// The caller owns `to`.
pub(crate) unsafe fn copy_onto(from: RawFd, to: RawFd) -> Result<(), Errno> {
    // SAFETY: the caller's promise.
    unsafe { OwnTable::assume() }.dup3(from, to, true)
}

/// Whether `fd` is close-on-exec; `EBADF` if it is not open.
#[inline(never)]
pub(crate) fn is_cloexec(fd: RawFd) -> Result<bool, Errno> {
    Ok(descriptor_flags(fd)? & kernel::FD_CLOEXEC != 0)
}

/// Reads from the start of a file, and leaves its offset alone.
pub(crate) fn read_start(fd: RawFd, buffer: &mut [u8]) -> Result<(), Errno> {
    // The offset is 0 in whichever registers an architecture passes it.
    let args = [fd as usize, output(buffer), buffer.len()];
    // SAFETY: the kernel writes no more than the length given.
    unsafe { call(kernel::__NR_pread64, args) }.map(drop)
}

/// Two of these are equal if they are of the same file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct FileStatus {
    pub(crate) device: u64,
    pub(crate) inode: u64,
    pub(crate) kind: FileKind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum FileKind {
    Directory,
    Link,
    Pipe,
    CharacterDevice,
    Other,
}

pub(crate) fn status(fd: RawFd) -> Result<FileStatus, Errno> {
    let mut stat = MaybeUninit::<Stat>::zeroed();
    // SAFETY: the kernel writes one `Stat`, which is plain integers.
    let stat = unsafe {
        call(FSTAT, [fd as usize, output(&mut stat)])?;
        stat.assume_init_ref()
    };
    Ok(FileStatus {
        device: stat.st_dev,
        inode: stat.st_ino,
        kind: match stat.st_mode & kernel::S_IFMT {
            kernel::S_IFDIR => FileKind::Directory,
            kernel::S_IFLNK => FileKind::Link,
            kernel::S_IFIFO => FileKind::Pipe,
            kernel::S_IFCHR => FileKind::CharacterDevice,
            _ => FileKind::Other,
        },
    })
}

/// Lets every user open `fd` anew, if it is a pipe.
pub(crate) fn open_pipe_to_all(fd: RawFd) -> Result<(), Errno> {
    if status(fd)?.kind == FileKind::Pipe {
        fchmod(fd, 0o666)?;
    }
    Ok(())
}

const WHOLE_FILE: Lock = Lock {
    l_type: kernel::F_WRLCK as _,
    // SAFETY: the fields are integers. A start and length of zero cover the whole file.
    ..unsafe { zeroed() }
};

/// Whether any process, this one included, holds a record lock on the file.
pub(crate) fn is_locked(fd: RawFd) -> Result<bool, Errno> {
    let mut lock = WHOLE_FILE;
    let args = [fd as usize, kernel::F_OFD_GETLK as usize, output(&mut lock)];
    // SAFETY: the kernel reads and writes one `Lock`.
    unsafe { call(FCNTL, args) }?;
    Ok(lock.l_type != kernel::F_UNLCK as i16)
}

/// The highest number that [`select_ignores`] can ask about.
pub(crate) const HIGHEST_SELECTABLE: RawFd = 1 << 15;

/// Whether `select` accepts `fd`. For a closed number, it does only beyond the end of the table.
pub(crate) fn select_ignores(fd: RawFd) -> bool {
    let mut set = [0_u64; HIGHEST_SELECTABLE as usize / 64 + 1];
    let Some(word) = set.get_mut(fd as usize / 64) else {
        return false;
    };
    *word = 1 << (fd as usize % 64);
    let mut no_wait = [0_u64; 2];
    let count = (fd as usize).wrapping_add(1);
    let args = [count, output(&mut set), 0, 0, output(&mut no_wait)];
    // SAFETY: the set has the bits counted, and the timeout is as large as any `timespec`.
    unsafe { call(kernel::__NR_pselect6, args) }.is_ok()
}

/// Reads `linux_dirent64` records, and returns the part of `buffer` that they fill.
pub(crate) fn read_directory(fd: RawFd, buffer: &mut [u8]) -> Result<&[u8], Errno> {
    let args = [fd as usize, output(buffer), buffer.len()];
    // SAFETY: the kernel writes no more than the length given.
    let length = unsafe { call(kernel::__NR_getdents64, args) }?;
    buffer.get(..length).ok_or(Errno::IO)
}

/// Whether a read would not block. For a pidfd, that means that its process has ended.
pub(crate) fn is_readable(fd: RawFd) -> Result<bool, Errno> {
    let (events, revents) = (kernel::POLLIN as _, 0);
    let mut entry = kernel::pollfd {
        fd,
        events,
        revents,
    };
    let mut no_wait = [0_u64; 2];
    let args = [output(&mut entry), 1, output(&mut no_wait)];
    // SAFETY: there is one entry, and the timeout is as large as any `timespec`.
    unsafe { call(kernel::__NR_ppoll, args) }?;
    Ok(entry.revents & entry.events != 0)
}
