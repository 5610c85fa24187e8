//! The other ways to clone, and the choice among them. A plain spawn is [`Mode::Vfork`], with a pipe.

mod closure;
mod emulator;
mod in_place;
mod partial_table;
mod pending;
mod reserve;

use linux_raw_sys::general::{CLONE_CHILD_CLEARTID, CLONE_VFORK, CLONE_VM};

pub(crate) use self::closure::stop_panics;
pub(super) use self::closure::{run_closures, save_errno};
pub(crate) use self::emulator::is_memory_shared;
pub(crate) use self::in_place::exec_in_place;
pub(super) use self::partial_table::{
    ClosingPoint, PartialFdTable, await_own_fd_table, own_fd_table, shorten_fd_table,
};
pub(crate) use self::pending::Pending;
pub(super) use self::reserve::MOST_MOVED;
pub(crate) use self::reserve::Reserve;
use super::frame::Setup;
use super::{PidfdNeed, Plan, SharedStatus};
use crate::confine::Confinement;
use crate::error::During;
use crate::sys::{process, signal, wait};
use crate::{Error, FileAction, SignalSet, Step};

/// How a process is made.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Mode {
    /// In the caller's memory, while the calling thread sleeps.
    #[default]
    Vfork,
    /// In the caller's memory, while the calling thread runs on.
    Concurrent,
    /// In a copy of the caller's memory.
    Copy,
    /// The same, while the calling thread sleeps.
    VforkCopy,
    /// In a copy that is made by libc's `fork`, which sets libc's own state right.
    LibcFork,
    /// Not at all: the caller itself runs the steps.
    InPlace,
}

impl Mode {
    pub(super) fn clone_flags(self) -> u32 {
        match self {
            Self::Vfork => CLONE_VM | CLONE_VFORK,
            Self::Concurrent => CLONE_VM | CLONE_CHILD_CLEARTID,
            Self::VforkCopy => CLONE_VFORK,
            Self::Copy | Self::LibcFork | Self::InPlace => 0,
        }
    }

    pub(super) fn takes_flags(self) -> bool {
        !matches!(self, Self::LibcFork | Self::InPlace)
    }

    pub(super) fn shares_memory(self) -> bool {
        matches!(self, Self::Vfork | Self::Concurrent)
    }

    pub(super) fn copies_memory(self) -> bool {
        !self.shares_memory() && self != Self::InPlace
    }

    pub(super) fn signals_to_block(self) -> SignalSet {
        match self {
            Self::LibcFork => SignalSet::full() - signal::OF_LIBC,
            _ => SignalSet::full(),
        }
    }
}

/// When the front wants the launch to return.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Return {
    #[default]
    AfterExec,
    /// As soon as there is a child. The front says how much it wants an error pipe to poll. One that
    /// collects output wants none, as it needs that descriptor for a pidfd.
    AtOnce(PipeNeed),
    /// Whichever of the two is faster, for a front that goes on to wait for the child's end. It polls no pipe.
    Either,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum PipeNeed {
    #[default]
    None,
    /// Memory carries the error if no descriptor is free.
    IfPossible,
    Required,
}

pub(super) fn choose<'a>(
    plan: &Plan<'a>,
    mut confinement: Confinement,
    mut when: Return,
    reserve: Option<&'a Reserve>,
) -> Result<Setup<'a>, Error> {
    let pidfd = choose_pidfd(plan.pidfd)?;
    if reserve.is_some() {
        emulator::probe_if_harmless();
    }
    let mut mode = choose_mode(plan, &confinement, when);
    confinement.share_out_namespaces(&plan.attr, mode.takes_flags(), mode.shares_memory())?;
    // Use the pipe and a whole table until one spawn has proved that CLONE_VM shares memory. qemu-user forks instead.
    let is_shared = mode.shares_memory() && emulator::is_ruled_out();
    let closing_point = match is_shared {
        true => ClosingPoint::of(plan, when, reserve.is_some()),
        false => None,
    };
    if when == Return::Either {
        // To be woken at exec, only to sleep again, costs two switches between processes. But a partial table needs one anyway.
        let is_plain =
            plan.pre_exec.is_none() && plan.enclosure.is_none() && plan.attr.cgroup.is_none();
        (mode, when) = match is_shared && is_plain && closing_point.is_none() {
            true => (Mode::Concurrent, Return::AtOnce(PipeNeed::None)),
            false => (mode, Return::AfterExec),
        };
    }
    let pipe_need = match when {
        _ if !mode.shares_memory() => PipeNeed::Required,
        Return::AtOnce(need) => need,
        _ if is_shared && (reserve.is_some() || plan.reports_in_memory()) => PipeNeed::None,
        _ => PipeNeed::IfPossible,
    };
    let may_touch_reserve = closing_point.is_some() || !plan.actions.is_empty();
    Ok(Setup {
        mode,
        when,
        pidfd,
        pipe_need,
        confinement,
        heeds_libc_signals: signal::heeds_those_of_libc(),
        reserve: reserve.filter(|reserve| may_touch_reserve && reserve.is_open()),
        closing_point,
        ..Setup::default()
    })
}

/// The fallback for a kernel that refuses to share memory.
pub(super) fn with_copied_memory<'a>(plan: &Plan<'_>, setup: Setup<'a>) -> Setup<'a> {
    Setup {
        mode: copying_mode(plan),
        pipe_need: PipeNeed::Required,
        closing_point: None,
        ..setup
    }
}

/// Whether the clone has returned only after the child's exec or exit, so that `status` is its last word.
pub(super) fn has_waited_in_clone(mode: Mode, status: &SharedStatus) -> bool {
    if mode == Mode::Vfork && status.is_marked() {
        emulator::rule_out();
    }
    // No mark means an emulator, or a child that was killed before its first instruction.
    mode == Mode::VforkCopy || mode == Mode::Vfork && is_memory_shared() == Ok(true)
}

fn choose_pidfd(need: PidfdNeed) -> Result<PidfdNeed, Error> {
    match need {
        PidfdNeed::Required => wait::check_for_pidfds().during(Step::Pidfd)?,
        PidfdNeed::IfPossible if wait::check_for_pidfds().is_ok() => {}
        _ => return Ok(PidfdNeed::None),
    }
    Ok(need)
}

fn choose_mode(plan: &Plan<'_>, confinement: &Confinement, when: Return) -> Mode {
    let is_shared = || is_memory_shared() == Ok(true);
    // Before Linux 5.16, a signal that dumps core killed every process in the memory, whatever the limit on core files.
    let survives_a_crash = || process::kernel_version().is_ok_and(|version| version >= (5, 16));
    let opens_a_file = |action: &FileAction<'_>| action.path().is_some();
    if plan.needs_fork() {
        Mode::LibcFork
    } else if confinement.is_among_strangers
        && (!plan.has_vfork_closure() || plan.actions.iter().any(opens_a_file))
    {
        // The caller is not dumpable until the clone returns, so that must not wait for the child. Only a closure
        // needs it to, and even that yields to an action which can block for good, as opening a FIFO does.
        Mode::Copy
    } else if confinement.needs_copy
        || plan.reports_in_memory() && !(survives_a_crash() && is_shared())
    {
        copying_mode(plan)
    } else if plan.has_vfork_closure() {
        Mode::Vfork
    } else if !matches!(when, Return::AtOnce(_)) {
        match emulator::is_detected() {
            true => Mode::Copy,
            false => Mode::Vfork,
        }
    } else if plan.attr.cgroup.is_none() && is_shared() {
        Mode::Concurrent
    } else {
        // A concurrent child would crash an emulator. And a cgroup that runs out of memory spares a
        // vfork child only: any other it may kill, with all who share its memory.
        Mode::Copy
    }
}

fn copying_mode(plan: &Plan<'_>) -> Mode {
    // If a closure closes the pipe, only vfork can tell the exec. Emulators do not wait for it.
    match plan.has_vfork_closure() && is_memory_shared() == Ok(true) {
        true => Mode::VforkCopy,
        false => Mode::Copy,
    }
}
