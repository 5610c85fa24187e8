//! The one way from a command to a child.

#![allow(unsafe_code)]

use core::mem;
use std::sync::{Arc, OnceLock};

use super::parent::create;
use super::process::Process;
use super::startup::Startup;
use crate::command::{Pipes, SpawnError, Spec, Streams, Unset};
use crate::engine::{Plan, Reserve, Return, start, start_concurrent};

/// The descriptors that the process has reserved for all its commands.
pub(crate) static RESERVE: OnceLock<Reserve> = OnceLock::new();

/// Makes the child. Unless this returns `AfterExec`, the process tells later whether it reached its program.
pub(crate) fn launch(
    spec: &mut Spec,
    streams: Streams,
    when: Return,
    reserve: Option<&Reserve>,
) -> Result<(Process, Pipes), SpawnError> {
    let prepared = spec.prepare(streams)?;
    let (inputs, own_thread) = (prepared.inputs, spec.process_death_signal.is_some());
    let mut lent_plan = None;
    let created = match when {
        // Closures belong to the command, so a plan that has them is never lent beyond this call.
        Return::AtOnce(pipe) if spec.closures.is_empty() => {
            // SAFETY: the plan borrows memory from `inputs` alone, which nothing can change. Both join the
            // child's `Startup` below, with nothing in between that could unwind. None of it belongs to a thread.
            unsafe {
                let plan = mem::transmute::<Plan<'_>, Plan<'static>>(spec.plan(&inputs));
                #[allow(clippy::arc_with_non_send_sync)]
                let plan = &*lent_plan.insert(Arc::new(plan));
                create(own_thread, || start_concurrent(plan, pipe, RESERVE.get()))
            }
        }
        _ => spec.with_plan(&inputs, |mut plan| {
            // A caller that gets its thread back must find the child holding nothing else.
            plan.may_close_at_exec = when == Return::AfterExec
                && matches!(streams.unset, Unset::Unread | Unset::Captured);
            // SAFETY: the plan borrows plain data and closures that are `Send`.
            unsafe { create(own_thread, || start(&plan, when, reserve.or(RESERVE.get()))) }
        }),
    };
    let (child, mut pending) = created.map_err(|error| inputs.explain(error))?;
    if when == Return::AfterExec {
        // The outcome is kept. A pipe that nobody will watch need not move to the heap.
        let _ = pending.wait();
        pending.spare_pipe(false);
    }
    let keeper = pending.keeper();
    let startup = Startup::new(pending, lent_plan, inputs);
    let mut process = Process::new(child, spec.create_pidfd, Some(startup));
    process.termination = spec.termination;
    if let Some(keeper) = keeper {
        process.set_keeper(keeper);
    }
    if when == Return::AfterExec {
        process.await_exec(None).transpose()?;
    }
    Ok((process, prepared.pipes))
}
