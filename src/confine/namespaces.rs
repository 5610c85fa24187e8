//! Joining namespaces, and setting up new ones.

use core::ffi::CStr;

use linux_raw_sys::general::{AT_FDCWD, CLONE_NEWTIME, O_PATH, O_WRONLY};
use rustix::fd::AsRawFd;

use super::{ChildFds, Confinement, credentials};
use crate::error::During;
use crate::sys::confinement;
use crate::sys::files;
use crate::sys::process::Ids;
use crate::{Errno, Error, Namespaces, RawFd, SpawnAttr, Step};

/// A process that shares its memory cannot join this kind, as the clocks are mapped into it.
pub(super) const TIME: Namespaces = Namespaces::from_bits_retain(CLONE_NEWTIME);

/// The kinds that the child may be joining. Refuses what would succeed and yet not do what was asked.
pub(super) fn joined(attr: &SpawnAttr<'_>) -> Result<Namespaces, Errno> {
    let (mut kinds, barred) = (Namespaces::empty(), unjoinable(attr));
    for &file in attr.joined.iter().flatten() {
        kinds |= match confinement::namespace_kind(file)? {
            Some(kind) if kind.intersects(kinds | barred) => return Err(Errno::INVAL),
            Some(kind) => kind,
            // The child finds out by trying.
            None => (Namespaces::all() | TIME) - barred,
        };
    }
    Ok(kinds)
}

fn unjoinable(attr: &SpawnAttr<'_>) -> Namespaces {
    // Joining a pid namespace would move only the program's children.
    let mut kinds = Namespaces::PID | attr.namespaces.unwrap_or_default();
    // The clone would make the new namespaces first, and the wrong user namespace would own them.
    if attr.creates(Namespaces::PID) {
        kinds |= Namespaces::USER;
    }
    // `/proc/self` would be whatever the other mounts make of it.
    if attr.map_ids.is_some() {
        kinds |= Namespaces::MOUNT;
    }
    kinds
}

/// Whether the calling thread is the root who owns `/proc`, and so the files there of a child that is not dumpable. Root of a
/// user namespace may not be.
pub(super) fn owns_proc() -> bool {
    Ids::of_user().is_ok_and(|ids| ids.filesystem == Some(0))
        && rustix::fs::stat(c"/proc").is_ok_and(|status| status.st_uid == 0)
}

#[inline(never)]
pub(super) fn enter(
    attr: &SpawnAttr<'_>,
    setup: &Confinement,
    fds: &dyn ChildFds,
) -> Result<(), Error> {
    // As early as can be, but the maps of a process that is not dumpable are root's to write.
    if attr.map_ids.is_none() || setup.owns_proc {
        setup.clear_dumpable().during(Step::Namespaces)?;
    }
    // A user namespace may forbid this once we are in it.
    credentials::drop_old_groups(attr).during(Step::Groups)?;
    join(attr, setup, fds).during(Step::JoinNamespace)?;
    let missing = attr.namespaces.unwrap_or_default() - setup.cloned;
    if !missing.is_empty() {
        confinement::create_namespaces(missing).during(Step::Namespaces)?;
    }
    if let Some(inner) = attr.map_ids {
        let table = fds.table();
        let map = |process| {
            let write = |name: &CStr, text: &[u8]| {
                table.with_open(process, name, O_WRONLY, |file| files::write(file, text))
            };
            map_ids(write, inner, setup.outer_ids)
        };
        table
            .with_open(AT_FDCWD, c"/proc/self", O_PATH, map)
            .during(Step::MapIds)?;
        setup.clear_dumpable().during(Step::MapIds)?;
    }
    if attr.creates(Namespaces::MOUNT) {
        confinement::make_mounts_private().during(Step::Namespaces)?;
    }
    Ok(())
}

/// Joining a user namespace may give the privilege for the others, or take it away. So they are tried
/// before it, and those that were refused again after it.
fn join(attr: &SpawnAttr<'_>, setup: &Confinement, fds: &dyn ChildFds) -> Result<(), Errno> {
    let (mut files, mut left) = (attr.joined, setup.joined);
    let mut invalid = false;
    for kinds in [left - Namespaces::USER, Namespaces::USER, left] {
        // Only the last pass, which tries every kind, has the say.
        invalid = false;
        for slot in &mut files {
            let Some(file) = slot else { continue };
            let file = fds.source(file.as_raw_fd())?;
            let kind = match join_as_one_of(kinds & left, file) {
                Ok(Some(kind)) => kind,
                Ok(None) => {
                    invalid = true;
                    continue;
                }
                Err(Errno::PERM) => continue,
                Err(errno) => return Err(errno),
            };
            (*slot, left) = (None, left - kind);
            // Another owner's namespace resets the dumpable flag, as an id change does.
            if kind == Namespaces::USER {
                setup.clear_dumpable()?;
            }
        }
    }
    if invalid {
        // No privilege would help, so this is the error to tell.
        Err(Errno::INVAL)
    } else if files.iter().any(Option::is_some) {
        Err(Errno::PERM)
    } else {
        Ok(())
    }
}

/// Returns the kind that `file` was joined as, or `None` if it is none of `kinds`.
fn join_as_one_of(kinds: Namespaces, file: RawFd) -> Result<Option<Namespaces>, Errno> {
    for kind in kinds {
        match confinement::join_namespace(file, kind) {
            Err(Errno::INVAL) => {}
            joined => return joined.map(|()| Some(kind)),
        }
    }
    Ok(None)
}

/// Has the maps written. `write` takes the name of a file in the process's directory in `/proc`, and its text.
pub(crate) fn map_ids(
    mut write: impl FnMut(&CStr, &[u8]) -> Result<(), Errno>,
    inner: (u32, u32),
    outer: (u32, u32),
) -> Result<(), Errno> {
    let (users, groups) = (map_line(inner.0, outer.0), map_line(inner.1, outer.1));
    write(c"uid_map", users.as_flattened())?;
    // The kernel's condition for a process to map its own group.
    write(c"setgroups", b"deny")?;
    write(c"gid_map", groups.as_flattened())
}

/// The two ids and the length of their range, each as ten decimal digits and a space.
fn map_line(inner: u32, outer: u32) -> [[u8; 11]; 3] {
    [inner, outer, 1].map(|mut number| {
        let mut field = [b' '; 11];
        for digit in field.iter_mut().take(10).rev() {
            *digit = b'0' | (number % 10) as u8;
            number /= 10;
        }
        field
    })
}
