//! Whether a command may run in its sandbox, and as whom.

use core::sync::atomic::AtomicI32;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;
use std::vec::Vec;

use super::Layout;
use crate::command::{SpawnError, Spec};
use crate::engine::Plan;
use crate::engine::sandbox::SandboxPlan;
use crate::sys::confinement;
use crate::sys::process::Ids;
use crate::{CapabilitySet, Namespaces, Step};

/// One spawn in a sandbox.
pub(crate) struct Admission {
    pub(crate) layout: Arc<Layout>,
    mounts: Vec<AtomicI32>,
    uid: u32,
    gid: u32,
    is_another_user: bool,
}

impl Admission {
    pub(crate) fn new(spec: &Spec, layout: &Arc<Layout>) -> Result<Self, SpawnError> {
        if let Some(mistake) = layout.mistake.or(contradiction(spec)) {
            return Err(SpawnError::mistake(mistake));
        }
        let unanswered = |errno| SpawnError::at(Step::Prepare, errno);
        let (user, group) = (
            Ids::of_user().map_err(unanswered)?,
            Ids::of_group().map_err(unanswered)?,
        );
        let (uid, gid) = (
            spec.settings.uid.unwrap_or(user.effective),
            spec.settings.gid.unwrap_or(group.effective),
        );
        let is_root = [user.real, user.effective, user.saved].contains(&0);
        let names_both = spec.settings.uid.is_some() && spec.settings.gid.is_some();
        if uid == 0 || is_root && (!names_both || gid == 0) {
            return Err(SpawnError::mistake(
                "root must give a sandbox a uid and a gid other than 0, or its program would own root's files",
            ));
        }
        let mut needed = CapabilitySet::empty();
        needed.set(CapabilitySet::SETUID, uid != user.effective);
        needed.set(CapabilitySet::SETGID, gid != group.effective);
        if !needed.is_empty()
            && !confinement::capabilities()
                .map_err(unanswered)?
                .effective
                .contains(needed)
        {
            return Err(SpawnError::mistake(
                "the uid and gid of a sandbox are those on the host, so others than the caller's take privilege",
            ));
        }
        Ok(Self {
            mounts: layout
                .operations
                .iter()
                .map(|_| AtomicI32::new(-1))
                .collect(),
            layout: layout.clone(),
            uid,
            gid,
            is_another_user: is_root || uid != user.effective,
        })
    }

    /// Adds the sandbox to `plan`, with the options that it implies.
    pub(crate) fn apply_to<'a>(&'a self, plan: &mut Plan<'a>) {
        let (layout, attr) = (&*self.layout, &mut plan.attr);
        let mut namespaces = Namespaces::all();
        namespaces.set(Namespaces::NET, !layout.sandbox.shares_network);
        *attr = attr.namespaces(namespaces).uid(self.uid).gid(self.gid);
        *attr = attr
            .capabilities(CapabilitySet::empty())
            .no_new_privs()
            .setsid();
        attr.process_group = None;
        plan.sandbox = Some(SandboxPlan {
            operations: &layout.operations,
            texts: &layout.texts,
            mounts: &self.mounts,
            hostname: layout.sandbox.hostname.as_bytes(),
            groups: attr.groups.take().or(self.is_another_user.then_some(&[])),
        });
    }
}

fn contradiction(spec: &Spec) -> Option<&'static str> {
    macro_rules! first_of {
        ($($option:literal: $is_set:expr,)*) => {
            [$(($is_set, concat!($option, " cannot be combined with sandbox"))),*]
                .into_iter()
                .find_map(|(is_set, mistake)| is_set.then_some(mistake))
        };
    }
    let settings = &spec.settings;
    first_of! {
        "chroot": settings.chroot.is_some(),
        "join_namespace": !settings.joined.is_empty(),
        "namespaces": settings.namespaces.is_some_and(|kinds| !kinds.is_empty()),
        "map_ids": settings.map_ids.is_some(),
        "capabilities": settings.capabilities.is_some_and(|kept| !kept.is_empty()),
        "process_group": settings.process_group.is_some_and(|group| group != 0),
        "foreground": settings.foreground.is_some(),
        "pre_exec": spec.needs_fork,
    }
}
