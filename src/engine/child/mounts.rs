//! Giving a sandbox its files.
//!
//! First the child takes hold of all that it needs from the host. Then it leaves the host's root for good, and only then looks up
//! the places. So no `..` and no symbolic link can lead a mount out.

use core::ffi::CStr;
use core::sync::atomic::Ordering::Relaxed;

use linux_raw_sys::general::{AT_FDCWD, NAME_MAX, PATH_MAX};

use super::credentials;
use super::exec::join;
use crate::engine::context::Setup;
use crate::engine::sandbox::{Content, Operation, SandboxPlan};
use crate::error::During;
use crate::sys::files::{self, OwnTable};
use crate::sys::process;
use crate::sys::sandbox::{self as calls, NO_DEVICES, NO_EXEC, NO_SUID, READ_ONLY};
use crate::{Errno, Error, Namespaces, RawFd, SpawnAttr, Step};

const NO_MOUNT: RawFd = -1;

#[inline(never)]
pub(super) fn furnish(
    sandbox: &SandboxPlan<'_>,
    attr: &SpawnAttr<'_>,
    setup: &Setup<'_>,
    table: &OwnTable,
) -> Result<(), Error> {
    calls::set_hostname(sandbox.hostname).during(Step::Sandbox)?;
    if attr.creates(Namespaces::NET) {
        let socket = calls::internet_socket().during(Step::Sandbox)?;
        calls::raise_loopback(socket)
            .and(table.close(socket))
            .during(Step::Sandbox)?;
    }
    let child = Furnisher { sandbox, table };
    // The host's paths are looked up with the caller's ids, and new files belong to the program's.
    child.for_each(&|_, operation, _| child.take_from_host(operation.content))?;
    credentials::take_ids(attr, setup)?;
    child.for_each(&|index, operation, mount| child.put(operation, mount, index == 0))?;
    child.for_each(&|_, operation, mount| {
        if let Content::Tmpfs {
            is_sealed: true, ..
        } = operation.content
        {
            calls::restrict(mount, READ_ONLY, false)?;
            table.close(mount)?;
        }
        Ok(NO_MOUNT)
    })
}

struct Furnisher<'a> {
    sandbox: &'a SandboxPlan<'a>,
    table: &'a OwnTable,
}

/// One pass's work on an operation. It gets the index, and the descriptor that the pass before has returned.
type Pass<'a> = &'a dyn Fn(usize, &Operation, RawFd) -> Result<RawFd, Errno>;

impl Furnisher<'_> {
    fn for_each(&self, pass: Pass<'_>) -> Result<(), Error> {
        let operations = self.sandbox.operations.iter().zip(self.sandbox.mounts);
        for (index, (operation, mount)) in (0..usize::MAX).zip(operations) {
            let done = pass(index, operation, mount.load(Relaxed)).during(Step::Sandbox);
            mount.store(done.map_err(|error| error.in_action(index))?, Relaxed);
        }
        Ok(())
    }

    fn take_from_host(&self, content: Content) -> Result<RawFd, Errno> {
        match content {
            Content::Bind { source, flags } => {
                let tree = calls::copy_tree(self.sandbox.text(source)?)?;
                calls::restrict(tree, flags, true)?;
                Ok(tree)
            }
            // The kernel gives a new one only to a process that can see all of an old one.
            Content::Proc => self.new_filesystem(c"proc", &[], NO_DEVICES | NO_EXEC),
            _ => Ok(NO_MOUNT),
        }
    }

    fn new_filesystem(
        &self,
        kind: &CStr,
        options: &[(&CStr, &CStr)],
        flags: u32,
    ) -> Result<RawFd, Errno> {
        let context = calls::open_filesystem(kind)?;
        calls::configure(context, c"source", kind)?;
        for (key, value) in options {
            calls::configure(context, key, value)?;
        }
        calls::create_filesystem(context)?;
        let mount = calls::mount_filesystem(context, flags | NO_SUID)?;
        self.table.close(context)?;
        Ok(mount)
    }

    /// Returns the mount, if it is yet to be sealed.
    fn put(&self, operation: &Operation, from_host: RawFd, is_root: bool) -> Result<RawFd, Errno> {
        let text = |text| self.sandbox.text(text);
        let place = text(operation.place)?.to_bytes();
        let mount = match operation.content {
            Content::Directory => return self.make_directory(place).map(|()| NO_MOUNT),
            Content::Link { target } => {
                return self.make_link(text(target)?, place).map(|()| NO_MOUNT);
            }
            Content::Bind { .. } | Content::Proc => from_host,
            Content::Terminals => self.new_filesystem(
                c"devpts",
                &[(c"ptmxmode", c"666"), (c"mode", c"620")],
                NO_EXEC,
            )?,
            Content::Tmpfs { size, inodes, .. } => {
                let options = [
                    (c"size", text(size)?),
                    (c"nr_inodes", text(inodes)?),
                    (c"mode", c"755"),
                ];
                self.new_filesystem(c"tmpfs", &options, NO_DEVICES)?
            }
        };
        match is_root {
            true => self.enter(mount)?,
            false => self.attach(mount, place)?,
        }
        match operation.content {
            Content::Tmpfs {
                is_sealed: true, ..
            } => Ok(mount),
            _ => self.table.close(mount).map(|()| NO_MOUNT),
        }
    }

    fn enter(&self, root: RawFd) -> Result<(), Errno> {
        let old_root = calls::find(AT_FDCWD, c"/")?;
        calls::attach(root, old_root)?;
        self.table.close(old_root)?;
        files::fchdir(root)?;
        calls::pivot_here()?;
        process::chdir(c"/")
    }

    fn attach(&self, mount: RawFd, place: &[u8]) -> Result<(), Errno> {
        let target = self.reach(place, files::status(mount)?.is_directory)?;
        // A mount on top of the root would be passed by every lookup, and so would not hide what it is meant to.
        let root = calls::find(AT_FDCWD, c"/")?;
        if files::status(target)? == files::status(root)? {
            return Err(Errno::BUSY);
        }
        calls::attach(mount, target)?;
        self.table.close(root).and(self.table.close(target))
    }

    fn make_directory(&self, place: &[u8]) -> Result<(), Errno> {
        let directory = self.reach(place, true)?;
        if !files::status(directory)?.is_directory {
            return Err(Errno::NOTDIR);
        }
        self.table.close(directory)
    }

    /// It is no error if that very link is there already, as it may be in a directory that was bound.
    #[inline(never)]
    fn make_link(&self, target: &CStr, place: &[u8]) -> Result<(), Errno> {
        let mut parts = place.rsplitn(2, |&byte| byte == b'/');
        let (name, parents) = (
            parts.next().unwrap_or_default(),
            parts.next().unwrap_or_default(),
        );
        let (parent, mut buffer) = (self.reach(parents, true)?, [0; NAME_SIZE]);
        let name = join(b"", name, &mut buffer).ok_or(Errno::NAMETOOLONG)?;
        match calls::make_link(target, parent, name) {
            Err(Errno::EXIST)
                if calls::read_link(parent, name, &mut [0; PATH_MAX as usize])
                    == Ok(target.to_bytes()) => {}
            made => made?,
        }
        self.table.close(parent)
    }

    /// Opens `place`, and makes what is missing on the way. Its last part is made as a file unless it `is_directory`.
    fn reach(&self, place: &[u8], is_directory: bool) -> Result<RawFd, Errno> {
        let (mut current, mut buffer) = (calls::find(AT_FDCWD, c"/")?, [0; NAME_SIZE]);
        let mut names = place
            .split(|&byte| byte == b'/')
            .filter(|name| !name.is_empty())
            .peekable();
        while let Some(name) = names.next() {
            let name = join(b"", name, &mut buffer).ok_or(Errno::NAMETOOLONG)?;
            let mut next = calls::find(current, name);
            if next == Err(Errno::NOENT) {
                let made = match is_directory || names.peek().is_some() {
                    true => calls::make_directory(current, name),
                    false => calls::make_file(current, name),
                };
                // Another sandbox may have been first. If it is a link that leads nowhere, the second look fails too.
                if made != Err(Errno::EXIST) {
                    made?;
                }
                next = calls::find(current, name);
            }
            self.table.close(current)?;
            current = next?;
        }
        Ok(current)
    }
}

const NAME_SIZE: usize = NAME_MAX as usize + 1;
