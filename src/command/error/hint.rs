//! The causes of a failed step that its errno would not make anyone think of.

use rustix::fs::{AtFlags, CWD, StatxAttributes, StatxFlags, statx};
use rustix::process::geteuid;

use crate::confine::may_be_dumpable;
use crate::sys::confinement;
use crate::{CapabilitySet, Errno, Error, Step};

pub(super) fn hint(error: &Error) -> Option<&'static str> {
    Some(match (error.step(), error.errno()) {
        (Step::Namespaces, Errno::PERM) => {
            "that takes privilege or a new user namespace, which some systems forbid"
        }
        (Step::Namespaces, Errno::NOSPC) => "a limit in /proc/sys/user has been reached",
        (Step::Namespaces, Errno::INVAL) => match root_is_a_mount_point() {
            Some(false) => {
                "a mount namespace cannot be made private inside a chroot whose root is no mount point, \
                 so bind that directory onto itself first"
            }
            Some(true) => {
                "the kernel lacks a kind, or a pid namespace is combined with pre_exec, not pre_exec_vfork"
            }
            None => {
                "the kernel lacks a kind, a pid namespace is combined with pre_exec, \
                 or this is a chroot whose root is no mount point"
            }
        },
        (Step::MapIds, Errno::PERM) if is_root_without_setfcap() => {
            "to map user 0, the caller needs CAP_SETFCAP"
        }
        (Step::MapIds, Errno::ACCESS) if !may_be_dumpable() => {
            "only root can do that in a process that is not dumpable"
        }
        (Step::MapIds, Errno::ACCESS | Errno::PERM) => {
            "Ubuntu forbids that to ordinary users while kernel.apparmor_restrict_unprivileged_userns is 1, \
             and so may a container's seccomp filter"
        }
        (Step::MapIds, Errno::NOENT) => "that needs /proc",
        (Step::JoinNamespace, Errno::INVAL) => {
            "a pid namespace cannot be joined, nor the caller's own user namespace, nor two of a kind, \
             nor one that is at odds with the new namespaces"
        }
        (Step::ParentDeathSignal, Errno::NOSYS | Errno::PERM) => {
            "a child in another pid namespace needs pidfd_open for that, which an old kernel or a filter refuses"
        }
        _ => return None,
    })
}

/// Linux tells since 5.8.
fn root_is_a_mount_point() -> Option<bool> {
    let root = statx(CWD, c"/", AtFlags::empty(), StatxFlags::empty()).ok()?;
    let has = |set: StatxAttributes| set.contains(StatxAttributes::MOUNT_ROOT);
    has(root.stx_attributes_mask).then_some(has(root.stx_attributes))
}

fn is_root_without_setfcap() -> bool {
    geteuid().is_root()
        && confinement::capabilities()
            .is_ok_and(|sets| !sets.effective.contains(CapabilitySet::SETFCAP))
}
