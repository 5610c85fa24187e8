//! Keeping a child's memory alive for as long as the child runs in it, whatever its owner does.

#![allow(unsafe_code)]

use core::mem::{self, ManuallyDrop};
use std::sync::{Arc, Mutex, PoisonError};
use std::vec::Vec;

use super::handle::Handle;
use crate::engine::{self, Pending, PidfdNeed, Plan};
use crate::process::command::prepare::{DefaultStreams, Inputs, Pipes};
use crate::process::command::settings::Shared;
use crate::process::{Command, SpawnError};
use crate::{BorrowedFd, Error};

/// A child that may not have reached its program. Forgetting this only leaks.
pub(crate) struct Deferred(ManuallyDrop<InMemory>);

/// A child with what it borrows. It must not be dropped while the child is in its memory.
struct InMemory {
    pending: Pending,
    _plan: Arc<Plan<'static>>,
    _options: Vec<Shared>,
    _inputs: Inputs,
}

// SAFETY: the child's pointers lead to its own frame and to `inputs`, and neither belongs to a
// thread. Its one reference to a thread's stack, to the closures, is not followed after the fork.
unsafe impl Send for InMemory {}
// SAFETY: a shared reference only reads.
unsafe impl Sync for InMemory {}

/// Children whose owners let go too early. Each start frees those that have left our memory.
static ABANDONED: Mutex<Vec<InMemory>> = Mutex::new(Vec::new());

impl Command {
    pub(crate) fn defer(
        &mut self,
        defaults: &DefaultStreams,
        pidfd: PidfdNeed,
    ) -> Result<(Deferred, Handle, Pipes), SpawnError> {
        if let Ok(mut abandoned) = ABANDONED.try_lock() {
            abandoned.retain(|it| it.pending.is_in_memory());
        }
        let prepared = self.prepare(defaults)?;
        let options = self.settings.share();
        #[allow(clippy::arc_with_non_send_sync)]
        let (pending, plan) = self.with_plan(&prepared.inputs, |plan| {
            // SAFETY: what the plan borrows is in `inputs`, which nothing can change, and which
            // joins the child below with nothing in between that could unwind.
            unsafe {
                let plan = Arc::new(mem::transmute::<Plan<'_>, Plan<'static>>(Plan {
                    pidfd,
                    ..plan
                }));
                Ok((engine::start(&plan)?, plan))
            }
        })?;
        let mut held = ManuallyDrop::new(InMemory {
            pending,
            _plan: plan,
            _options: options,
            _inputs: prepared.inputs,
        });
        let handle = Handle::new(
            held.pending.pid(),
            self.affordable(held.pending.take_pidfd()),
        );
        Ok((Deferred(held), handle, prepared.pipes))
    }
}

impl Deferred {
    /// The outcome, if there is one yet.
    pub(crate) fn poll(&mut self) -> Option<Result<(), Error>> {
        self.0.pending.poll()
    }

    /// The pipe, and a way to [poll](Self::poll) while that is borrowed.
    #[cfg(feature = "tokio")]
    pub(crate) fn split(&mut self) -> (BorrowedFd<'_>, impl FnMut() -> Option<Result<(), Error>>) {
        use rustix::fd::AsRawFd;
        // SAFETY: only dropping `self` closes the pipe, and both results borrow `self`.
        let pipe = unsafe { BorrowedFd::borrow_raw(self.pipe().as_raw_fd()) };
        (pipe, || self.poll())
    }

    pub(crate) fn wait(&mut self) -> Result<(), Error> {
        self.0.pending.wait()
    }

    pub(crate) fn pipe(&self) -> BorrowedFd<'_> {
        self.0
            .pending
            .pipe()
            .expect("a start fails if it gets no pipe")
    }
}

impl Drop for Deferred {
    fn drop(&mut self) {
        // SAFETY: the field is not used again.
        let mut held = unsafe { ManuallyDrop::take(&mut self.0) };
        if held.pending.is_in_memory() {
            held.pending.close_pipe();
            ABANDONED
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .push(held);
        }
    }
}
