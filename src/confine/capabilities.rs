//! Giving the program exactly a set of capabilities.
//!
//! Exec gives root its bounding and inheritable sets, and anyone else the ambient set. So all three
//! are made the wanted one, and the permitted set stays: without it the child would be easier to
//! trace than the caller.

use linux_raw_sys::general::CAP_AUDIT_READ;

use crate::sys::confinement::{self, all_but, numbers};
use crate::sys::process::{self, Ids};
use crate::{CapabilitySet, Errno};

/// The capabilities that the child is to pass on, between the two halves of the job.
pub(super) struct Grant {
    wanted: CapabilitySet,
    is_bounded: bool,
}

impl Grant {
    /// The half that needs the old ids.
    #[cold]
    pub(super) fn prepare(wanted: CapabilitySet, changes_user: bool) -> Result<Self, Errno> {
        let sets = confinement::capabilities()?;
        let is_bounded = sets.permitted.contains(CapabilitySet::SETPCAP);
        if sets.effective.contains(CapabilitySet::SETPCAP) {
            limit_bounding_set(wanted)?;
        } else if is_bounded {
            // Root has it only in the permitted set after `seteuid`.
            let mut raised = sets;
            raised.effective |= CapabilitySet::SETPCAP;
            confinement::set_capabilities(raised)?;
            limit_bounding_set(wanted)?;
            confinement::set_capabilities(sets)?;
        }
        if changes_user && !wanted.is_empty() {
            match confinement::keep_capabilities() {
                // Securebits can lock this flag and keep them anyway. If they are lost, the other half fails.
                Err(Errno::PERM) => {}
                kept => kept?,
            }
        }
        Ok(Self { wanted, is_bounded })
    }

    /// The half that a change of user would undo.
    #[cold]
    pub(super) fn complete(self) -> Result<(), Errno> {
        let mut sets = confinement::capabilities()?;
        sets.inheritable = self.wanted;
        sets.effective |= self.wanted;
        if !self.is_bounded {
            // The other way: under this flag, exec gives nothing beyond the permitted set.
            process::set_no_new_privs()?;
            (sets.permitted, sets.effective) = (self.wanted, self.wanted);
        }
        confinement::set_capabilities(sets)?;
        for capability in numbers(self.wanted) {
            match confinement::raise_ambient(capability) {
                Err(Errno::PERM) if outlasts_exec(capability)? => {}
                raised => raised?,
            }
        }
        Ok(())
    }
}

/// For an inheritable capability that securebits do not let us make ambient.
fn outlasts_exec(capability: u32) -> Result<bool, Errno> {
    let is_root = Ids::of_user()?.effective == 0 && confinement::favours_root()?;
    Ok(is_root || confinement::is_ambient(capability)? == 1)
}

fn limit_bounding_set(wanted: CapabilitySet) -> Result<(), Errno> {
    for capability in numbers(all_but(wanted)) {
        match confinement::drop_from_bounding_set(capability) {
            // This is past the kernel's last one. Any kernel with an ambient set has the earlier ones.
            Err(Errno::INVAL) if capability > CAP_AUDIT_READ => break,
            dropped => dropped?,
        }
    }
    Ok(())
}
