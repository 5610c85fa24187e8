//! What the parent has to know about the child's namespaces.

use linux_raw_sys::general::CLONE_NEWTIME;

use super::context::CloneMode;
use crate::error::During;
use crate::sys::confinement;
use crate::sys::process::Ids;
use crate::{BorrowedFd, Errno, Error, Namespaces, SpawnAttr, Step};

/// A process that shares its memory cannot join this kind, as the clocks are mapped into it.
pub(super) const TIME: Namespaces = Namespaces::from_bits_retain(CLONE_NEWTIME);

/// The kinds that the child may be joining. Refuses what would succeed and yet not do what was asked.
pub(super) fn joined(attr: &SpawnAttr<'_>) -> Result<Namespaces, Error> {
    let mut kinds = Namespaces::empty();
    for &file in attr.joined.iter().map_while(Option::as_ref) {
        kinds = add_joined(attr, kinds, file)?;
    }
    Ok(kinds)
}

#[cold]
#[inline(never)]
fn add_joined(
    attr: &SpawnAttr<'_>,
    kinds: Namespaces,
    file: BorrowedFd<'_>,
) -> Result<Namespaces, Error> {
    let barred = unjoinable(attr);
    match confinement::namespace_kind(file).during(Step::JoinNamespace)? {
        Some(kind) if kind.intersects(kinds | barred) => {
            Err(Error::new(Step::JoinNamespace, Errno::INVAL))
        }
        Some(kind) => Ok(kinds | kind),
        // The child finds out by trying.
        None => Ok(kinds | ((Namespaces::all() | TIME) - barred)),
    }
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

/// The new namespaces that the clone makes. The child makes the others itself.
pub(super) fn for_clone(attr: &SpawnAttr<'_>, mode: CloneMode) -> Result<Namespaces, Error> {
    let takes_flags = !matches!(mode, CloneMode::LibcFork | CloneMode::InPlace);
    // Nothing but the clone can make the child process 1.
    let must_clone = attr.creates(Namespaces::PID);
    if must_clone && !takes_flags {
        Err(Error::new(Step::Namespaces, Errno::INVAL))
    } else if must_clone || mode.shares_memory() && !attr.joins_namespaces() {
        // A cgroup namespace has its root where the child is, and the child may have yet to move.
        Ok(attr.namespaces.unwrap_or_default() - Namespaces::CGROUP)
    } else {
        // A copy of memory is hidden first. Joins come first too, as they may take a privilege that a new
        // user namespace would end.
        Ok(Namespaces::empty())
    }
}

/// Whether the calling thread is the root who owns `/proc`, and so a hidden child's files there. Root of a
/// user namespace may not be.
#[cold]
pub(super) fn owns_proc() -> bool {
    Ids::of_user().is_ok_and(|ids| ids.filesystem == Some(0))
        && rustix::fs::stat(c"/proc").is_ok_and(|status| status.st_uid == 0)
}

/// Names the right step for a failed clone that was to make namespaces.
pub(super) fn blame(error: Error, mode: CloneMode) -> Error {
    let is_theirs = match error.errno() {
        Errno::NOSPC | Errno::USERS => true,
        // Otherwise it may be the sharing that is refused, and a copy is tried next.
        Errno::PERM | Errno::INVAL => error.step() == Step::Clone && !mode.shares_memory(),
        _ => false,
    };
    let step = if is_theirs {
        Step::Namespaces
    } else {
        error.step()
    };
    Error::new(step, error.errno())
}
