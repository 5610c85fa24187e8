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
            Content::Directory => {
                self.at(place, &|parent, name| self.make_directory(parent, name))?;
                return Ok(NO_MOUNT);
            }
            Content::Link { target } => {
                self.at(place, &|parent, name| {
                    make_link(text(target)?, parent, name)
                })?;
                return Ok(NO_MOUNT);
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
            false => self.at(place, &|parent, name| self.attach(mount, parent, name))?,
        }
        match operation.content {
            Content::Tmpfs {
                is_sealed: true, ..
            } => Ok(mount),
            _ => self.table.close(mount).map(|()| NO_MOUNT),
        }
    }

    /// From here on the working directory is the new root.
    fn enter(&self, root: RawFd) -> Result<(), Errno> {
        calls::attach(root, AT_FDCWD, c"/")?;
        files::fchdir(root)?;
        calls::pivot_here()?;
        process::chdir(c"/")
    }

    fn attach(&self, mount: RawFd, parent: RawFd, name: &CStr) -> Result<(), Errno> {
        let made = match files::status(mount)?.is_directory {
            true => calls::make_directory(parent, name),
            false => calls::make_file(parent, name),
        };
        if made.is_ok() {
            return calls::attach(mount, parent, name);
        }
        let (target, root) = (
            find_after(made, parent, name)?,
            calls::find(AT_FDCWD, c"/")?,
        );
        // A mount on top of the root would be passed by every lookup, and so would not hide what it is meant to.
        if files::status(target)? == files::status(root)? {
            return Err(Errno::BUSY);
        }
        calls::attach(mount, target, c"")?;
        self.table.close(root).and(self.table.close(target))
    }

    fn make_directory(&self, parent: RawFd, name: &CStr) -> Result<(), Errno> {
        let directory = find_after(calls::make_directory(parent, name), parent, name)?;
        if !files::status(directory)?.is_directory {
            return Err(Errno::NOTDIR);
        }
        self.table.close(directory)
    }

    /// Makes the missing directories on the way to `place`, and calls `act` with the last of them and the name in it.
    fn at(
        &self,
        place: &[u8],
        act: &dyn Fn(RawFd, &CStr) -> Result<(), Errno>,
    ) -> Result<(), Errno> {
        let leave = |directory| match directory {
            AT_FDCWD => Ok(()),
            _ => self.table.close(directory),
        };
        let (mut parent, mut buffer) = (AT_FDCWD, [0; NAME_SIZE]);
        let mut names = place
            .split(|&byte| byte == b'/')
            .filter(|name| !name.is_empty());
        let last = names.next_back().unwrap_or(b".");
        for name in names {
            let name = join(b"", name, &mut buffer).ok_or(Errno::NAMETOOLONG)?;
            let next = match calls::find(parent, name) {
                Err(Errno::NOENT) => find_after(calls::make_directory(parent, name), parent, name),
                found => found,
            }?;
            leave(parent)?;
            parent = next;
        }
        act(
            parent,
            join(b"", last, &mut buffer).ok_or(Errno::NAMETOOLONG)?,
        )?;
        leave(parent)
    }
}

/// Opens a name after an attempt to make it. If that has failed, the name may have been there, or another sandbox was first.
fn find_after(made: Result<(), Errno>, parent: RawFd, name: &CStr) -> Result<RawFd, Errno> {
    match (calls::find(parent, name), made) {
        // With `EEXIST`, it is a link that leads nowhere.
        (Err(Errno::NOENT), Err(errno)) if errno != Errno::EXIST => Err(errno),
        (found, _) => found,
    }
}

/// It is no error if that very link is there already, as it may be in a directory that was bound.
#[inline(never)]
fn make_link(target: &CStr, parent: RawFd, name: &CStr) -> Result<(), Errno> {
    let is_there =
        || calls::read_link(parent, name, &mut [0; PATH_MAX as usize]) == Ok(target.to_bytes());
    match calls::make_link(target, parent, name) {
        Err(Errno::EXIST) if is_there() => Ok(()),
        made => made,
    }
}

const NAME_SIZE: usize = NAME_MAX as usize + 1;
