//! Where a standard stream leads.

use core::fmt;
use std::fs::File;
use std::io;
use std::os::fd::FromRawFd;
use std::process::{ChildStderr, ChildStdin, ChildStdout};

use crate::{BorrowedFd, OwnedFd, RawFd};

/// What to connect a standard stream of the child to. Files, pipes and the caller's own streams
/// convert into it.
///
/// It is not std's `Stdio`, which keeps its descriptor to itself. A type that converts into that one,
/// such as a socket or another crate's pipe, nearly always converts into an [`OwnedFd`] too: write
/// `OwnedFd::from(it)`. The conversions from `io::PipeReader` and `io::PipeWriter` need Rust 1.87.
pub struct Stdio(pub(crate) StdioKind);

/// The names show in the `Debug` output of a `Command`, so they are std's.
#[derive(Debug)]
pub(crate) enum StdioKind {
    Inherit,
    Null,
    MakePipe,
    Fd(FileDesc),
    StaticFd(BorrowedFd<'static>),
}

#[derive(Debug)]
pub(crate) struct FileDesc(pub(crate) OwnedFd);

impl Stdio {
    /// A new pipe, whose other end is in the [`Child`](crate::process::Child).
    #[must_use]
    pub fn piped() -> Self {
        Self(StdioKind::MakePipe)
    }

    /// The caller's stream of the same number.
    #[must_use]
    pub fn inherit() -> Self {
        Self(StdioKind::Inherit)
    }

    /// `/dev/null`.
    #[must_use]
    pub fn null() -> Self {
        Self(StdioKind::Null)
    }
}

macro_rules! from_owners {
    ($($owner:ty),*) => {$(
        impl From<$owner> for Stdio {
            fn from(owner: $owner) -> Self {
                Self(StdioKind::Fd(FileDesc(owner.into())))
            }
        }
    )*};
}

from_owners!(OwnedFd, File, ChildStdin, ChildStdout, ChildStderr);

#[cfg(not(std_lacks_pipes))]
#[clippy::msrv = "1.87"]
const _: () = {
    from_owners!(io::PipeReader, io::PipeWriter);
};

impl From<io::Stdout> for Stdio {
    fn from(_: io::Stdout) -> Self {
        Self(StdioKind::StaticFd(rustix::stdio::stdout()))
    }
}

impl From<io::Stderr> for Stdio {
    fn from(_: io::Stderr) -> Self {
        Self(StdioKind::StaticFd(rustix::stdio::stderr()))
    }
}

#[allow(unsafe_code)]
impl FromRawFd for Stdio {
    unsafe fn from_raw_fd(fd: RawFd) -> Self {
        // SAFETY: the caller hands over an open descriptor, as the trait demands.
        unsafe { OwnedFd::from_raw_fd(fd) }.into()
    }
}

impl fmt::Debug for Stdio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stdio").finish_non_exhaustive()
    }
}
