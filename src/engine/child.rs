//! The child's side of a spawn, from its first instruction to exec.
//!
//! It may be running in the caller's memory, beside the caller's threads, with the calling thread's thread-local storage. So
//! nothing that it calls may allocate, lock, panic, touch thread-local storage, or enter the kernel other than through
//! [`crate::sys`], and its use of stack must not grow with its input. `checks/no-panic` and a test of the stack hold it to that.

#![allow(unsafe_code)]

use core::convert::Infallible;
use core::ffi::c_void;

use rustix::fd::AsRawFd;

use super::actions::Descriptors;
use super::frame::{Context, Setup};
use super::modes::{self, Mode};
use super::{Plan, exec, report};
use crate::confine::ChildFds;
use crate::error::During;
use crate::sys::process::{self, NEVER_RAN};
use crate::sys::signal::{self, Disposition};
use crate::sys::{confinement, files};
use crate::{Errno, Error, FileAction, Limit, Resource, Signal, SignalSet, SpawnAttr, Step};

/// # Safety
///
/// The calling process is a new child, made as the [`Context`] at `context` says, with its signals
/// blocked. The context stays valid until the child has executed a program or ended.
#[cfg_attr(rawspawn_export_child, unsafe(export_name = "rawspawn_child"))]
pub(super) unsafe extern "C" fn entry(context: *const c_void) -> ! {
    // SAFETY: the caller's promise.
    let context = unsafe { &*context.cast::<Context<'_>>() };
    context.status.mark_running();
    // SAFETY: nothing else runs in this process.
    match unsafe { modes::own_fd_table(context) } {
        Ok(table) => {
            let mut descriptors = Descriptors::new(table, context);
            let Err(error) = run(context, &mut descriptors);
            report::send(error, context, &descriptors);
        }
        Err(errno) => context
            .status
            .mark_failed(Error::new(Step::CloseFrom, errno)),
    }
    process::exit(NEVER_RAN)
}

/// The child's steps, in their order.
pub(super) fn run(
    context: &Context<'_>,
    descriptors: &mut Descriptors,
) -> Result<Infallible, Error> {
    let Context { plan, setup, .. } = context;
    let attr = &plan.attr;
    // The cgroup and the namespaces come first, so that all else is done inside them, as it is when the clone makes them.
    setup.confinement.enter(attr, descriptors)?;

    // The handlers must be gone before the mask lets anything in. The mask comes early, so that a
    // child stuck in a later step can be interrupted.
    let mask = attr.mask_after(setup.caller_mask);
    set_signal_actions(attr, setup, mask).during(Step::Signals)?;
    signal::set_mask(mask).during(Step::Signals)?;

    join_session_and_group(attr, descriptors)?;
    if attr.subreaper {
        process::become_subreaper().during(Step::Subreaper)?;
    }
    if let Some(enclosure) = plan.enclosure {
        enclosure.set_up(attr, &setup.confinement, descriptors.table())?;
    }
    use_old_privilege(attr)?;
    if let Some(umask) = attr.umask {
        process::set_umask(umask).during(Step::Umask)?;
    }

    // Files and directories are reached with the new ids, and under the new restrictions.
    setup.confinement.restrict(attr, descriptors)?;
    arrange_files(plan, descriptors)?;
    if let Some(enclosure) = plan.enclosure {
        enclosure.seal(plan)?;
    }
    // Only now, as we may have needed numbers above it. Lowering a limit takes no privilege.
    if let Some(limit) = attr.limit_on(Resource::Nofile) {
        process::set_limit(limit).during(Step::Limit)?;
    }

    // A closure may install a filter, so whatever takes a system call comes before it.
    exec::keep_script_open(descriptors).during(Step::Exec)?;
    let mut holds_lock = setup.mode.copies_memory() && descriptors.lock_pipe();
    if let Some(closures) = plan.pre_exec {
        modes::run_closures(closures, descriptors, &mut holds_lock)?;
    }
    // The filter is last, so that it need allow only exec, and what the program needs.
    if let Some(filter) = attr.seccomp {
        if attr.retry_if_busy.is_some() {
            descriptors.close_ahead_of_exec();
        }
        confinement::install_filter(filter).during(Step::Seccomp)?;
    }
    if holds_lock {
        context.status.mark_executing();
    }
    Err(exec::exec(plan, context.status, descriptors)).during(Step::Exec)
}

/// Gives each signal the action that it is to have under `mask`, until exec.
fn set_signal_actions(
    attr: &SpawnAttr<'_>,
    setup: &Setup<'_>,
    mask: SignalSet,
) -> Result<(), Errno> {
    const FIXED: SignalSet = SignalSet::empty().with(Signal::KILL).with(Signal::STOP);
    const TERMINAL_STOPS: SignalSet = SignalSet::empty()
        .with(Signal::TSTP)
        .with(Signal::TTIN)
        .with(Signal::TTOU);
    // glibc's `posix_spawn` leaves libc's own signals ignored, so the caller may well have
    // inherited them so. No program asks for that.
    let ignored = attr.ignored_signals.unwrap_or_default() - SignalSet::LIBC_INTERNAL;
    let mut default = (attr.default_signals.unwrap_or_default() | attr.death_signals()) - ignored;
    if !setup.heeds_libc_signals {
        default = default | SignalSet::LIBC_INTERNAL;
    }
    signal::set_each(ignored - FIXED, None, Disposition::Ignored)?;
    if setup.mode == Mode::InPlace {
        // The handlers are the running program's. It needs them until exec, and after a failure.
        let only_if = Some(Disposition::Ignored);
        return signal::set_each(default - FIXED, only_if, Disposition::Default);
    }
    signal::set_each(default - FIXED, None, Disposition::Default)?;
    if !setup.by_clone3 {
        let others = SignalSet::full() - default - ignored - FIXED;
        signal::set_each(others, Some(Disposition::Caught), Disposition::Default)?;
    }

    // A child stopped here would leave the caller waiting for it, where it cannot continue it and,
    // in vfork, cannot even stop. A handler prevents that, and exec turns it back into the default.
    for stop in (TERMINAL_STOPS - mask - ignored).numbers() {
        if signal::set_disposition(stop, Disposition::Caught)? == Disposition::Ignored {
            signal::set_disposition(stop, Disposition::Ignored)?;
        }
    }
    Ok(())
}

fn join_session_and_group(attr: &SpawnAttr<'_>, descriptors: &Descriptors) -> Result<(), Error> {
    if attr.starts_session() {
        process::setsid().during(Step::Session)?;
    }
    if let Some(pgid) = attr.group_to_join() {
        process::setpgid(0, pgid).during(Step::ProcessGroup)?;
    }
    if let Some(terminal) = attr.controlling_terminal {
        let terminal = descriptors.source(terminal.as_raw_fd());
        files::acquire_terminal(terminal.during(Step::ControllingTerminal)?)
            .during(Step::ControllingTerminal)?;
    }
    Ok(())
}

/// The steps that may need a privilege which the id change takes away.
fn use_old_privilege(attr: &SpawnAttr<'_>) -> Result<(), Error> {
    // Limits lead, as they bound the priority and the nice value.
    let limits = attr.rlimits.unwrap_or_default().iter();
    for limit in limits.filter_map(|limit| attr.limit_on(limit.resource)) {
        match limit.resource {
            Resource::Nofile => raise_limit(limit),
            _ => process::set_limit(limit),
        }
        .during(Step::Limit)?;
    }
    if let Some((policy, priority)) = attr.scheduling() {
        process::set_scheduler(policy, priority).during(Step::Scheduler)?;
    }
    if let Some(nice) = attr.nice {
        process::set_nice(nice).during(Step::Nice)?;
    }
    if let Some(cpus) = attr.cpu_affinity {
        process::set_affinity(cpus).during(Step::Affinity)?;
    }
    if let Some(root) = attr.chroot {
        process::chroot(root).during(Step::Chroot)?;
        // The old working directory would be a way out.
        process::chdir(c"/").during(Step::Chroot)?;
    }
    Ok(())
}

/// Applies as much of `limit` as lowers nothing.
#[cold]
fn raise_limit(limit: &Limit) -> Result<(), Errno> {
    if limit.soft > limit.hard {
        return Err(Errno::INVAL);
    }
    let current = process::limit(limit.resource)?;
    process::set_limit(&Limit {
        soft: current.soft.max(limit.soft),
        hard: current.hard.max(limit.hard),
        ..current
    })
}

fn arrange_files(plan: &Plan<'_>, descriptors: &mut Descriptors) -> Result<(), Error> {
    // First, while the number still means the caller's descriptor.
    if let Some(terminal) = plan.attr.foreground {
        let action = FileAction::Tcsetpgrp(terminal.as_raw_fd());
        descriptors.apply(&action).during(Step::Tcsetpgrp)?;
    }
    // `enumerate` has an overflow check, which the optimiser does not always remove.
    for (index, action) in (0..usize::MAX).zip(plan.actions) {
        let done = descriptors.apply(action).during(action.step());
        done.map_err(|error| error.in_action(index))?;
    }
    if let Some(kept) = plan.keep_only {
        let closed = descriptors.keep_only(kept, plan.closes_at_exec());
        closed.during(Step::CloseFrom)?;
    }
    if let Some(directory) = plan.directory {
        process::chdir(directory).during(Step::Chdir)?;
    }
    Ok(())
}
