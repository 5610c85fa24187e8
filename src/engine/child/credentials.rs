//! The child's groups and ids.

use crate::engine::context::Setup;
use crate::error::During;
use crate::sys::process;
use crate::{Errno, Error, SpawnAttr, Step};

pub(super) fn change(attr: &SpawnAttr<'_>, setup: &Setup<'_>) -> Result<(), Error> {
    let changed = change_ids(attr);
    // Even after a failure: the group alone may have changed the mark.
    if setup.clears_dumpable {
        process::set_not_dumpable().during(Step::Uid)?;
    }
    changed
}

/// The user comes last, since the others need the old one's privilege.
fn change_ids(attr: &SpawnAttr<'_>) -> Result<(), Error> {
    match (attr.groups, attr.uid) {
        (Some(groups), _) => process::set_groups(groups),
        // Or the new user would keep the old one's groups, root's among them.
        (None, Some(_)) => match process::set_groups(&[]) {
            Err(Errno::PERM) => Ok(()),
            dropped => dropped,
        },
        (None, None) => Ok(()),
    }
    .during(Step::Groups)?;
    match attr.gid {
        Some(gid) => process::set_gid(gid),
        None if attr.reset_ids => process::reset_effective_gid(),
        None => Ok(()),
    }
    .during(Step::Gid)?;
    match attr.uid {
        Some(uid) => process::set_uid(uid),
        None if attr.reset_ids => process::reset_effective_uid(),
        None => Ok(()),
    }
    .during(Step::Uid)
}
