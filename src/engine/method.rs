//! Deciding how to clone.

use super::context::CloneMode;
use super::destination::Destination;
use super::dumpable::{Precaution, may_be_dumpable};
use super::short_table::ClosingPoint;
use super::{PidfdNeed, Plan, namespaces, sharing};
use crate::error::During;
use crate::sys::wait;
use crate::{Errno, Error, Namespaces, Step};

/// When the front wants the launch to return.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Return {
    AfterExec,
    /// As soon as there is a child. The front says how much it wants an error pipe to poll. One that
    /// collects output wants none, as it needs that descriptor for a pidfd.
    AtOnce(PipeNeed),
}

/// How one child is made.
#[derive(Clone, Copy)]
pub(super) struct Method<'a> {
    pub(super) mode: CloneMode,
    pub(super) pidfd: PidfdNeed,
    pub(super) pipe: PipeNeed,
    /// Whether the front polls the pipe, so that a short table has to include it.
    pub(super) pipe_is_polled: bool,
    /// Set if the child is to have a short table.
    pub(super) closing_point: Option<ClosingPoint<'a>>,
    pub(super) clears_dumpable: bool,
    pub(super) is_born_hidden: bool,
    pub(super) destination: Destination,
    pub(super) namespaces: Namespaces,
    pub(super) joined: Namespaces,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum PipeNeed {
    None,
    /// Memory carries the error if no descriptor is free.
    IfPossible,
    Required,
}

impl<'a> Method<'a> {
    pub(super) fn choose(
        plan: &Plan<'a>,
        when: Return,
        may_be_concurrent: bool,
        has_reserve: bool,
    ) -> Result<Self, Error> {
        let pidfd = match plan.pidfd {
            PidfdNeed::Required => {
                wait::check_for_pidfds().during(Step::Pidfd)?;
                plan.pidfd
            }
            PidfdNeed::IfPossible if wait::check_for_pidfds().is_ok() => plan.pidfd,
            _ => PidfdNeed::None,
        };
        if has_reserve {
            sharing::find_out_if_safe();
        }
        let joined = namespaces::joined(&plan.attr)?;
        // Asking costs several percent of a spawn, so it is left out where the answer would change nothing.
        let is_dumpable = may_be_dumpable();
        let must_know =
            is_dumpable || plan.sandbox().is_some() || plan.attr.parent_death_signal.is_some();
        let destination = match must_know {
            true => Destination::find(),
            false => Destination::Unknown,
        };
        // The relay could not tell the caller the child's id from another pid namespace, or under an emulator.
        if plan.sandbox().is_some()
            && !(matches!(destination, Destination::Own | Destination::Unknown) && sharing::works())
        {
            return Err(Error::new(Step::Sandbox, Errno::OPNOTSUPP));
        }
        let precaution = Precaution::for_child(&plan.attr, joined);
        let is_born_hidden = destination.has_strangers() && is_dumpable;
        // No mark stops a process with `CAP_SYS_PTRACE`, but in somebody else's namespace it should at least not write.
        let must_copy = precaution == Precaution::CopyMemory
            || joined.contains(namespaces::TIME)
            || is_born_hidden && destination != Destination::OfOurChild;
        let mode = choose_mode(plan, when, may_be_concurrent && !is_born_hidden, must_copy);
        // Emulators do not survive a shared table, and there only the end of a new pipe tells the
        // outcome. Until we know where we are, a spawn takes no short cut, and so shows it.
        let takes_short_cuts = mode.shares_memory() && sharing::is_known_to_work();
        let pipe = match when {
            _ if !mode.shares_memory() => PipeNeed::Required,
            Return::AtOnce(need) => need,
            _ if takes_short_cuts && (has_reserve || plan.reports_in_memory()) => PipeNeed::None,
            _ => PipeNeed::IfPossible,
        };
        // A short table makes a concurrent spawn wait for the child's first call, lest the caller change a descriptor before
        // the child has it. It also hides descriptors from a closure. That is only for a caller that has chosen speed.
        let is_noticeable = when != Return::AfterExec || plan.lends_other_descriptors();
        let may_shorten =
            takes_short_cuts && plan.sandbox().is_none() && (has_reserve || !is_noticeable);
        Ok(Self {
            mode,
            pidfd,
            pipe,
            pipe_is_polled: when != Return::AfterExec,
            closing_point: may_shorten.then(|| ClosingPoint::of(plan)).flatten(),
            clears_dumpable: precaution != Precaution::None,
            is_born_hidden,
            destination,
            namespaces: namespaces::for_clone(&plan.attr, mode)?,
            joined,
        })
    }

    /// The fallback for a kernel that refuses to share memory.
    pub(super) fn with_copied_memory(self, plan: &Plan<'_>) -> Self {
        Self {
            mode: copying_mode(plan),
            pipe: PipeNeed::Required,
            closing_point: None,
            ..self
        }
    }
}

fn choose_mode(
    plan: &Plan<'_>,
    when: Return,
    may_be_concurrent: bool,
    must_copy: bool,
) -> CloneMode {
    if plan.needs_fork() {
        return CloneMode::LibcFork;
    }
    if must_copy || plan.reports_in_memory() && !(sharing::survives_a_crash() && sharing::works()) {
        return copying_mode(plan);
    }
    match when {
        _ if plan.has_vfork_closure() => CloneMode::Vfork,
        Return::AfterExec if sharing::is_known_to_be_pretended() => CloneMode::Copy,
        Return::AfterExec => CloneMode::Vfork,
        // A concurrent child would crash an emulator. And a cgroup that runs out of memory spares a
        // vfork child only: any other it may kill, with all who share its memory.
        _ if may_be_concurrent && plan.attr.cgroup.is_none() && sharing::works() => {
            CloneMode::Concurrent
        }
        _ => CloneMode::Copy,
    }
}

fn copying_mode(plan: &Plan<'_>) -> CloneMode {
    // If a closure closes the pipe, only vfork can tell the exec. Emulators do not wait for it.
    if plan.has_vfork_closure() && sharing::works() {
        CloneMode::VforkCopy
    } else {
        CloneMode::Copy
    }
}
