//! In which pid namespace the calling thread's children start. `setns` and `unshare` change that for one thread,
//! without a sign, so a spawn has to ask `/proc`. That costs several percent of it.

use core::ffi::CStr;
use core::sync::atomic::{AtomicBool, AtomicI32, AtomicU32, Ordering};

use rustix::fd::AsFd;
use rustix::fs::{AtFlags, CWD, Mode, OFlags, openat, readlinkat_raw, statat};
use rustix::thread::{CapabilitySets, gettid};

use super::may_be_dumpable;

use crate::sys::wait::ChildId;
use crate::sys::{clone, confinement, parse_number, process};
use crate::{CapabilitySet, Errno};

const FOR_CHILDREN: &CStr = c"/proc/thread-self/ns/pid_for_children";

/// The inode of this process's namespace, or of an outer one if this is a fork. Children cannot start in those.
static OWN: AtomicU32 = AtomicU32::new(0);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum PidNamespace {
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

/// Set once the process has been seen with `CAP_SYS_ADMIN`, or with another namespace for its children.
static MAY_JOIN: AtomicBool = AtomicBool::new(false);

/// The ids of threads that have asked, each at its remainder. One that is pushed out only asks again.
static HAVE_ASKED: [AtomicI32; 128] = [const { AtomicI32::new(0) }; 128];

impl PidNamespace {
    /// The answer for a plain spawn, which does not ask where that cannot matter.
    ///
    /// `setns` and `unshare` take `CAP_SYS_ADMIN`. So a thread that has asked once need not ask again, until that capability is seen.
    pub(super) fn if_it_may_expose() -> Self {
        let is_admin = |sets: CapabilitySets| sets.permitted.contains(CapabilitySet::SYS_ADMIN);
        let mut asked = None;
        if MAY_JOIN.load(Ordering::Relaxed) || confinement::capabilities().map_or(true, is_admin) {
            MAY_JOIN.store(true, Ordering::Relaxed);
        } else {
            let thread = gettid().as_raw_pid();
            let place = &HAVE_ASKED[thread as usize % HAVE_ASKED.len()];
            if place.load(Ordering::Relaxed) == thread {
                return Self::Unknown;
            }
            asked = Some((place, thread));
        }
        if !may_be_dumpable() {
            return Self::Unknown;
        }
        let namespace = Self::for_children();
        if let Some((place, thread)) = asked {
            place.store(thread, Ordering::Relaxed);
        }
        namespace
    }

    pub(crate) fn for_children() -> Self {
        let namespace = match inode_behind(FOR_CHILDREN) {
            Ok(inode) if inode == OWN.load(Ordering::Relaxed) => Self::Own,
            Ok(inode) => Self::of_namespace(inode),
            Err(errno) => Self::without_link(errno),
        };
        if !namespace.may_be_own() {
            MAY_JOIN.store(true, Ordering::Relaxed);
        }
        namespace
    }

    pub(crate) fn may_be_own(self) -> bool {
        matches!(self, Self::Own | Self::Unknown)
    }

    /// Whether a child may be seen there by processes that cannot see the caller.
    pub(crate) fn has_strangers(self) -> bool {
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
    readlinkat_raw(CWD, link, &mut name)?;
    let inode = name.strip_prefix(b"pid:[").and_then(parse_number);
    inode.filter(|&inode| inode != 0).ok_or(Errno::INVAL)
}
