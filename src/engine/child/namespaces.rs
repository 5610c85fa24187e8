//! Joining namespaces, and setting up new ones.

use core::ffi::CStr;

use linux_raw_sys::general::{AT_FDCWD, O_PATH, O_WRONLY};
use rustix::fd::AsRawFd;

use super::credentials;
use super::descriptors::Descriptors;
use crate::engine::context::Setup;
use crate::error::During;
use crate::sys::confinement;
use crate::sys::files::{self, OwnTable};
use crate::{Errno, Error, Namespaces, RawFd, SpawnAttr, Step};

#[inline(never)]
pub(super) fn enter(
    attr: &SpawnAttr<'_>,
    setup: &Setup<'_>,
    descriptors: &Descriptors,
) -> Result<(), Error> {
    // As early as can be, but the maps of a process that is not dumpable are root's to write.
    if attr.map_ids.is_none() || setup.maps_ids_hidden {
        credentials::hide_memory(setup).during(Step::Namespaces)?;
    }
    // A user namespace may forbid this once we are in it.
    credentials::drop_old_groups(attr).during(Step::Groups)?;
    join(attr, setup, descriptors).during(Step::JoinNamespace)?;
    let missing = attr.namespaces.unwrap_or_default() - setup.namespaces;
    if !missing.is_empty() {
        confinement::create_namespaces(missing).during(Step::Namespaces)?;
    }
    if let Some(inner) = attr.map_ids {
        let table = descriptors.table();
        let map = |process| map_ids(table, process, inner, setup.outer_ids);
        table
            .with_open(AT_FDCWD, c"/proc/self", O_PATH, map)
            .during(Step::MapIds)?;
        credentials::hide_memory(setup).during(Step::MapIds)?;
    }
    if attr.creates(Namespaces::MOUNT) {
        confinement::make_mounts_private().during(Step::Namespaces)?;
    }
    Ok(())
}

/// Joining a user namespace may give the privilege for the others, or take it away. So they are tried
/// before it, and those that were refused again after it.
fn join(attr: &SpawnAttr<'_>, setup: &Setup<'_>, descriptors: &Descriptors) -> Result<(), Errno> {
    let (mut files, mut left) = (attr.joined, setup.joined);
    let mut invalid = false;
    for kinds in [left - Namespaces::USER, Namespaces::USER, left] {
        // Only the last pass, which tries every kind, has the say.
        invalid = false;
        for slot in &mut files {
            let Some(file) = slot else { continue };
            let file = descriptors.source(file.as_raw_fd())?;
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
            // Another owner's namespace resets the mark, as an id change does.
            if kind == Namespaces::USER {
                credentials::hide_memory(setup)?;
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

/// Writes the maps of the process whose directory in `/proc` is `process`.
pub(super) fn map_ids(
    table: &OwnTable,
    process: RawFd,
    inner: (u32, u32),
    outer: (u32, u32),
) -> Result<(), Errno> {
    let write = |name: &CStr, text: &[u8]| {
        table.with_open(process, name, O_WRONLY, |file| files::write(file, text))
    };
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
