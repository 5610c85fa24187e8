//! What the host's paths mean to the caller. To the child, `/proc/self` and `/dev/fd` would mean something else.

use std::ffi::OsString;
use std::format;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::vec::Vec;

use linux_raw_sys::general as kernel;
use rustix::fd::{AsFd, AsRawFd};
use rustix::fs::{self, open, readlink, statvfs};
use rustix::io::retry_on_intr;

use crate::error::During;
use crate::sys::files::{self, FileStatus};
use crate::{BorrowedFd, Errno, Error, Mode, OFlags, Step};

/// A file, and a path of it that has no links.
pub(super) struct Source {
    pub(super) path: PathBuf,
    pub(super) file: FileStatus,
}

impl Source {
    pub(super) fn at(path: &Path) -> Result<Self, Error> {
        let flags = OFlags::PATH | OFlags::CLOEXEC;
        let open = |flags| retry_on_intr(|| open(path, flags, Mode::empty()));
        // This flag triggers an automount, which the child could not do from its namespace.
        let file = match open(flags | OFlags::DIRECTORY) {
            Err(Errno::NOTDIR) => open(flags),
            file => file,
        };
        Self::of(file.during(Step::Sandbox)?.as_fd())
    }

    fn of(file: BorrowedFd<'_>) -> Result<Self, Error> {
        let link = format!("/proc/thread-self/fd/{}", file.as_raw_fd());
        // The id maps would be the next to miss `/proc`.
        let path = readlink(link, Vec::new()).during(Step::MapIds)?;
        Ok(Self {
            path: OsString::from_vec(path.into_bytes()).into(),
            file: files::status(file.as_raw_fd()).during(Step::Sandbox)?,
        })
    }

    /// `None` if the terminal has no path here.
    pub(super) fn of_terminal(terminal: BorrowedFd<'_>) -> Option<Self> {
        let opened = Self::of(terminal).ok()?;
        Self::at(&opened.path)
            .ok()
            .filter(|named| named.file == opened.file)
    }
}

/// Whether a terminal of the host's may be opened at or below `source`, once its devices work.
pub(super) fn may_show_terminals(source: &Path) -> bool {
    let Ok(status) = fs::stat(source) else {
        return true;
    };
    let (major, minor) = (fs::major(status.st_rdev), fs::minor(status.st_rdev));
    match status.st_mode & kernel::S_IFMT {
        // Terminal drivers have any numbers but those of memory and misc devices. `/dev/tty` is each process's own.
        kernel::S_IFCHR => !matches!((major, minor), (1 | 10, _) | (5, 0)),
        kind => kind == kernel::S_IFDIR,
    }
}

/// The atime flags of the caller's `/proc`, as `fsmount` takes them.
pub(super) fn atime_flags_of_proc() -> Result<u32, Error> {
    const ST_NOATIME: u64 = 0x400;
    const ST_NODIRATIME: u64 = 0x800;
    const ST_RELATIME: u64 = 0x1000;
    let flags = statvfs(c"/proc").during(Step::MapIds)?.f_flag.bits();
    let of_files = match flags & (ST_NOATIME | ST_RELATIME) {
        0 => kernel::MOUNT_ATTR_STRICTATIME,
        ST_RELATIME => kernel::MOUNT_ATTR_RELATIME,
        _ => kernel::MOUNT_ATTR_NOATIME,
    };
    Ok(of_files | (u32::from(flags & ST_NODIRATIME != 0) * kernel::MOUNT_ATTR_NODIRATIME))
}
