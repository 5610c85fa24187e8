//! What std has in `std::os::unix::process::CommandExt`, but for `exec`.

#![allow(unsafe_code)]

use core::ffi::c_int;
use std::boxed::Box;
use std::ffi::OsStr;
use std::io;
use std::path::Path;

use super::Command;
use crate::{Errno, Pid};

/// The Unix extensions.
impl Command {
    /// Sets the child's user id, as `setuid` does. Unless [`groups`](Self::groups) is given, the
    /// supplementary groups are dropped if the caller may do that.
    ///
    /// A real change of user or group copies the caller's memory, as `fork` does, if the caller is
    /// dumpable, as ordinary programs are. A large program should opt out once, with
    /// `prctl(PR_SET_DUMPABLE, 0)`; that also bars core dumps and unprivileged debuggers.
    pub fn uid(&mut self, id: u32) -> &mut Self {
        self.set(|it| it.uid = Some(id))
    }

    /// Sets the child's group id, as `setgid` does. It costs what [`uid`](Self::uid) costs.
    pub fn gid(&mut self, id: u32) -> &mut Self {
        self.set(|it| it.gid = Some(id))
    }

    /// Sets the child's supplementary groups. Without the privilege, the spawn fails with `EPERM`.
    pub fn groups(&mut self, groups: &[u32]) -> &mut Self {
        self.set(|it| it.groups = Some(groups.into()))
    }

    /// Sets the name that the program sees as its own.
    pub fn arg0<S: AsRef<OsStr>>(&mut self, arg: S) -> &mut Self {
        self.args[0] = self.c_string(arg.as_ref());
        self.argv = None;
        self
    }

    /// Puts the child in the process group `pgroup`, or in a new one of its own if that is 0.
    pub fn process_group(&mut self, pgroup: i32) -> &mut Self {
        self.set(|it| it.process_group = Some(pgroup))
    }

    /// Makes the child lead a new session and group. With
    /// [`process_group`](Self::process_group), the spawn fails with `EPERM`.
    pub fn setsid(&mut self, setsid: bool) -> &mut Self {
        self.set(|it| it.setsid = setsid)
    }

    /// Changes the child's root directory, before its ids. The program and
    /// [`current_dir`](Self::current_dir), by default `/`, are looked up inside it.
    pub fn chroot<P: AsRef<Path>>(&mut self, dir: P) -> &mut Self {
        let root = self.c_string(dir.as_ref().as_os_str());
        self.set(|it| it.root = Some(root))
    }

    /// Runs `f` in the child, after every other option and any earlier closure. If it fails, the
    /// spawn fails with its `raw_os_error`, or with `EINVAL`. If it panics, the child aborts.
    ///
    /// This makes the spawn call libc's `fork`, whose time grows with the caller's memory. Look for
    /// an option that does the job first. Use [`fd`](Self::fd) and not `dup2`: a closure that takes
    /// the error pipe's number turns a later failure into exit status 127.
    ///
    /// The closure may fork and exit, as daemons do. As in std, the spawn then lasts until the new
    /// process has executed the program or ended.
    ///
    /// # Safety
    ///
    /// The closure runs in a fork of a program that may have other threads, so it may only do what
    /// is async-signal-safe: no allocating, locking or reading the environment. It must not misuse
    /// the descriptors and mappings that it has copies of.
    pub unsafe fn pre_exec<F>(&mut self, f: F) -> &mut Self
    where
        F: FnMut() -> io::Result<()> + Send + Sync + 'static,
    {
        self.closures.push(Box::new(f));
        self
    }

    /// The old name of [`pre_exec`](Self::pre_exec).
    ///
    /// # Safety
    ///
    /// The same.
    #[deprecated = "use `pre_exec`"]
    pub unsafe fn before_exec<F>(&mut self, f: F) -> &mut Self
    where
        F: FnMut() -> io::Result<()> + Send + Sync + 'static,
    {
        // SAFETY: the same contract.
        unsafe { self.pre_exec(f) }
    }
}

/// libc's `fork`, which sets libc's own state right for the closures. Gives `None` in the child.
///
/// # Safety
///
/// The child does only what is async-signal-safe, and never returns to the caller's code.
pub(super) unsafe fn libc_fork() -> Result<Option<Pid>, Errno> {
    unsafe extern "C" {
        fn fork() -> c_int;
    }
    // SAFETY: the caller's promise.
    match unsafe { fork() } {
        ..0 => Err(Errno::from_io_error(&io::Error::last_os_error()).unwrap_or(Errno::AGAIN)),
        pid => Ok(Pid::from_raw(pid)),
    }
}
