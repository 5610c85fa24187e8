//! Whether a command may run in its sandbox, and as whom.

use std::vec::Vec;

use super::Refusal;
use crate::confine::PidNamespace;
use crate::engine::is_memory_shared;
use crate::error::During;
use crate::sys::confinement;
use crate::sys::process::Ids;
use crate::{CapabilitySet, Errno, Error, SpawnAttr, Step};

/// The program's ids, inside and on the host.
pub(super) struct Identity {
    pub(super) uid: u32,
    pub(super) gid: u32,
    /// The supplementary groups, if they are to change.
    pub(super) groups: Option<Vec<u32>>,
}

pub(super) fn admit(attr: &SpawnAttr<'_>, needs_fork: bool) -> Result<Identity, Refusal> {
    if let Some(mistake) = contradiction(attr, needs_fork) {
        return Err(Refusal::Mistake(mistake));
    }
    let identity = identity(attr)?;
    // The setup process could not tell us the child's id from another pid namespace, or under an emulator.
    if !(PidNamespace::for_children().may_be_own() && is_memory_shared().during(Step::Clone)?) {
        return Err(Error::new(Step::Sandbox, Errno::OPNOTSUPP).into());
    }
    Ok(identity)
}

fn identity(attr: &SpawnAttr<'_>) -> Result<Identity, Refusal> {
    let user = Ids::of_user().during(Step::Prepare)?;
    let group = Ids::of_group().during(Step::Prepare)?;
    let uid = attr.uid.unwrap_or(user.effective);
    let gid = attr.gid.unwrap_or(group.effective);
    let is_root = [user.real, user.effective, user.saved].contains(&0);
    let names_both = attr.uid.is_some() && attr.gid.is_some();
    if uid == 0 || is_root && (!names_both || gid == 0) {
        return Err("root must give a sandbox a uid and a gid other than 0, or its program would own root's files".into());
    }
    let mut needed = CapabilitySet::empty();
    needed.set(CapabilitySet::SETUID, uid != user.effective);
    needed.set(CapabilitySet::SETGID, gid != group.effective);
    let held = || confinement::capabilities().during(Step::Prepare);
    if !needed.is_empty() && !held()?.effective.contains(needed) {
        return Err("the uid and gid of a sandbox are those on the host, so others than the caller's take privilege".into());
    }
    let is_another_user = is_root || uid != user.effective;
    let groups = attr.groups.or(is_another_user.then_some(&[]));
    let groups = groups.map(Vec::from);
    Ok(Identity { uid, gid, groups })
}

fn contradiction(attr: &SpawnAttr<'_>, needs_fork: bool) -> Option<&'static str> {
    macro_rules! first_of {
        ($($option:literal: $is_set:expr,)*) => {
            [$(($is_set, concat!($option, " cannot be combined with sandbox"))),*]
                .into_iter()
                .find_map(|(is_set, mistake)| is_set.then_some(mistake))
        };
    }
    first_of! {
        "chroot": attr.chroot.is_some(),
        "join_namespace": attr.joins_namespaces(),
        "namespaces": attr.namespaces.is_some_and(|kinds| !kinds.is_empty()),
        "map_ids": attr.map_ids.is_some(),
        "capabilities": attr.capabilities.is_some_and(|kept| !kept.is_empty()),
        "process_group": attr.process_group.is_some_and(|group| group != 0),
        "foreground": attr.foreground.is_some(),
        "pre_exec": needs_fork,
    }
}
