//! In which pid namespace the calling thread's children start. `setns` and `unshare` change that for one thread,
//! without a sign, so each spawn that it matters to has to ask.

use core::ffi::CStr;
use core::sync::atomic::{AtomicU32, Ordering};

use rustix::fd::AsFd;
use rustix::fs::{AtFlags, CWD, Mode, OFlags, openat, readlinkat_raw, statat};

use crate::Errno;
use crate::sys::wait::ChildId;
use crate::sys::{clone, confinement, process};

const FOR_CHILDREN: &CStr = c"/proc/thread-self/ns/pid_for_children";

/// The inode of this process's namespace, or of an outer one if this is a fork. Children cannot start in those.
static OWN: AtomicU32 = AtomicU32::new(0);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Destination {
    /// The caller's own.
    Own,
    /// Another, of which the next child will be the first process.
    Empty,
    /// Another, whose first process is the caller's own child.
    OfOurChild,
    /// Another, which has processes.
    Occupied,
    /// Another, which may be any of these.
    Other,
    /// Nobody has asked. Or there is no `/proc`, and the kernel does not tell otherwise.
    Unknown,
}

impl Destination {
    pub(super) fn find() -> Self {
        match inode_behind(FOR_CHILDREN) {
            Ok(inode) if inode == OWN.load(Ordering::Relaxed) => Self::Own,
            Ok(inode) => Self::of_namespace(inode),
            Err(errno) => Self::without_link(errno),
        }
    }

    /// Whether a child may be seen there by processes that cannot see the caller.
    pub(super) fn has_strangers(self) -> bool {
        matches!(self, Self::OfOurChild | Self::Occupied | Self::Other)
    }

    #[cold]
    fn of_namespace(inode: u32) -> Self {
        match inode_behind(c"/proc/thread-self/ns/pid") {
            Ok(own) if own == inode => {
                OWN.store(own, Ordering::Relaxed);
                return Self::Own;
            }
            Ok(_) => {}
            Err(errno) => return Self::without_link(errno),
        }
        let namespace = openat(CWD, FOR_CHILDREN, OFlags::CLOEXEC, Mode::empty());
        // On these kernels the link leads nowhere until there is a first process. Any kernel can pose as 2.6.
        let link_tells = |version| ((3, 0)..=(6, 18)).contains(&version);
        match namespace.and_then(|namespace| confinement::first_process(namespace.as_fd())) {
            Ok(Some(first)) if ChildId::from(first).peek().is_ok() => Self::OfOurChild,
            Ok(Some(_)) => Self::Occupied,
            Ok(None) => Self::Empty,
            Err(_) if process::kernel_version().is_ok_and(link_tells) => Self::Occupied,
            Err(_) => Self::Other,
        }
    }

    #[cold]
    fn without_link(errno: Errno) -> Self {
        let exists = |path, flags| statat(CWD, path, flags).is_ok();
        if errno == Errno::NOENT && exists(FOR_CHILDREN, AtFlags::SYMLINK_NOFOLLOW) {
            return Self::Empty;
        }
        // A container's `/proc` does not show a caller that has joined the container's mounts from outside.
        let has_foreign_proc = || {
            exists(c"/proc/self", AtFlags::SYMLINK_NOFOLLOW)
                && !exists(c"/proc/self", AtFlags::empty())
        };
        match clone::has_other_namespace_for_children() {
            Some(false) => Self::Own,
            Some(true) => Self::Other,
            None if has_foreign_proc() => Self::Other,
            None => Self::Unknown,
        }
    }
}

/// The number in a link that reads `pid:[4026531836]`.
fn inode_behind(link: &CStr) -> Result<u32, Errno> {
    let mut name = [0_u8; 32];
    let length = readlinkat_raw(CWD, link, &mut name)?;
    let digits = name[..length]
        .strip_prefix(b"pid:[")
        .and_then(|rest| rest.strip_suffix(b"]"));
    let inode = digits.and_then(|digits| core::str::from_utf8(digits).ok()?.parse().ok());
    inode.filter(|&inode| inode != 0).ok_or(Errno::INVAL)
}
