//! What `CLONE_INTO_CGROUP` does, by hand.

use core::ffi::CStr;

use linux_raw_sys::general::{CGROUP2_SUPER_MAGIC, O_CLOEXEC, O_PATH, O_RDONLY, O_WRONLY};
use rustix::fd::AsRawFd;
use rustix::io::retry_on_intr;

use crate::error::During;
use crate::sys::files::{self, FileKind, OwnTable};
use crate::sys::parse_number;
use crate::{BorrowedFd, Errno, Error, RawFd, Step};

/// Does the kernel's check in the parent, lest the child write its request to some other file.
#[inline(never)]
pub(crate) fn check_cgroup(directory: BorrowedFd<'_>) -> Result<(), Errno> {
    let filesystem = retry_on_intr(|| rustix::fs::fstatfs(directory))?;
    let is_directory = files::status(directory.as_raw_fd())?.kind == FileKind::Directory;
    match filesystem.f_type as u32 == CGROUP2_SUPER_MAGIC && is_directory {
        true => Ok(()),
        false => Err(Errno::BADF),
    }
}

#[inline(never)]
pub(super) fn enter(directory: RawFd, is_new_process: bool, table: &OwnTable) -> Result<(), Error> {
    let move_in = |file| files::write(file, b"0");
    let moved = table.with_open(directory, c"cgroup.procs", O_WRONLY, move_in);
    moved.during(Step::Cgroup)?;
    // The kernel holds a new process to `pids.max`, but not one that moves in.
    if is_new_process && is_overfull(table, directory).during(Step::Cgroup)? {
        return Err(Error::new(Step::Clone, Errno::AGAIN));
    }
    Ok(())
}

/// Whether this cgroup, or one above it, has more processes than its `pids.max`.
fn is_overfull(table: &OwnTable, directory: RawFd) -> Result<bool, Errno> {
    let mut cgroup = files::duplicate(directory)?;
    let verdict = loop {
        let above = match judge(table, cgroup) {
            Ok(None) => files::open(cgroup, c"..", O_PATH | O_CLOEXEC, 0),
            Ok(Some(verdict)) => break Ok(verdict),
            Err(errno) => Err(errno),
        };
        match above {
            Ok(above) => _ = table.close(core::mem::replace(&mut cgroup, above)),
            Err(errno) => break Err(errno),
        }
    };
    table.close(cgroup).and(verdict)
}

/// `None` if the cgroup above has to tell.
fn judge(table: &OwnTable, cgroup: RawFd) -> Result<Option<bool>, Errno> {
    // The root lacks this file, as does whatever the hierarchy is mounted on.
    match table.with_open(cgroup, c"cgroup.events", O_PATH, |_| Ok(())) {
        Err(Errno::NOENT | Errno::ACCESS) => return Ok(Some(false)),
        found => found?,
    }
    let Some(most) = read_number(table, cgroup, c"pids.max")? else {
        return Ok(None);
    };
    Ok((read_number(table, cgroup, c"pids.current")? > Some(most)).then_some(true))
}

/// `None` for "max", and if the controller is off.
fn read_number(table: &OwnTable, cgroup: RawFd, name: &CStr) -> Result<Option<u32>, Errno> {
    let mut text = [0; 16];
    let read = |file| files::read_start(file, &mut text);
    match table.with_open(cgroup, name, O_RDONLY, read) {
        Err(Errno::NOENT | Errno::ACCESS) => Ok(None),
        read => read.map(|()| parse_number(&text)),
    }
}
