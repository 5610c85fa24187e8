//! Deciding how to clone.

use super::context::CloneMode;
use super::dumpable::Precaution;
use super::short_table::ClosingPoint;
use super::{PidfdNeed, Plan, sharing};
use crate::error::During;
use crate::sys::wait;
use crate::{Error, Step};

/// When the front wants the launch to return.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Return {
    AfterExec,
    /// As soon as there is a child.
    AtOnce,
    /// The same, and the front cannot do without an error pipe to poll.
    AtOnceWithPipe,
}

/// How one child is made.
#[derive(Clone, Copy)]
pub(super) struct Method<'a> {
    pub(super) mode: CloneMode,
    pub(super) pidfd: PidfdNeed,
    pub(super) pipe: PipeNeed,
    /// Set if the child is to have a short table.
    pub(super) closing_point: Option<ClosingPoint<'a>>,
    pub(super) clears_dumpable: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum PipeNeed {
    None,
    /// Memory carries the error if no descriptor is free.
    IfPossible,
    Required,
}

impl<'a> Method<'a> {
    pub(super) fn choose(plan: &Plan<'a>, when: Return, has_reserve: bool) -> Result<Self, Error> {
        let pidfd = match plan.pidfd {
            PidfdNeed::Required => wait::check_for_pidfds()
                .during(Step::Pidfd)
                .map(|()| plan.pidfd)?,
            PidfdNeed::IfPossible if wait::check_for_pidfds().is_ok() => plan.pidfd,
            _ => PidfdNeed::None,
        };
        if has_reserve {
            sharing::find_out_if_safe();
        }
        let precaution = Precaution::for_child(&plan.attr);
        let mode = choose_mode(plan, when, precaution);
        // Emulators do not survive a shared table, and there only the end of a new pipe tells the
        // outcome. Until we know where we are, a spawn takes no short cut, and so shows it.
        let takes_short_cuts = mode == CloneMode::Vfork && sharing::is_known_to_work();
        Ok(Self {
            mode,
            pidfd,
            pipe: if takes_short_cuts && has_reserve {
                PipeNeed::None
            } else if mode.shares_memory() && when != Return::AtOnceWithPipe {
                PipeNeed::IfPossible
            } else {
                PipeNeed::Required
            },
            closing_point: takes_short_cuts.then(|| ClosingPoint::of(plan)).flatten(),
            clears_dumpable: precaution == Precaution::ClearMark,
        })
    }

    /// The fallback for a kernel that refuses to share memory.
    pub(super) fn with_copied_memory(self) -> Self {
        Self {
            mode: CloneMode::Copy,
            pipe: PipeNeed::Required,
            closing_point: None,
            ..self
        }
    }
}

fn choose_mode(plan: &Plan<'_>, when: Return, precaution: Precaution) -> CloneMode {
    if plan.pre_exec.is_some() {
        return CloneMode::LibcFork;
    }
    match when {
        _ if precaution == Precaution::CopyMemory => CloneMode::Copy,
        Return::AfterExec if sharing::is_known_to_be_pretended() => CloneMode::Copy,
        Return::AfterExec => CloneMode::Vfork,
        // A concurrent child would crash an emulator. And a cgroup that runs out of memory spares a
        // vfork child only: any other it may kill, with all who share its memory.
        _ if plan.attr.cgroup.is_none() && sharing::works() => CloneMode::Concurrent,
        _ => CloneMode::Copy,
    }
}
