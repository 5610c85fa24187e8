//! Finding a place inside the new root, and keeping the program from moving the way to it.
//!
//! A mount inside a writable directory of the host's protects nothing if a directory or a link on the way can be renamed. The
//! kernel refuses to rename or remove what is a mount point anywhere in the caller's mount namespace. So each such name is *held*:
//! it is made a mount point in a copy of its mount. Those copies lie in the *cellar*, a file system beneath the root that no path
//! reaches, and so they put no boundary in the way of `rename` and `link`.

use core::ffi::CStr;
use core::mem;
use core::sync::atomic::Ordering::Relaxed;

use linux_raw_sys::general::{AT_FDCWD, AT_RECURSIVE, NAME_MAX, PATH_MAX};

use super::{Blueprint, Content, Operation};
use crate::engine::join_path;
use crate::sys::files::{self, FileKind, FileStatus, OwnTable};
use crate::sys::sandbox::{self as calls, READ_ONLY};
use crate::{Errno, RawFd};

pub(super) const NAME_SIZE: usize = NAME_MAX as usize + 1;

/// What a place is for. All but the last are made if they are missing, with their parents.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Wanted {
    Directory,
    DirectoryToCover,
    FileToCover,
    Existing,
}

pub(super) struct Finder<'a> {
    blueprint: &'a Blueprint<'a>,
    table: &'a OwnTable,
    pub(super) cellar: Option<RawFd>,
    serial: u64,
}

impl<'a> Finder<'a> {
    pub(super) fn new(blueprint: &'a Blueprint<'a>, table: &'a OwnTable) -> Self {
        Self {
            blueprint,
            table,
            cellar: None,
            serial: 0,
        }
    }

    /// Whether any operation hides, or comes after a writable directory of the host's.
    pub(super) fn needs_cellar(&self) -> bool {
        let is_writable = |operation: &Operation| matches!(operation.content, Content::Bind { flags, .. } if flags & READ_ONLY == 0);
        let mut all_but_last = self.blueprint.operations.iter().rev().skip(1);
        let hides = |operation: &Operation| matches!(operation.content, Content::Empty);
        all_but_last.any(is_writable) || self.blueprint.operations.iter().any(hides)
    }

    pub(super) fn finish(self) -> Result<(), Errno> {
        self.cellar
            .map_or(Ok(()), |cellar| self.table.close(cellar))
    }

    /// The directory that `place` lies in, and its name there.
    pub(super) fn find_parent<'b>(
        &mut self,
        place: &[u8],
        buffer: &'b mut [u8; NAME_SIZE],
    ) -> Result<(RawFd, &'b CStr), Errno> {
        let mut parts = place.rsplitn(2, |&byte| byte == b'/');
        let name = parts.next().filter(|name| !name.is_empty()).unwrap_or(b".");
        let name = join_path(b"", name, buffer).ok_or(Errno::NAMETOOLONG)?;
        let parent = self.find(parts.next().unwrap_or_default(), Wanted::Directory)?;
        Ok((parent, name))
    }

    /// An `O_PATH` descriptor of `place`. We follow the links ourselves, so as to meet each name on the way.
    #[inline(never)] // Keeps the buffer off the stack of the other steps.
    pub(super) fn find(&mut self, place: &[u8], wanted: Wanted) -> Result<RawFd, Errno> {
        let (mut way, mut buffer) = (Way::new(place), [0; NAME_SIZE]);
        let mut current = calls::open_entry(AT_FDCWD, c"/")?;
        let root = files::status(current)?;
        // The link that the place itself is, if it is one. A file covers that if it leads nowhere.
        let (mut last_link, hides) = (None, wanted == Wanted::Existing);
        while let Some((name, is_from_link)) = way.next_name(&mut buffer)? {
            let is_last = way.is_done();
            let is_file = wanted == Wanted::FileToCover && is_last;
            let entry = match (calls::open_entry(current, name), last_link) {
                (Err(Errno::NOENT), _) if !is_from_link && !hides => make(current, name, is_file)?,
                (Err(Errno::NOENT | Errno::NOTDIR), Some(link)) => {
                    return self.table.close(current).map(|()| link);
                }
                (entry, _) => entry?,
            };
            let status = files::status(entry)?;
            let is_guarded = wanted != Wanted::Directory && self.is_writable_on_host(current)?;
            if is_guarded {
                self.blueprint.guards_host_files.store(true, Relaxed);
                // The mount itself holds the last name.
                if status.kind == FileKind::Link || !is_last {
                    self.hold(entry, status)?;
                }
            }
            if status.kind != FileKind::Link {
                self.table.close(mem::replace(&mut current, entry))?;
                continue;
            }
            if way.follow(entry)? {
                self.table.close(current)?;
                current = calls::open_entry(AT_FDCWD, c"/")?;
            }
            // In a writable directory, a covered link would still lead the host to a file that the program can make.
            match !is_from_link && is_last && (hides || is_file && !is_guarded) {
                true => last_link = Some(entry),
                false => self.table.close(entry)?,
            }
        }
        if let Some(mut link) = last_link {
            // A link to `/dev/null` is not to take that away.
            if hides && files::status(current)?.kind == FileKind::CharacterDevice {
                mem::swap(&mut link, &mut current);
            }
            self.table.close(link)?;
        }
        // A mount on top of the root would be passed by every lookup, and so would not cover what it is meant to.
        if wanted != Wanted::Directory && files::status(current)? == root {
            return Err(Errno::BUSY);
        }
        Ok(current)
    }

    fn is_writable_on_host(&self, directory: RawFd) -> Result<bool, Errno> {
        if self.cellar.is_none() || calls::is_read_only(directory)? {
            return Ok(false);
        }
        let device = files::status(directory)?.device;
        let has_made_it =
            |operation: &Operation| u64::from(operation.device.load(Relaxed)) == device;
        Ok(!self.blueprint.operations.iter().any(has_made_it))
    }

    /// A mount of a new directory, or for any other `kind` of a new file.
    pub(super) fn new_empty(&mut self, kind: FileKind) -> Result<RawFd, Errno> {
        let entry = self.make_in_cellar(kind, None)?;
        let mount = calls::copy_tree(entry, c"", 0)?;
        self.table.close(entry).map(|()| mount)
    }

    /// It is named after `file`, or else by a number that no file has, since no device is 0.
    fn make_in_cellar(&mut self, kind: FileKind, file: Option<FileStatus>) -> Result<RawFd, Errno> {
        let cellar = self.cellar.ok_or(Errno::INVAL)?;
        self.serial = self.serial.wrapping_add(1);
        let (high, low) = file.map_or((0, self.serial), |file| (file.device, file.inode));
        let (key, mut letters) = (u128::from(high) << 64 | u128::from(low), [0; 33]);
        for (shift, letter) in (0..128).step_by(4).zip(&mut letters) {
            *letter = b'a' + (key.wrapping_shr(shift) as u8 & 15);
        }
        let name = CStr::from_bytes_until_nul(&letters).map_err(|_| Errno::INVAL)?;
        match kind {
            FileKind::Directory => calls::make_directory(cellar, name)?,
            _ => calls::make_file(cellar, name)?,
        }
        calls::open_entry(cellar, name)
    }

    /// Puts one copy of `entry` in the cellar, and a second on top of that, whose mount point is then the entry itself.
    fn hold(&mut self, entry: RawFd, status: FileStatus) -> Result<(), Errno> {
        // A directory has one name, and so is known by its inode. To hold it again would copy all the places below it.
        let directory = (status.kind == FileKind::Directory).then_some(status);
        let shelf = match self.make_in_cellar(status.kind, directory) {
            Err(Errno::EXIST) if directory.is_some() => return Ok(()),
            shelf => shelf?,
        };
        let copy = || match calls::copy_tree(entry, c"", 0) {
            // The host has mounts below it, which the kernel does not let us leave out.
            Err(Errno::INVAL) => calls::copy_tree(entry, c"", AT_RECURSIVE),
            copied => copied,
        };
        let (lower, upper) = (copy()?, copy()?);
        calls::attach(lower, shelf, c"")?;
        calls::attach(upper, lower, c"")?;
        self.table.close(shelf)?;
        self.table.close(lower).and(self.table.close(upper))
    }
}

/// Makes a name and opens it. Another sandbox may have been first.
fn make(parent: RawFd, name: &CStr, is_file: bool) -> Result<RawFd, Errno> {
    let made = match is_file {
        true => calls::make_file(parent, name),
        false => calls::make_directory(parent, name),
    };
    match made {
        Ok(()) | Err(Errno::EXIST) => calls::open_entry(parent, name),
        Err(errno) => Err(errno),
    }
}

/// The names that a lookup has yet to pass: first those from links, which fill the end of a buffer, and then the place's.
struct Way<'a> {
    from_links: [u8; PATH_MAX as usize],
    start: usize,
    place: &'a [u8],
    links_left: u8,
}

impl<'a> Way<'a> {
    fn new(place: &'a [u8]) -> Self {
        Self {
            from_links: [0; PATH_MAX as usize],
            start: PATH_MAX as usize,
            place,
            links_left: 40,
        }
    }

    fn of_links(&self) -> &[u8] {
        self.from_links.get(self.start..).unwrap_or_default()
    }

    fn is_done(&self) -> bool {
        first_name(self.of_links()).is_none() && first_name(self.place).is_none()
    }

    /// The next name, and whether it is from a link.
    fn next_name<'b>(&mut self, buffer: &'b mut [u8]) -> Result<Option<(&'b CStr, bool)>, Errno> {
        let copy = |name: &[u8], buffer| join_path(b"", name, buffer).ok_or(Errno::NAMETOOLONG);
        if let Some((name, rest)) = first_name(self.of_links()) {
            let (name, rest) = (copy(name, buffer)?, rest.len());
            self.start = self.from_links.len().wrapping_sub(rest);
            return Ok(Some((name, true)));
        }
        let Some((name, rest)) = first_name(self.place) else {
            return Ok(None);
        };
        self.place = rest;
        Ok(Some((copy(name, buffer)?, false)))
    }

    /// Puts the target of `link` in front, and returns whether that starts at the root.
    fn follow(&mut self, link: RawFd) -> Result<bool, Errno> {
        self.links_left = self.links_left.checked_sub(1).ok_or(Errno::LOOP)?;
        let room = self.from_links.get_mut(..self.start).unwrap_or_default();
        let length = calls::read_link(link, c"", room)?.len();
        // A target that fills the room may have been cut. What is left of the way begins with a slash.
        let start = room.len().wrapping_sub(length);
        if !(1..=room.len()).contains(&start) {
            return Err(Errno::NAMETOOLONG);
        }
        for (from, to) in (0..length).rev().zip((start..room.len()).rev()) {
            let byte = *room.get(from).ok_or(Errno::INVAL)?;
            *room.get_mut(to).ok_or(Errno::INVAL)? = byte;
        }
        self.start = start;
        Ok(self.of_links().starts_with(b"/"))
    }
}

/// The first name in `path`, and all that follows it.
fn first_name(path: &[u8]) -> Option<(&[u8], &[u8])> {
    let path = path.get(path.iter().position(|&byte| byte != b'/')?..)?;
    let length = path.iter().position(|&byte| byte == b'/');
    path.split_at_checked(length.unwrap_or(path.len()))
}
