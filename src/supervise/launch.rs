//! The one way from a command to a child.

#![allow(unsafe_code)]

use std::sync::OnceLock;

use super::parent::create;
use super::process::{Init, Process};
use super::startup::Startup;
use crate::command::{Pipes, SpawnError, Spec, Streams, Unset};
use crate::engine::{Reserve, Return, start};
use crate::runtime::events::block_on;

/// The descriptors that the process has reserved for all its commands.
pub(crate) static RESERVE: OnceLock<Reserve> = OnceLock::new();

/// Makes the child. Unless this returns `AfterExec`, the process tells later whether it reached its program.
pub(crate) fn launch(
    spec: &mut Spec,
    streams: Streams<'_>,
    when: Return,
    reserve: Option<&Reserve>,
) -> Result<(Process, Pipes), SpawnError> {
    let prepared = spec.prepare(streams)?;
    let (inputs, own_thread) = (prepared.inputs, spec.process_death_signal.is_some());
    let is_awaited = when == Return::AfterExec;
    let reserve = reserve.filter(|_| is_awaited).or(RESERVE.get());
    let take_init = || inputs.take_init().map(Init::new);
    let created = spec.with_plan(&inputs, streams.terminal, |mut plan| {
        // A caller that gets its thread back must find the child holding nothing else.
        plan.may_close_at_exec = !matches!(when, Return::AtOnce(_))
            && matches!(streams.unset, Unset::Unread | Unset::Captured);
        let attempt = || {
            // SAFETY: the plan borrows closures, and else only memory from `inputs`, which nothing can change. If the child is
            // not awaited, its reserve is static, and `inputs` join its `Startup` below, with nothing in between that could unwind.
            let started = unsafe { start(&plan, when, reserve) };
            if let Some(init) = started.is_err().then(take_init).flatten() {
                block_on(|events| init.poll(events).then_some(()));
            }
            started
        };
        // SAFETY: the closures are `Send`, and the rest is plain data.
        unsafe { create(own_thread, attempt) }
    });
    let (child, pending) = created.map_err(|error| inputs.explain(error))?;
    let init = take_init();
    let has_started = is_awaited || when == Return::Either && pending.has_outcome();
    let startup = (!has_started).then(|| Startup::new(pending, inputs));
    let mut process = Process::new(child, startup, init);
    process.termination = spec.termination;
    process.pidfd_is_wanted = spec.create_pidfd.into();
    Ok((process, prepared.pipes))
}
