//! What the kernel will make of the child's credentials. It can undo an option without a word, at exec or when the
//! parent dies, and by then nobody could be told. So the parent works that out beforehand, and refuses the spawn.

use super::namespaces;
use crate::sys::confinement::{self, all_but, numbers};
use crate::sys::process::{self, Ids};
use crate::{CapabilitySet, Errno, Error, Namespaces, SpawnAttr, Step};

/// The error comes with a reason, unless it is that the kernel would not answer a question.
pub(crate) fn check_credentials(attr: &SpawnAttr<'_>) -> Result<(), (Error, Option<&'static str>)> {
    let check = |step, find_reason: fn(&Outlook<'_>) -> Result<Option<&'static str>, Errno>| {
        let (errno, reason) = match Outlook::new(attr).and_then(|outlook| find_reason(&outlook)) {
            Ok(None) => return Ok(()),
            Ok(reason) => (Errno::PERM, reason),
            Err(errno) => (errno, None),
        };
        Err((Error::new(step, errno), reason))
    };
    if attr.parent_death_signal.is_some() {
        check(Step::ParentDeathSignal, |outlook| {
            outlook.lost_death_signal()
        })?;
    }
    if attr.capabilities.is_some() {
        check(Step::Capabilities, |outlook| outlook.reset_ids())?;
    } else if attr.forgoes_new_privileges() {
        check(Step::NoNewPrivs, |outlook| outlook.reset_ids())?;
    }
    Ok(())
}

struct Outlook<'a> {
    attr: &'a SpawnAttr<'a>,
    caller: Ids,
    /// The child's ids just before exec.
    user: Ids,
    group: Ids,
}

impl<'a> Outlook<'a> {
    #[cold]
    fn new(attr: &'a SpawnAttr<'a>) -> Result<Self, Errno> {
        let after = |ids: Ids, wanted: Option<u32>| match wanted {
            Some(id) => Ids::all(id),
            None if attr.reset_ids => Ids::all(ids.real),
            None => ids,
        };
        let caller = Ids::of_user()?;
        Ok(Self {
            attr,
            caller,
            user: after(caller, attr.uid),
            group: after(Ids::of_group()?, attr.gid),
        })
    }

    fn has_mixed_ids(&self) -> bool {
        [self.user, self.group]
            .iter()
            .any(|ids| ids.real != ids.effective)
    }

    fn joins_user_namespace(&self) -> bool {
        namespaces::joined(self.attr).is_ok_and(|kinds| kinds.contains(Namespaces::USER))
    }

    fn lost_death_signal(&self) -> Result<Option<&'static str>, Errno> {
        let has_own_filesystem_id = |ids: Ids| ids.filesystem.is_some_and(|id| id != ids.effective);
        Ok(if self.has_mixed_ids() {
            Some("a death signal needs equal real and effective ids, so set uid and gid")
        } else if has_own_filesystem_id(self.user) || has_own_filesystem_id(self.group) {
            Some("exec clears a death signal after setfsuid or setfsgid, so set uid and gid")
        } else if !self.may_be_signalled()? {
            Some("a death signal for another user's child needs CAP_KILL")
        } else if self.attr.capabilities.is_none()
            && !self.attr.forgoes_new_privileges()
            && process::has_no_new_privs()? == 0
            && self.root_regains_capabilities()?
        {
            Some(
                "exec clears a death signal when it gives root more capabilities, so set no_new_privs",
            )
        } else {
            None
        })
    }

    /// The kernel sends a death signal only if the parent may.
    fn may_be_signalled(&self) -> Result<bool, Errno> {
        let Some(uid) = self.attr.uid else {
            return Ok(true);
        };
        let effective = confinement::capabilities()?.effective;
        Ok(if effective.contains(CapabilitySet::KILL) {
            true
        } else if self.joins_user_namespace() {
            // Without this capability only the namespace's owner can join it, and the owner may signal all there.
            !effective.contains(CapabilitySet::SYS_ADMIN)
        } else {
            self.attr.creates(Namespaces::USER)
                || [self.caller.real, self.caller.effective].contains(&uid)
        })
    }

    /// Under `no_new_privs`, exec makes the effective ids the real ones if it thinks that privilege is being gained.
    fn reset_ids(&self) -> Result<Option<&'static str>, Errno> {
        if !self.has_mixed_ids() {
            return Ok(None);
        }
        let attr = self.attr;
        let is_bounded = attr.capabilities.is_some() && self.can_shrink_bounding_set()?;
        let becomes_root = [self.user, self.group]
            .iter()
            .any(|ids| ids.real == 0 && ids.effective != 0);
        // One who asks for the flag gets what the kernel means by it, unless that is more power.
        let matters = match attr.forgoes_new_privileges() {
            true => becomes_root,
            false => !is_bounded,
        };
        // Older kernels take mixed ids themselves for a gain.
        let is_reset = matters
            && (process::kernel_version()? < (6, 17)
                || !is_bounded && self.root_regains_capabilities()?);
        Ok(is_reset.then_some(
            "exec would make the effective ids the real ones, as they differ, so set uid and gid",
        ))
    }

    fn enters_user_namespace(&self) -> bool {
        self.attr.creates(Namespaces::USER) || self.joins_user_namespace()
    }

    fn can_shrink_bounding_set(&self) -> Result<bool, Errno> {
        let permitted = confinement::capabilities()?.permitted;
        Ok(permitted.contains(CapabilitySet::SETPCAP) || self.enters_user_namespace())
    }

    /// Exec gives root its bounding and inheritable sets, even if it had given some of those up.
    fn root_regains_capabilities(&self) -> Result<bool, Errno> {
        let is_root = self.user.real == 0 || self.user.effective == 0;
        // A process that enters a user namespace has every capability there.
        if !is_root || self.enters_user_namespace() || !confinement::favours_root()? {
            return Ok(false);
        }
        let sets = confinement::capabilities()?;
        let kept = self.attr.capabilities.unwrap_or(sets.permitted);
        for capability in numbers(all_but(kept)) {
            match confinement::is_in_bounding_set(capability) {
                Ok(0) => {}
                Ok(_) => return Ok(true),
                Err(Errno::INVAL) => break,
                Err(errno) => return Err(errno),
            }
        }
        Ok(self.attr.capabilities.is_none() && !kept.contains(sets.inheritable))
    }
}
