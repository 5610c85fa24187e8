//! What to do with descriptors and the working directory before the program runs.

use core::ffi::CStr;

use crate::{Mode, OFlags, RawFd};

/// One change to the child's descriptors or working directory.
///
/// Actions run in order, after the [attributes](crate::SpawnAttr), so they have the child's final
/// ids. Numbers refer to the child's table as the earlier actions left it; it starts as a copy of
/// the caller's, which no action alters. Whatever is close-on-exec after the last one is closed.
///
/// A bare number can name any descriptor of the process, as a path under `/proc/self/fd` can. Name
/// only those that you own or borrow for the length of the spawn.
///
/// A negative number is refused with `EBADF` before a child exists. A source that is not open
/// fails with `EBADF`. [`Error::action`](crate::Error::action) gives the index of the culprit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias = "posix_spawn_file_actions_t")]
pub enum FileAction<'a> {
    /// Closes `fd`, then opens `path` under that number.
    ///
    /// Opening a FIFO blocks the spawning thread until the other end is opened.
    #[doc(alias = "posix_spawn_file_actions_addopen")]
    Open {
        /// The number that the file gets.
        fd: RawFd,
        /// The file. A relative path starts at the child's working directory.
        path: &'a CStr,
        /// As for `open`. With `CLOEXEC`, only later actions see the file.
        flags: OFlags,
        /// The permissions of a new file, before the umask.
        mode: Mode,
    },
    /// Closes a descriptor. One that is not open is passed over.
    #[doc(alias = "posix_spawn_file_actions_addclose")]
    Close(RawFd),
    /// Makes `to` a copy of `from` that stays open in the program, even if the two are equal.
    #[doc(alias = "posix_spawn_file_actions_adddup2")]
    Dup2 {
        /// The descriptor to copy.
        from: RawFd,
        /// The number of the copy.
        to: RawFd,
    },
    /// Changes the working directory, for later actions and for finding the program too.
    #[doc(alias = "posix_spawn_file_actions_addchdir")]
    Chdir(&'a CStr),
    /// Like [`Chdir`](Self::Chdir), to an open directory.
    #[doc(alias = "posix_spawn_file_actions_addfchdir")]
    Fchdir(RawFd),
    /// Closes this descriptor and every higher one.
    #[doc(alias = "posix_spawn_file_actions_addclosefrom_np")]
    CloseFrom(RawFd),
    /// Makes the child's process group the foreground group of this terminal, which must be its
    /// controlling terminal. `SIGTTOU` does not stop the child for it.
    ///
    /// If a later step fails, the terminal stays with the dead group until the caller takes it back.
    #[doc(alias = "posix_spawn_file_actions_addtcsetpgrp_np")]
    Tcsetpgrp(RawFd),
}

impl FileAction<'_> {
    /// The descriptor that must be open for this action to work.
    pub(crate) fn source(&self) -> Option<RawFd> {
        match *self {
            Self::Dup2 { from: fd, .. } | Self::Fchdir(fd) | Self::Tcsetpgrp(fd) => Some(fd),
            _ => None,
        }
    }

    /// The path that this action follows.
    pub(crate) fn path(&self) -> Option<&CStr> {
        match *self {
            Self::Open { path, .. } | Self::Chdir(path) => Some(path),
            _ => None,
        }
    }

    /// The lowest number that this action replaces or closes.
    pub(crate) fn target(&self) -> Option<RawFd> {
        match *self {
            Self::Open { fd, .. }
            | Self::Close(fd)
            | Self::Dup2 { to: fd, .. }
            | Self::CloseFrom(fd) => Some(fd),
            _ => None,
        }
    }
}
