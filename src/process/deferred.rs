//! Keeping a child's memory alive for as long as the child runs in it, whatever its owner does.

#![allow(unsafe_code)]

use core::mem::{self, ManuallyDrop};
use std::sync::{Mutex, PoisonError};
use std::vec::Vec;

use super::handle::Handle;
use super::prepare::{DefaultStreams, Inputs, Pipes};
use super::{Command, SpawnError};
use crate::engine::{self, Flight, PidfdNeed, Plan};
use crate::{BorrowedFd, Error};

/// A child that may not have reached its program. Forgetting this only leaks.
pub(super) struct Deferred(ManuallyDrop<Aloft>);

/// A flight with what it borrows. It must not be dropped while the child is in its memory.
struct Aloft {
    flight: Flight<'static>,
    _inputs: Inputs,
}

// SAFETY: the flight's pointers lead to its own frame and to `inputs`, and neither belongs to a
// thread. Its one reference to a thread's stack, to the closures, is not followed after the fork.
unsafe impl Send for Aloft {}
// SAFETY: a shared reference only reads.
unsafe impl Sync for Aloft {}

/// Flights whose owners let go too early. Each start frees those that have landed.
static ABANDONED: Mutex<Vec<Aloft>> = Mutex::new(Vec::new());

impl Command {
    pub(super) fn defer(
        &mut self,
        defaults: &DefaultStreams,
        pidfd: PidfdNeed,
    ) -> Result<(Deferred, Handle, Pipes), SpawnError> {
        if let Ok(mut abandoned) = ABANDONED.try_lock() {
            abandoned.retain(|it| it.flight.is_in_memory());
        }
        let prepared = self.prepare(defaults)?;
        let flight = self.with_plan(&prepared.inputs, |plan| {
            // SAFETY: what the plan borrows is in `inputs`, which nothing can change, and which
            // joins the flight below with nothing in between that could unwind.
            unsafe {
                let flight = engine::start(&Plan { pidfd, ..plan })?;
                Ok(mem::transmute::<Flight<'_>, Flight<'static>>(flight))
            }
        })?;
        let mut aloft = ManuallyDrop::new(Aloft {
            flight,
            _inputs: prepared.inputs,
        });
        let handle = Handle::new(
            aloft.flight.pid(),
            self.affordable(aloft.flight.take_pidfd()),
        );
        Ok((Deferred(aloft), handle, prepared.pipes))
    }
}

impl Deferred {
    /// The outcome, if there is one yet.
    pub(super) fn poll(&mut self) -> Option<Result<(), Error>> {
        self.0.flight.poll()
    }

    /// The pipe, and a way to [poll](Self::poll) while that is borrowed.
    #[cfg(feature = "tokio")]
    pub(super) fn split(&mut self) -> (BorrowedFd<'_>, impl FnMut() -> Option<Result<(), Error>>) {
        use rustix::fd::AsRawFd;
        // SAFETY: only dropping `self` closes the pipe, and both results borrow `self`.
        let pipe = unsafe { BorrowedFd::borrow_raw(self.pipe().as_raw_fd()) };
        (pipe, || self.poll())
    }

    pub(super) fn wait(&mut self) -> Result<(), Error> {
        self.0.flight.wait()
    }

    pub(super) fn pipe(&self) -> BorrowedFd<'_> {
        self.0
            .flight
            .pipe()
            .expect("a start fails if it gets no pipe")
    }
}

impl Drop for Deferred {
    fn drop(&mut self) {
        // SAFETY: the field is not used again.
        let mut aloft = unsafe { ManuallyDrop::take(&mut self.0) };
        if aloft.flight.is_in_memory() {
            aloft.flight.close_pipe();
            ABANDONED
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .push(aloft);
        }
    }
}
