//! The outcome of a child's way to its program, and the memory that it runs in until then.

#![allow(unsafe_code)]

use core::mem::ManuallyDrop;
use core::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::time::Instant;

use crate::OwnedFd;
use crate::command::{Inputs, SpawnError};
use crate::engine::Pending;
use crate::runtime::events::{Backoff, Direction, Events, Source, has_passed};

/// If it is dropped while the child is in its memory, that memory is leaked.
pub(crate) struct Startup {
    /// What the child uses of these two lies on the heap or in the frame, so they may move.
    pending: ManuallyDrop<Pending>,
    inputs: ManuallyDrop<Inputs>,
    /// The pipe, once a driver has watched it. Most are never watched, and need not move to the heap.
    shared_pipe: Option<Source>,
    /// Set once the pipe has been seen ready. It stays so, and can tell no more.
    backoff: Option<Backoff>,
}

impl UnwindSafe for Startup {}
impl RefUnwindSafe for Startup {}

impl Startup {
    pub(super) fn new(pending: Pending, inputs: Inputs) -> Self {
        Self {
            pending: ManuallyDrop::new(pending),
            inputs: ManuallyDrop::new(inputs),
            shared_pipe: None,
            backoff: None,
        }
    }

    /// Whether the child has reached its program, if that is known yet.
    pub(super) fn outcome(&mut self) -> Option<Result<(), SpawnError>> {
        let outcome = self.pending.poll(self.shared_pipe.as_deref())?;
        Some(outcome.map_err(|error| self.inputs.explain(error)))
    }

    /// Like [`outcome`](Self::outcome), and asks to be polled again.
    pub(super) fn poll(&mut self, events: &mut dyn Events) -> Option<Result<(), SpawnError>> {
        if let Some(outcome) = self.outcome() {
            return Some(outcome);
        }
        if let Some(pipe) = self.pending.take_pipe() {
            self.shared_pipe = Some(Arc::new(pipe));
        }
        if let (None, Some(pipe)) = (&self.backoff, &self.shared_pipe) {
            if !events.is_ready(pipe, Direction::Read) {
                // Another thread's fork may keep it silent.
                events.poll_within(Backoff::PROMPT);
                return None;
            }
        }
        let outcome = self.outcome();
        if outcome.is_none() {
            events.poll_within(self.backoff.get_or_insert_default().next());
        }
        outcome
    }

    /// Blocks for the outcome, but not much beyond `deadline`.
    pub(crate) fn wait_until(
        &mut self,
        deadline: Option<Instant>,
    ) -> Option<Result<(), SpawnError>> {
        loop {
            match self.outcome() {
                None if !has_passed(deadline) => self.pending.sleep(self.shared_pipe.as_deref()),
                outcome => return outcome,
            }
        }
    }

    pub(crate) fn pipe(&self) -> Option<&OwnedFd> {
        self.shared_pipe.as_deref().or(self.pending.pipe())
    }

    /// Frees the pipe's descriptor, if the outcome can be had without it or if it `may_be_late`.
    pub(crate) fn spare_pipe(&mut self, may_be_late: bool) {
        if may_be_late || !self.pending.needs_pipe() {
            drop(self.pending.take_pipe());
            self.shared_pipe = None;
        }
    }

    pub(super) fn is_in_memory(&self) -> bool {
        self.pending.is_in_memory()
    }
}

impl Drop for Startup {
    fn drop(&mut self) {
        if !self.is_in_memory() {
            // SAFETY: the fields are not used again, and the child has left them.
            unsafe {
                ManuallyDrop::drop(&mut self.pending);
                ManuallyDrop::drop(&mut self.inputs);
            }
        }
    }
}
