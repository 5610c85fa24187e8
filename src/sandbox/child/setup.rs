//! The setup process. All its signals stay blocked.
//!
//! It shares the caller's descriptor table, so that the pidfds which it gets are the caller's from the start. It closes nothing.

use core::ffi::{CStr, c_void};
use core::ptr::NonNull;
use core::sync::atomic::{AtomicI32, Ordering};

use linux_raw_sys::general::{AT_FDCWD, CLONE_PIDFD, O_CLOEXEC, O_WRONLY};

use super::init::{InitFds, SandboxInit};
use crate::confine::{self, Confinement};
use crate::engine::{SharedStatus, join_path};
use crate::error::During;
use crate::sys::clone::NewProcess;
use crate::sys::{files, process, sandbox};
use crate::{Errno, Error, RawFd, Step};

/// In a new pid namespace, the child comes right after the init.
const PROGRAM_ID: i32 = 2;

pub(in crate::sandbox) struct SetupArgs<'a> {
    pub(in crate::sandbox) confinement: &'a Confinement,
    /// The user and the group, which are the same inside.
    pub(in crate::sandbox) ids: (u32, u32),
    /// The supplementary groups, if they are to change. That can be done only outside.
    pub(in crate::sandbox) groups: Option<&'a [u32]>,
    /// Our end of the init's socket.
    pub(in crate::sandbox) socket: RawFd,
    pub(in crate::sandbox) init_fds: InitFds,
    pub(in crate::sandbox) init_stack: NonNull<[u8]>,
    /// The clone to make on the caller's behalf.
    pub(in crate::sandbox) child: NewProcess<'a>,
    pub(in crate::sandbox) report: &'a SetupReport,
}

/// What the setup process tells the caller. Each descriptor is the caller's to close, or is -1.
pub(in crate::sandbox) struct SetupReport {
    pub(in crate::sandbox) status: SharedStatus,
    pub(in crate::sandbox) init_pidfd: AtomicI32,
    pub(in crate::sandbox) id_maps: [AtomicI32; 3],
    /// The kernel writes the child's id here once the clone can no longer fail. Only then does its pidfd count.
    pub(in crate::sandbox) child: AtomicI32,
    pub(in crate::sandbox) child_pidfd: AtomicI32,
    /// Set last, if all has gone well.
    pub(in crate::sandbox) is_done: AtomicI32,
}

/// # Safety
///
/// The calling process is new, and has its signals blocked. The [`SetupArgs`] at `args` stay valid until it has ended. The init's
/// stack is unused, and it is sound to clone the child.
#[cfg_attr(rawspawn_export_child, unsafe(export_name = "rawspawn_setup_process"))]
pub(in crate::sandbox) unsafe extern "C" fn entry(args: *const c_void) -> ! {
    // SAFETY: the caller's promise.
    unsafe {
        let args = &*args.cast::<SetupArgs<'_>>();
        match run(args) {
            Ok(()) => args.report.is_done.store(1, Ordering::Release),
            Err(error) => args.report.status.mark_failed(error),
        }
    }
    process::exit(0)
}

/// # Safety
///
/// As [`entry`].
unsafe fn run(args: &SetupArgs<'_>) -> Result<(), Error> {
    if let Some(groups) = args.groups {
        process::set_groups(groups).during(Step::Groups)?;
    }
    // Before any process in this memory is in the new user namespace.
    args.confinement.clear_dumpable().during(Step::Sandbox)?;
    // SAFETY: the caller's promise.
    let init =
        unsafe { SandboxInit::start(args.init_stack, args.confinement.cloned, args.init_fds) }?;
    args.report.init_pidfd.store(init.pidfd, Ordering::Release);
    // SAFETY: the caller's promise.
    let result = enter(&init, args).and_then(|()| unsafe { clone_child(&args.child) });
    match result {
        Ok(()) => _ = files::write(args.socket, &PROGRAM_ID.to_ne_bytes()),
        Err(_) => sandbox::kill_and_reap(init.pid),
    }
    result
}

/// Gives the init's user namespace its ids, and joins all its namespaces.
///
/// The maps are written from outside, where root still has the privilege to map another user. They go to the init's files,
/// as ours are root's if the caller is not dumpable.
fn enter(init: &SandboxInit, args: &SetupArgs<'_>) -> Result<(), Error> {
    let name = init.name_in_proc()?;
    sandbox::await_byte(args.socket, init.pidfd).during(Step::Sandbox)?;
    let mut opened = args.report.id_maps.iter();
    let write = |file: &CStr, text: &[u8]| {
        let (mut directory, mut path) = ([0; 24], [0; 40]);
        let directory = join_path(b"/proc", name, &mut directory).ok_or(Errno::NOENT)?;
        let path = join_path(directory.to_bytes(), file.to_bytes(), &mut path);
        let place = opened.next().ok_or(Errno::INVAL)?;
        let file = files::open(AT_FDCWD, path.ok_or(Errno::NOENT)?, O_WRONLY | O_CLOEXEC, 0)?;
        place.store(file, Ordering::Release);
        files::write(file, text)
    };
    confine::map_ids(write, args.ids, args.ids).during(Step::MapIds)?;

    files::write(args.socket, &[0]).during(Step::Sandbox)?;
    sandbox::join_namespaces_of(init.pidfd, args.confinement.cloned).during(Step::Namespaces)?;
    // From its second byte on, the init is not dumpable, and so the program cannot trace it.
    sandbox::await_byte(args.socket, init.pidfd).during(Step::Sandbox)
}

/// # Safety
///
/// It is sound to make this clone.
unsafe fn clone_child(child: &NewProcess<'_>) -> Result<(), Error> {
    let flags = child.flags & !u64::from(CLONE_PIDFD);
    // SAFETY: the caller's promise. A failed attempt leaves no child.
    unsafe {
        // Only `clone3` gives both an id and a pidfd. Without it, the engine opens the pidfd later.
        if flags != child.flags && child.clone().is_ok() {
            return Ok(());
        }
        child.pidfd.store(-1, Ordering::Relaxed);
        let without_pidfd = NewProcess { flags, ..*child };
        without_pidfd.clone().map(drop).during(Step::Clone)
    }
}
