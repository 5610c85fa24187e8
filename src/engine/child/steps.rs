//! The child's steps, in their order.

use core::convert::Infallible;
use core::sync::atomic::Ordering;

use rustix::fd::AsRawFd;

use super::descriptors::Descriptors;
use super::{cgroup, credentials, exec, guard, mounts, namespaces, signals};
use crate::engine::Plan;
use crate::engine::context::Setup;
use crate::engine::report::Mailbox;
use crate::error::During;
use crate::sys::{confinement, files, process, signal};
use crate::{Errno, Error, FileAction, Limit, Resource, Signal, SpawnAttr, Step};

pub(super) fn run(
    plan: &Plan<'_>,
    setup: &Setup<'_>,
    mailbox: &Mailbox,
    descriptors: &mut Descriptors,
) -> Result<Infallible, Error> {
    let attr = &plan.attr;
    // First, so that all else is done under the cgroup's rules, as it is with clone3.
    if let Some(directory) = attr.cgroup.filter(|_| !setup.by_clone3) {
        cgroup::enter(directory, setup.mode, descriptors)?;
    }

    if attr.namespaces.is_some() || attr.joins_namespaces() {
        namespaces::enter(attr, setup, descriptors)?;
    }

    // The handlers must be gone before the mask lets anything in. The mask comes early, so that a
    // child stuck in a later step can be interrupted.
    let mask = attr.mask_after(setup.caller_mask);
    signals::set_actions(attr, setup, mask).during(Step::Signals)?;
    signal::set_mask(mask).during(Step::Signals)?;

    join_session_and_group(attr, descriptors)?;
    if attr.subreaper {
        process::become_subreaper().during(Step::Subreaper)?;
    }

    use_old_privilege(attr)?;
    if let Some(sandbox) = plan.sandbox() {
        mounts::furnish(sandbox, attr, setup, descriptors.table())?;
    }
    credentials::change(attr, setup)?;
    // An id change clears this signal.
    if let Some(signal) = attr.parent_death_signal {
        die_with_parent(signal, setup, descriptors).during(Step::ParentDeathSignal)?;
    }
    if let Some(umask) = attr.umask {
        process::set_umask(umask).during(Step::Umask)?;
    }
    restrict(plan, descriptors)?;

    // Files and directories are reached with the new ids.
    arrange_files(plan, descriptors)?;
    // Only now, as we may have needed numbers above it. Lowering a limit takes no privilege.
    if let Some(limit) = attr.limit_on(Resource::Nofile) {
        process::set_limit(limit).during(Step::Limit)?;
    }

    // A closure may install a filter, so whatever takes a system call comes before it.
    exec::keep_script_open(descriptors).during(Step::Exec)?;
    let mut holds_lock = setup.mode.copies_memory() && descriptors.lock_pipe();
    if let Some(closures) = plan.pre_exec {
        descriptors.remember_pipe().during(Step::PreExec)?;
        // If a closure forks, the process that comes back here does not hold the lock.
        let mut is_original = None;
        if holds_lock {
            is_original = process::word_wiped_on_fork().ok();
        }
        if let Some(word) = is_original {
            word.store(1, Ordering::Relaxed);
        }
        (closures.run)().map_err(|code| Error::from_code(Step::PreExec, code))?;
        holds_lock = is_original.is_some_and(|word| word.load(Ordering::Relaxed) == 1);
    }
    // The filter is last, so that it need allow only exec, and what the program needs.
    if let Some(filter) = attr.seccomp {
        if attr.retry_if_busy.is_some() {
            descriptors.close_ahead_of_exec();
        }
        confinement::install_filter(filter).during(Step::Seccomp)?;
    }
    if holds_lock {
        mailbox.mark_executing();
    }
    Err(exec::exec(plan, mailbox, descriptors)).during(Step::Exec)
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

/// The restrictions that the file actions have to obey too. Those may also replace the ruleset's descriptor.
fn restrict(plan: &Plan<'_>, descriptors: &Descriptors) -> Result<(), Error> {
    let attr = &plan.attr;
    if attr.forgoes_new_privileges() {
        process::set_no_new_privs().during(Step::NoNewPrivs)?;
    }
    if plan.sandbox().is_some() {
        confinement::install_filter(&guard::FILTER).during(Step::Sandbox)?;
    }
    if let Some(ruleset) = attr.landlock {
        let ruleset = descriptors.source(ruleset.as_raw_fd());
        confinement::enforce_ruleset(ruleset.during(Step::Landlock)?).during(Step::Landlock)?;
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

#[cold]
fn die_with_parent(
    signal: Signal,
    setup: &Setup<'_>,
    descriptors: &mut Descriptors,
) -> Result<(), Errno> {
    const IN_OUTER_NAMESPACE: i32 = 0;
    process::set_parent_death_signal(signal)?;
    // The kernel sends nothing for a death that came before the request.
    if let Some(parent) = setup.parent_pidfd {
        // Process 1 cannot be killed by a signal of its own, so it gives up.
        if files::is_readable(descriptors.source(parent)?)? {
            return Err(Errno::SRCH);
        }
        return descriptors.apply(&FileAction::Close(parent));
    }
    match process::parent_id()? {
        current if current == setup.parent => Ok(()),
        // The parent could not tell that it needed a pidfd, and now we cannot tell whether it lives.
        IN_OUTER_NAMESPACE => Err(Errno::NOSYS),
        _ => signal::raise(signal),
    }
}
