//! Giving the program exactly a set of capabilities.
//!
//! Exec gives root its bounding and inheritable sets, and anyone else the ambient set. So all three
//! are made the wanted one, and the permitted set stays: without it the child would be easier to
//! trace than the caller.

use linux_raw_sys::general::CAP_AUDIT_READ;

use crate::sys::{confinement, process};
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
        let effective = confinement::capabilities()?.effective;
        let is_bounded = effective.contains(CapabilitySet::SETPCAP);
        if is_bounded {
            limit_bounding_set(wanted)?;
        }
        if changes_user && !wanted.is_empty() {
            confinement::keep_capabilities()?;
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
        for capability in numbers(self.wanted.bits()) {
            confinement::raise_ambient(capability)?;
        }
        Ok(())
    }
}

fn limit_bounding_set(wanted: CapabilitySet) -> Result<(), Errno> {
    for capability in numbers(!wanted.bits()) {
        match confinement::drop_from_bounding_set(capability) {
            // This is past the kernel's last one. Any kernel with an ambient set has the earlier ones.
            Err(Errno::INVAL) if capability > CAP_AUDIT_READ => break,
            dropped => dropped?,
        }
    }
    Ok(())
}

fn numbers(bits: u64) -> impl Iterator<Item = u32> {
    (0..u64::BITS).filter(move |&number| bits.wrapping_shr(number) & 1 != 0)
}
