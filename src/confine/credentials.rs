//! The child's groups, ids and capabilities.

use super::Confinement;
use super::capabilities::Grant;
use crate::error::During;
use crate::sys::process::{self, Ids, UNCHANGED};
use crate::{Errno, Error, SpawnAttr, Step};

pub(super) fn change(attr: &SpawnAttr<'_>, setup: &Confinement) -> Result<(), Error> {
    let mut grant = None;
    if let Some(wanted) = attr.capabilities {
        grant = Some(Grant::prepare(wanted, attr.uid.is_some()).during(Step::Capabilities)?);
    }
    take_ids(attr, setup)?;
    if let Some(grant) = grant {
        grant.complete().during(Step::Capabilities)?;
    }
    Ok(())
}

pub(crate) fn take_ids(attr: &SpawnAttr<'_>, setup: &Confinement) -> Result<(), Error> {
    let changed = change_ids(attr);
    // Even after a failure: the group alone may have made the memory dumpable.
    setup.clear_dumpable().during(Step::Uid)?;
    changed
}

/// Keeps a new user from having the old one's groups, root's among them, if that is permitted.
pub(super) fn drop_old_groups(attr: &SpawnAttr<'_>) -> Result<(), Errno> {
    if attr.uid.is_none() {
        return Ok(());
    }
    match process::set_groups(&[]) {
        Err(Errno::PERM) => Ok(()),
        dropped => dropped,
    }
}

/// The user comes last, since the others need the old one's privilege.
fn change_ids(attr: &SpawnAttr<'_>) -> Result<(), Error> {
    match attr.groups {
        Some(groups) => process::set_groups(groups),
        None => drop_old_groups(attr),
    }
    .during(Step::Groups)?;
    match attr.gid {
        Some(gid) => set_gid(gid),
        None if attr.reset_ids => {
            let real = Ids::of_group().during(Step::Gid)?.real;
            process::setresgid(UNCHANGED, real, UNCHANGED)
        }
        None => Ok(()),
    }
    .during(Step::Gid)?;
    match attr.uid {
        Some(uid) => set_uid(uid),
        None if attr.reset_ids => {
            process::setresuid(UNCHANGED, Ids::of_user().during(Step::Uid)?.real, UNCHANGED)
        }
        None => Ok(()),
    }
    .during(Step::Uid)
}

/// Without privilege, `setgid` changes only the effective id, and the program could go back to the real one.
fn set_gid(gid: u32) -> Result<(), Errno> {
    process::set_gid(gid)?;
    if Ids::of_group()?.real != gid {
        process::setresgid(gid, gid, gid)?;
    }
    Ok(())
}

/// As [`set_gid`].
fn set_uid(uid: u32) -> Result<(), Errno> {
    process::set_uid(uid)?;
    if Ids::of_user()?.real != uid {
        process::setresuid(uid, uid, uid)?;
    }
    Ok(())
}
