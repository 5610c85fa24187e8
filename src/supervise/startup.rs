//! The outcome of a child's way to its program, and the memory that it runs in until then.

#![allow(unsafe_code)]

use core::mem::ManuallyDrop;
use core::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::time::Instant;

use crate::command::{Inputs, SpawnError};
use crate::engine::{Pending, Plan};
use crate::runtime::events::{Backoff, Direction, Events, Source, has_passed};

/// If it is dropped while the child is in its memory, that memory is leaked.
pub(crate) struct Startup {
    memory: ManuallyDrop<Memory>,
    /// Set once the pipe has been seen ready. It stays so, and can tell no more.
    backoff: Option<Backoff>,
}

/// What the child uses lies on the heap or in the frame, so this may move.
struct Memory {
    pending: Pending<Source>,
    /// The plan of a concurrent child, which borrows from `inputs`. Unlike a `Box`, an `Arc` may move while
    /// others point into it.
    _plan: Option<Arc<Plan<'static>>>,
    inputs: Inputs,
}

// SAFETY: the pointers lead to the frame and to what the other fields own, none of which belongs to
// a thread. Those in the plan are never followed on this side.
unsafe impl Send for Memory {}
// SAFETY: a shared reference only reads.
unsafe impl Sync for Memory {}
impl UnwindSafe for Memory {}
impl RefUnwindSafe for Memory {}

impl Startup {
    pub(super) fn new(pending: Pending, plan: Option<Arc<Plan<'static>>>, inputs: Inputs) -> Self {
        Self {
            memory: ManuallyDrop::new(Memory {
                pending: pending.map_pipe(Arc::new),
                _plan: plan,
                inputs,
            }),
            backoff: None,
        }
    }

    /// Whether the child has reached its program, if that is known yet.
    pub(super) fn outcome(&mut self) -> Option<Result<(), SpawnError>> {
        let outcome = self.memory.pending.poll()?;
        Some(outcome.map_err(|error| self.memory.inputs.explain(error)))
    }

    /// Like [`outcome`](Self::outcome), and asks to be polled again.
    pub(super) fn poll(&mut self, events: &mut dyn Events) -> Option<Result<(), SpawnError>> {
        if let Some(outcome) = self.outcome() {
            return Some(outcome);
        }
        if let (None, Some(pipe)) = (&self.backoff, self.pipe()) {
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
    pub(super) fn wait_until(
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

    /// Frees the pipe's descriptor, if the outcome can be had without it or if it `may_be_late`.
    pub(crate) fn spare_pipe(&mut self, may_be_late: bool) {
        self.memory.pending.spare_pipe(may_be_late);
    }

    pub(super) fn is_in_memory(&self) -> bool {
        self.memory.pending.is_in_memory()
    }
}

impl Drop for Startup {
    fn drop(&mut self) {
        if !self.is_in_memory() {
            // SAFETY: the field is not used again, and the child has left it.
            unsafe { ManuallyDrop::drop(&mut self.memory) };
        }
    }
}
