//! The child's groups, ids and capabilities.

use super::capabilities::Grant;
use crate::engine::context::Setup;
use crate::error::During;
use crate::sys::process;
use crate::{Errno, Error, SpawnAttr, Step};

pub(super) fn change(attr: &SpawnAttr<'_>, setup: &Setup<'_>) -> Result<(), Error> {
    let prepare = |wanted| Grant::prepare(wanted, attr.uid.is_some());
    let grant = attr.capabilities.map(prepare).transpose();
    let grant = grant.during(Step::Capabilities)?;
    let changed = change_ids(attr);
    // Even after a failure: the group alone may have changed the mark.
    hide_memory(setup).during(Step::Uid)?;
    changed?;
    grant
        .map_or(Ok(()), Grant::complete)
        .during(Step::Capabilities)
}

/// Clears the dumpable mark, if the parent has asked for that.
pub(super) fn hide_memory(setup: &Setup<'_>) -> Result<(), Errno> {
    if setup.clears_dumpable {
        process::set_not_dumpable()?;
    }
    Ok(())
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
