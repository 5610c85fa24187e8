//! `PR_SET_PDEATHSIG`, for a parent that may have died before the child could ask.

use rustix::process::{PidfdFlags, getpid, pidfd_open};

use super::{ChildFds, Confinement, PidNamespace};
use crate::sys::{files, process, signal};
use crate::{Errno, Namespaces, OwnedFd, Signal, SpawnAttr};

/// A pidfd of the caller, for a child in another pid namespace, to which `getppid` says nothing.
pub(super) fn open_pidfd(
    attr: &SpawnAttr<'_>,
    namespace: PidNamespace,
) -> Result<Option<OwnedFd>, Errno> {
    if namespace.may_be_own() && !attr.creates(Namespaces::PID) {
        return Ok(None);
    }
    pidfd_open(getpid(), PidfdFlags::empty()).map(Some)
}

pub(super) fn arm(
    signal: Signal,
    setup: &Confinement,
    fds: &mut dyn ChildFds,
) -> Result<(), Errno> {
    const IN_OUTER_NAMESPACE: i32 = 0;
    process::set_parent_death_signal(signal)?;
    // The kernel sends nothing for a death that came before the request.
    if let Some(parent) = setup.parent_pidfd {
        // Process 1 cannot be killed by a signal of its own, so it gives up.
        if files::is_readable(fds.source(parent)?)? {
            return Err(Errno::SRCH);
        }
        return fds.close(parent);
    }
    match process::parent_id()? {
        current if current == setup.parent => Ok(()),
        // The parent could not tell that it needed a pidfd, and now we cannot tell whether it lives.
        IN_OUTER_NAMESPACE => Err(Errno::NOSYS),
        _ => signal::kill(process::id()?, signal),
    }
}
