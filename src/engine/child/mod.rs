//! The child, from its first instruction to exec.
//!
//! It may be running in the caller's memory, beside the caller's threads, with the calling
//! thread's thread-local storage. So nothing under this module may allocate, lock, panic, touch
//! thread-local storage, or call anything but [`crate::sys`] and pure functions, and its use of
//! stack must not grow with its input. `checks/no-panic` and the test in `stack` hold it to that.

#![allow(unsafe_code)]

mod descriptors;
mod exec;
mod signals;
#[cfg(test)]
mod stack;
mod sweep;

use core::convert::Infallible;
use core::ffi::c_void;
use core::sync::atomic::Ordering;

use self::descriptors::Descriptors;
use super::frame::{Birth, Context, Way};
use super::{Groups, Limit, ParentDeath, Plan, report};
use crate::error::During;
use crate::sys::files::{self, OwnTable};
use crate::sys::{process, signal};
use crate::{Errno, Error, SignalSet, Step};

/// The standard's status for a child that never reached its program.
const FAILED: i32 = 127;

/// # Safety
///
/// The calling process is a new child, made as the [`Context`] at `context` says, with its signals
/// blocked. The context stays valid until the child has executed a program or ended.
#[cfg_attr(rawspawn_export_child, unsafe(export_name = "rawspawn_child"))]
pub(super) unsafe extern "C" fn entry(context: *const c_void) -> ! {
    // SAFETY: the caller's promise.
    let Context {
        plan,
        birth,
        mailbox,
    } = unsafe { &*context.cast::<Context<'_>>() };
    mailbox.mark_running();

    // SAFETY: the table is a copy, or becomes one here, and nothing else runs in this process.
    let table = unsafe {
        match birth.short_table_end {
            Some(end) => OwnTable::unshare_below(end),
            None => Ok(OwnTable::assume()),
        }
    };
    let (error, pipe) = match table {
        Ok(table) => {
            // A pidfd is made in the caller's table, so a child that shared it has one too.
            let pidfd = birth
                .short_table_end
                .map(|_| mailbox.pidfd.load(Ordering::Relaxed));
            let mut descriptors = Descriptors::new(table, plan, birth, pidfd);
            let Err(error) = run(plan, birth, &mut descriptors);
            (error, descriptors.pipe())
        }
        Err(errno) => (Error::new(Step::CloseFrom, errno), birth.pipe),
    };

    // With no reader left, SIGPIPE would take the place of our exit status.
    let _ = signal::set_mask(SignalSet::full());
    let is_parents = |owner| process::parent_id() == Ok(owner);
    mailbox.report(
        error,
        pipe.filter(|_| birth.pipe_owner.is_none_or(is_parents)),
    );
    process::exit(FAILED)
}

/// # Safety
///
/// The caller answers for the descriptors that the actions replace or close.
pub(super) unsafe fn run_in_place(plan: &Plan<'_>, birth: &Birth) -> Error {
    // SAFETY: the caller's promise.
    let table = unsafe { OwnTable::assume() };
    let Err(error) = run(plan, birth, &mut Descriptors::new(table, plan, birth, None));
    error
}

/// The steps, in their order.
fn run(plan: &Plan<'_>, birth: &Birth, descriptors: &mut Descriptors) -> Result<Infallible, Error> {
    // First, so that all else is done under the cgroup's rules, as it is with clone3.
    if let Some(cgroup) = plan.cgroup.filter(|_| !birth.by_clone3) {
        descriptors.enter_cgroup(cgroup).during(Step::Cgroup)?;
    }

    // The handlers must be gone before the mask lets anything in. The mask comes early, so that a
    // child stuck in a later step can be interrupted.
    let mask = plan.signal_mask.unwrap_or(birth.caller_mask);
    signals::set_actions(plan, birth, mask).during(Step::Signals)?;
    signal::set_mask(mask).during(Step::Signals)?;

    if plan.setsid {
        process::setsid().during(Step::Session)?;
    }
    if let Some(pgid) = plan.process_group {
        process::setpgid(0, pgid).during(Step::ProcessGroup)?;
    }
    if let Some(terminal) = plan.controlling_terminal {
        let terminal = descriptors.source(terminal);
        terminal
            .and_then(files::acquire_terminal)
            .during(Step::ControllingTerminal)?;
    }

    use_old_privilege(plan)?;
    change_ids(plan, birth)?;
    // An id change clears this signal.
    if let Some(parent_death) = plan.parent_death {
        die_with_parent(parent_death).during(Step::ParentDeathSignal)?;
    }
    if let Some(umask) = plan.umask {
        process::set_umask(umask).during(Step::Umask)?;
    }
    if plan.no_new_privs {
        process::set_no_new_privs().during(Step::NoNewPrivs)?;
    }

    // Files and directories are reached with the new ids.
    for (index, action) in plan.actions.iter().enumerate() {
        let done = descriptors.apply(action).during(action.step());
        done.map_err(|error| error.in_action(index))?;
    }
    if let Some(spare) = plan.spare {
        descriptors
            .table()
            .set_cloexec(spare, true)
            .during(Step::Close)?;
        for limit in plan.limits.iter().filter(|it| it.excludes(spare)) {
            set_limit(*limit)?;
        }
    }
    if let Some(kept) = plan.keep_only {
        // Code that may yet run in this process still owns its descriptors.
        let only_mark = plan.pre_exec.is_some() || birth.way == Way::InPlace;
        descriptors
            .keep_only(kept, only_mark)
            .during(Step::CloseFrom)?;
    }
    if let Some(directory) = plan.directory {
        process::chdir(directory).during(Step::Chdir)?;
    }

    // The one exception to this module's rules. Such a child has a memory of its own.
    if let Some(pre_exec) = plan.pre_exec {
        let ran = descriptors.lend(pre_exec.run).during(Step::PreExec)?;
        ran.map_err(|code| Error::from_code(Step::PreExec, code))?;
    }
    if let Some(pipe) = descriptors.pipe().filter(|_| birth.way == Way::Copy) {
        report::announce_exec(pipe).during(Step::Signals)?;
    }
    Err(Error::new(Step::Exec, exec::exec(plan, descriptors)))
}

/// The steps that may need a privilege which the id change takes away.
fn use_old_privilege(plan: &Plan<'_>) -> Result<(), Error> {
    // Limits lead, as they bound the priority and the nice value.
    for limit in plan.limits {
        // Until the spare has served. Lowering a limit then takes no privilege.
        set_limit(plan.spare.map_or(*limit, |spare| limit.admitting(spare)))?;
    }
    if let Some(priority) = plan.priority {
        process::set_scheduler(plan.policy, priority).during(Step::Scheduler)?;
    }
    if let Some(nice) = plan.nice {
        process::set_nice(nice).during(Step::Nice)?;
    }
    if let Some(mask) = plan.affinity {
        process::set_affinity(mask).during(Step::Affinity)?;
    }
    if let Some(root) = plan.root {
        process::chroot(root).during(Step::Chroot)?;
        // The old working directory would be a way out.
        process::chdir(c"/").during(Step::Chroot)?;
    }
    Ok(())
}

fn set_limit(limit: Limit) -> Result<(), Error> {
    process::set_limit(limit.resource, limit.soft, limit.hard).during(Step::Limit)
}

/// The user comes last, since the others need the old one's privilege.
fn change_ids(plan: &Plan<'_>, birth: &Birth) -> Result<(), Error> {
    match plan.ids.groups {
        Groups::Keep => Ok(()),
        Groups::Set(groups) => process::set_groups(groups),
        Groups::DropIfPermitted => match process::set_groups(&[]) {
            Err(Errno::PERM) => Ok(()),
            dropped => dropped,
        },
    }
    .during(Step::Groups)?;
    let gid = plan
        .ids
        .gid
        .map_or(Ok(()), process::set_gid)
        .during(Step::Gid);
    let both = gid.and_then(|()| {
        plan.ids
            .uid
            .map_or(Ok(()), process::set_uid)
            .during(Step::Uid)
    });
    // Even after a failure: the group alone may have changed the mark.
    if birth.restore_non_dumpable {
        process::set_not_dumpable().during(Step::Uid)?;
    }
    both
}

fn die_with_parent(ParentDeath { signal, parent }: ParentDeath) -> Result<(), Errno> {
    const IN_OUTER_NAMESPACE: i32 = 0;
    process::set_parent_death_signal(signal)?;
    // The kernel sends nothing for a death that came before the request.
    match process::parent_id()? {
        IN_OUTER_NAMESPACE => Ok(()),
        current if current == parent => Ok(()),
        _ => signal::raise(signal),
    }
}
