//! Giving a sandbox its files.
//!
//! First the child takes hold of all that it needs from the host. Then it leaves the host's root for good, and only then looks up
//! the places. So no `..` and no symbolic link can lead a mount out.

use core::ffi::CStr;
use core::sync::atomic::Ordering::Relaxed;

use linux_raw_sys::general::{
    AT_FDCWD, AT_RECURSIVE, O_CLOEXEC, O_CREAT, O_DIRECTORY, O_EXCL, O_NOATIME, O_WRONLY, PATH_MAX,
};

use super::places::{Finder, NAME_SIZE, Wanted};
use super::{Blueprint, Content, Operation};
use crate::confine::{self, Confinement};
use crate::sys::files::{self, FileKind, OwnTable};
use crate::sys::process;
use crate::sys::sandbox::{self as calls, NO_DEVICES, NO_EXEC, NO_SUID, READ_ONLY};
use crate::{Errno, Error, RawFd, SpawnAttr, Step};

const NO_MOUNT: RawFd = -1;

pub(super) fn build_root(
    blueprint: &Blueprint<'_>,
    attr: &SpawnAttr<'_>,
    confinement: &Confinement,
    table: &OwnTable,
) -> Result<(), Error> {
    let mut builder = Builder {
        blueprint,
        table,
        finder: Finder::new(blueprint, table),
    };
    let operations = (0..usize::MAX).zip(blueprint.operations);
    let at = |index| move |errno| Error::new(Step::Sandbox, errno).in_action(index);
    // The host's paths are looked up with the caller's ids, and new files belong to the program's.
    for (index, operation) in operations.clone() {
        let taken = builder.take_from_host(operation).map_err(at(index))?;
        operation.mount.store(taken, Relaxed);
    }
    confine::take_ids(attr, confinement)?;
    for (index, operation) in operations.clone() {
        let to_seal = builder.put(operation, index == 0).map_err(at(index))?;
        operation.mount.store(to_seal, Relaxed);
    }
    for (index, operation) in operations {
        let mount = operation.mount.load(Relaxed);
        if mount != NO_MOUNT {
            calls::restrict(mount, READ_ONLY, false).map_err(at(index))?;
            table.close(mount).map_err(at(index))?;
        }
    }
    builder.finder.finish().map_err(at(0))
}

struct Builder<'a> {
    blueprint: &'a Blueprint<'a>,
    table: &'a OwnTable,
    finder: Finder<'a>,
}

impl Builder<'_> {
    fn take_from_host(&self, operation: &Operation) -> Result<RawFd, Errno> {
        match operation.content {
            Content::Bind {
                source,
                file,
                flags,
            } => {
                // A mount of the caller's namespace cannot be copied from ours, so its path has to lead to the same file here.
                let source = self.blueprint.text(source)?;
                let tree = match calls::copy_tree(AT_FDCWD, source, AT_RECURSIVE) {
                    Ok(tree) if files::status(tree)? == file => tree,
                    Ok(_) | Err(Errno::NOENT | Errno::NOTDIR) => return Err(Errno::STALE),
                    Err(errno) => return Err(errno),
                };
                calls::restrict(tree, flags, true)?;
                Ok(tree)
            }
            // The kernel gives a new one only to a process that can see all of an old one, and with that one's atime flags.
            Content::Proc { atime_flags } => {
                self.new_filesystem(c"proc", &[], NO_DEVICES | NO_EXEC | atime_flags)
            }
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
    fn put(&mut self, operation: &Operation, is_root: bool) -> Result<RawFd, Errno> {
        let text = |text| self.blueprint.text(text);
        let place = text(operation.place)?.to_bytes();
        let mount = match operation.content {
            Content::Directory => return self.make_directory(place).map(|()| NO_MOUNT),
            Content::Link { target } => {
                return self.make_link(text(target)?, place).map(|()| NO_MOUNT);
            }
            Content::File { text: content } => {
                return self.make_file(text(content)?, place).map(|()| NO_MOUNT);
            }
            Content::Empty => return self.hide(operation),
            Content::Bind { .. } => operation.mount.load(Relaxed),
            Content::Proc { .. } => self.guard_proc(operation.mount.load(Relaxed))?,
            Content::Terminals => {
                let options = [(c"ptmxmode", c"666"), (c"mode", c"620")];
                self.new_filesystem(c"devpts", &options, NO_EXEC)?
            }
            Content::Tmpfs { size, inodes, .. } => {
                let options = [
                    (c"size", text(size)?),
                    (c"nr_inodes", text(inodes)?),
                    (c"mode", c"755"),
                ];
                self.new_filesystem(c"tmpfs", &options, NO_DEVICES)?
            }
        };
        let status = files::status(mount)?;
        if !matches!(operation.content, Content::Bind { .. }) {
            operation.device.store(status.device as u32, Relaxed);
        }
        match is_root {
            true => self.enter(mount)?,
            false => self.attach(mount, status.kind, place)?,
        }
        match operation.content {
            Content::Tmpfs {
                is_sealed: true, ..
            } => Ok(mount),
            _ => self.table.close(mount).map(|()| NO_MOUNT),
        }
    }

    /// The host's root owns the kernel's settings in `/proc`, under whichever number. For that user, all of it is read-only.
    fn guard_proc(&self, proc: RawFd) -> Result<RawFd, Errno> {
        // Only a file's owner may use this flag.
        let flags = O_DIRECTORY | O_NOATIME;
        match self.table.with_open(proc, c".", flags, |_| Ok(())) {
            Ok(()) => calls::restrict(proc, READ_ONLY, false)?,
            Err(Errno::PERM) => {}
            Err(errno) => return Err(errno),
        }
        Ok(proc)
    }

    /// From here on the working directory is the new root.
    fn enter(&mut self, root: RawFd) -> Result<(), Errno> {
        if self.finder.needs_cellar() {
            let cellar = self.new_filesystem(c"tmpfs", &[], NO_DEVICES | NO_EXEC)?;
            pivot_to(cellar)?;
            self.finder.cellar = Some(cellar);
            calls::attach(root, AT_FDCWD, c"/")?;
            files::fchdir(root)?;
            process::chroot(c".")?;
        } else {
            pivot_to(root)?;
        }
        process::chdir(c"/")
    }

    fn attach(&mut self, mount: RawFd, kind: FileKind, place: &[u8]) -> Result<(), Errno> {
        let wanted = match kind {
            FileKind::Directory => Wanted::DirectoryToCover,
            _ => Wanted::FileToCover,
        };
        let target = self.finder.find(place, wanted)?;
        calls::attach(mount, target, c"")?;
        self.table.close(target)
    }

    fn make_directory(&mut self, place: &[u8]) -> Result<(), Errno> {
        let directory = self.finder.find(place, Wanted::Directory)?;
        if files::status(directory)?.kind != FileKind::Directory {
            return Err(Errno::NOTDIR);
        }
        self.table.close(directory)
    }

    fn hide(&mut self, operation: &Operation) -> Result<RawFd, Errno> {
        let place = self.blueprint.text(operation.place)?;
        match calls::open_entry(AT_FDCWD, place) {
            Err(Errno::NOENT | Errno::NOTDIR) => return Ok(NO_MOUNT),
            entry => self.table.close(entry?)?,
        }
        let target = self.finder.find(place.to_bytes(), Wanted::Existing)?;
        let mount = self.finder.new_empty(files::status(target)?.kind)?;
        let device = files::status(mount)?.device;
        operation.device.store(device as u32, Relaxed);
        calls::attach(mount, target, c"")?;
        self.table.close(target).map(|()| mount)
    }

    fn make_file(&mut self, text: &CStr, place: &[u8]) -> Result<(), Errno> {
        let mut buffer = [0; NAME_SIZE];
        let (parent, name) = self.finder.find_parent(place, &mut buffer)?;
        let file = files::open(parent, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0o644)?;
        calls::write_whole(file, text.to_bytes())?;
        self.table.close(file).and(self.table.close(parent))
    }

    fn make_link(&mut self, target: &CStr, place: &[u8]) -> Result<(), Errno> {
        let mut buffer = [0; NAME_SIZE];
        let (parent, name) = self.finder.find_parent(place, &mut buffer)?;
        match calls::make_link(target, parent, name) {
            // It may be in a directory that was bound.
            Err(Errno::EXIST) if is_link_to(target, parent, name) => {}
            made => made?,
        }
        self.table.close(parent)
    }
}

/// Makes `mount` the root, and takes the old root away with all its mounts.
fn pivot_to(mount: RawFd) -> Result<(), Errno> {
    calls::attach(mount, AT_FDCWD, c"/")?;
    files::fchdir(mount)?;
    calls::pivot_here()?;
    calls::detach(c".")
}

#[inline(never)] // Keeps the buffer off the stack of the other steps.
fn is_link_to(target: &CStr, parent: RawFd, name: &CStr) -> bool {
    calls::read_link(parent, name, &mut [0; PATH_MAX as usize]) == Ok(target.to_bytes())
}
