//! A child that may not have reached its program, and the memory that it runs in until then.

#![allow(unsafe_code)]

use core::mem::{self, ManuallyDrop};
use core::panic::{RefUnwindSafe, UnwindSafe};
use core::time::Duration;
use std::boxed::Box;
use std::sync::Arc;
use std::time::Instant;
use std::vec::Vec;

use super::events::{Backoff, Direction, Events, Source, has_passed};
use super::handle::Handle;
use super::parent::Parent;
use super::reaper::Task;
use crate::engine::{self, Pending, Plan, Return};
use crate::process::command::prepare::{Inputs, Pipes, Streams};
use crate::process::command::reserve;
use crate::process::command::settings::Shared;
use crate::process::{Command, SpawnError};

/// It may be dropped at any time, and forgetting it only leaks.
pub(crate) struct Startup {
    memory: ManuallyDrop<Box<Memory>>,
    /// Set once the pipe has been seen ready. It stays so, and can tell no more.
    backoff: Option<Backoff>,
}

/// This must not be dropped while the child is in it.
struct Memory {
    pending: Pending<Source>,
    inputs: Inputs,
    // Unlike a `Box`, an `Arc` may move while others point into it.
    _plan: Arc<Plan<'static>>,
    _options: Vec<Shared>,
}

// SAFETY: the pointers lead to the frame and to what the other fields own, none of which belongs to
// a thread. Those in the plan are never followed on this side.
unsafe impl Send for Memory {}
// SAFETY: a shared reference only reads.
unsafe impl Sync for Memory {}
impl UnwindSafe for Memory {}
impl RefUnwindSafe for Memory {}

impl Command {
    /// Makes the child, and does not wait for it.
    pub(crate) fn begin(
        &mut self,
        streams: Streams,
        when: Return,
    ) -> Result<(Handle, Startup, Pipes), SpawnError> {
        let prepared = self.prepare(streams)?;
        let (options, parent) = (self.settings.share(), Parent::for_command(self));
        let reserve = reserve::of_this_process();
        let (mut pending, plan) = self.with_plan(&prepared.inputs, |plan| {
            // SAFETY: the plan borrows memory from `inputs` and `options`, which nothing can change.
            // They join the child below, with nothing in between that could unwind. As `Memory` says,
            // none of it belongs to a thread, and the closures are `Send`.
            unsafe {
                #[allow(clippy::arc_with_non_send_sync)]
                let plan = Arc::new(mem::transmute::<Plan<'_>, Plan<'static>>(plan));
                Ok((
                    parent.create(|| engine::start(&plan, when, reserve), Pending::pid)?,
                    plan,
                ))
            }
        })?;
        let (pid, pidfd) = (pending.pid(), pending.take_pidfd());
        let startup = Startup {
            memory: ManuallyDrop::new(Box::new(Memory {
                pending: pending.map_pipe(Arc::new),
                inputs: prepared.inputs,
                _plan: plan,
                _options: options,
            })),
            backoff: None,
        };
        Ok((
            Handle::new(pid, pidfd, self.create_pidfd),
            startup,
            prepared.pipes,
        ))
    }
}

impl Startup {
    /// Whether the child has reached its program, if that is known yet.
    pub(crate) fn outcome(&mut self) -> Option<Result<(), SpawnError>> {
        let outcome = self.memory.pending.poll()?;
        Some(outcome.map_err(|error| self.memory.inputs.explain(error)))
    }

    /// Like [`outcome`](Self::outcome), and asks to be polled again.
    pub(crate) fn poll(&mut self, events: &mut dyn Events) -> Option<Result<(), SpawnError>> {
        if let Some(outcome) = self.outcome() {
            return Some(outcome);
        }
        let is_silent = |pipe| !events.is_ready(pipe, Direction::Read);
        if self.backoff.is_none() && self.pipe().is_some_and(is_silent) {
            // Another thread's fork may keep it so.
            events.poll_within(Backoff::PROMPT);
            return None;
        }
        self.outcome().or_else(|| {
            events.poll_within(self.backoff.get_or_insert_default().next());
            None
        })
    }

    pub(crate) fn wait(&mut self) -> Result<(), crate::Error> {
        self.memory.pending.wait()
    }

    /// Blocks for the outcome, but not much beyond `deadline`.
    pub(crate) fn wait_until(
        &mut self,
        deadline: Option<Instant>,
    ) -> Option<Result<(), SpawnError>> {
        loop {
            match self.outcome() {
                None if !has_passed(deadline) => self.memory.pending.sleep(),
                outcome => return outcome,
            }
        }
    }

    pub(crate) fn pipe(&self) -> Option<&Source> {
        self.memory.pending.pipe()
    }

    /// Frees the pipe's descriptor, if the outcome can be had without it.
    pub(crate) fn spare_pipe(&mut self) {
        self.memory.pending.spare_pipe();
    }

    /// Frees it in any case. The outcome may then be unknown until the child has ended.
    #[cfg(feature = "tokio")]
    pub(crate) fn close_pipe(&mut self) {
        self.memory.pending.close_pipe();
    }

    pub(crate) fn is_in_memory(&self) -> bool {
        self.memory.pending.is_in_memory()
    }
}

impl Drop for Startup {
    fn drop(&mut self) {
        self.spare_pipe();
        // SAFETY: the field is not used again. The task keeps it for as long as it must be kept.
        let memory = unsafe { ManuallyDrop::take(&mut self.memory) };
        if memory.pending.is_in_memory() {
            let mut backoff = Backoff::up_to(Duration::from_secs(1));
            let mut memory = ManuallyDrop::new(Some(memory));
            let free = move || match memory.take_if(|it| !it.pending.is_in_memory()) {
                Some(_) => None,
                None => Some(backoff.next()),
            };
            Task::after(Duration::ZERO, free).submit();
        }
    }
}
