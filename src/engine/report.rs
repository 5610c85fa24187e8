//! How the outcome of a spawn gets back: a record in a close-on-exec pipe, and a mark in memory.
//!
//! The pipe works wherever the child runs. The mark spares the parent from waiting for end-of-file,
//! which is slow and which another thread's fork can hold back.

use core::sync::atomic::{AtomicI32, AtomicU32, Ordering};

use rustix::fd::AsRawFd;
use rustix::io::retry_on_intr;
use rustix::pipe::{PipeFlags, pipe_with};

use super::actions::Descriptors;
use super::frame::Context;
use super::modes::{self, PipeNeed};
use crate::sys::{files, signal};
use crate::{Errno, Error, OwnedFd, RawFd, SignalSet, SpawnAttr};

/// An [`Error`] as it goes through the pipe. It is written whole or not at all.
type Record = [[u8; 4]; 3];

pub(super) struct Pipe {
    pub(super) reader: OwnedFd,
    pub(super) writer: OwnedFd,
}

impl Pipe {
    pub(super) fn open(need: PipeNeed, attr: &SpawnAttr<'_>) -> Result<Option<Self>, Errno> {
        if need == PipeNeed::None {
            return Ok(None);
        }
        match pipe_with(PipeFlags::CLOEXEC | PipeFlags::NONBLOCK) {
            Ok((reader, writer)) => Ok(Some(Self { reader, writer })),
            // glibc takes it on trust that memory is shared, and finding out would ask `/proc`.
            Err(Errno::MFILE | Errno::NFILE)
                if need == PipeNeed::IfPossible
                    && (attr.is_like_libc || modes::is_memory_shared() == Ok(true)) =>
            {
                Ok(None)
            }
            Err(errno) => Err(errno),
        }
    }

    pub(super) fn numbers(&self) -> (RawFd, RawFd) {
        (self.reader.as_raw_fd(), self.writer.as_raw_fd())
    }
}

/// Tells the parent why the child is about to exit. If nobody listens any more, the exit status has to do.
#[cold]
pub(super) fn send(error: Error, context: &Context<'_>, descriptors: &Descriptors) {
    // Memory first: a closure's filter may end us at the next system call.
    context.status.mark_failed(error);
    if context.plan.reports_in_memory() {
        return;
    }
    match (descriptors.pipe_is_intact(), descriptors.pipe()) {
        (Ok(true), Some(pipe)) => {
            // With no reader left, SIGPIPE would take the place of our exit status.
            let _ = signal::set_mask(SignalSet::full());
            let record: Record = error.to_words().map(u32::to_ne_bytes);
            let _ = files::write(pipe, record.as_flattened());
        }
        // The parent took the pipe's end for success, or is about to. It must not depend on timing.
        (Ok(false), _) => context.status.mark_running(),
        _ => {}
    }
}

/// The outcome of a child that has no more to say. Only a failure costs a read.
pub(super) fn read(status: &SharedStatus, pipe: Option<&OwnedFd>) -> Result<(), Error> {
    let Some(marked) = status.error() else {
        return Ok(());
    };
    match pipe.map(receive) {
        Some(Ok(Message::Failed(error))) => Err(error),
        _ => Err(marked),
    }
}

pub(super) enum Message {
    Nothing,
    Failed(Error),
    EndOfFile,
}

/// Reads the pipe without blocking.
pub(super) fn receive(pipe: &OwnedFd) -> Result<Message, Errno> {
    let mut record = Record::default();
    match retry_on_intr(|| rustix::io::read(pipe, record.as_flattened_mut())) {
        Err(Errno::AGAIN) => Ok(Message::Nothing),
        Err(errno) => Err(errno),
        Ok(0) => Ok(Message::EndOfFile),
        Ok(length) => Error::from_words(record.map(u32::from_ne_bytes))
            .filter(|_| length == size_of::<Record>())
            .map(Message::Failed)
            .ok_or(Errno::IO),
    }
}

/// Words that the child writes with no system call, or the kernel does, and that the parent reads.
pub(crate) struct SharedStatus {
    mark: AtomicU32,
    /// The record again, for when the pipe cannot carry it.
    error: [AtomicU32; 3],
    /// The pidfd, or -1.
    pub(super) pidfd: AtomicI32,
    /// Under `CLONE_CHILD_CLEARTID` this is zeroed once the child has left the caller's memory.
    /// Before that, the child uses it to say that it has left the caller's descriptor table.
    pub(super) tid: AtomicU32,
}

const UNTOUCHED: u32 = 0;
const RUNNING: u32 = 1;
const EXECUTING: u32 = 2;
const FAILED: u32 = 3;

impl SharedStatus {
    pub(super) const JUST_CLONED: u32 = 1;
    pub(super) const HAS_OWN_TABLE: u32 = 2;

    pub(crate) fn new() -> Self {
        Self {
            mark: AtomicU32::new(UNTOUCHED),
            error: Default::default(),
            pidfd: AtomicI32::new(-1),
            tid: AtomicU32::new(Self::JUST_CLONED),
        }
    }

    pub(super) fn mark_running(&self) {
        self.mark.store(RUNNING, Ordering::Release);
    }

    /// Tells that the child holds a record lock on the pipe, and has only exec left to do.
    pub(super) fn mark_executing(&self) {
        self.mark.store(EXECUTING, Ordering::Release);
    }

    pub(crate) fn mark_failed(&self, error: Error) {
        for (place, word) in self.error.iter().zip(error.to_words()) {
            place.store(word, Ordering::Relaxed);
        }
        self.mark.store(FAILED, Ordering::Release);
    }

    /// Runs `act` with `error` marked, so that it stands if the child does not survive.
    pub(super) fn while_failed<T>(&self, error: Error, act: impl FnOnce() -> T) -> T {
        let before = self.mark.load(Ordering::Relaxed);
        self.mark_failed(error);
        let result = act();
        self.mark.store(before, Ordering::Release);
        result
    }

    /// Whether the child is seen to have run, which proves that this memory is shared.
    pub(super) fn is_marked(&self) -> bool {
        self.mark.load(Ordering::Acquire) != UNTOUCHED
    }

    pub(super) fn is_executing(&self) -> bool {
        self.mark.load(Ordering::Acquire) == EXECUTING
    }

    pub(crate) fn error(&self) -> Option<Error> {
        let load = |word: &AtomicU32| word.load(Ordering::Relaxed);
        let has_failed = self.mark.load(Ordering::Acquire) == FAILED;
        has_failed.then(|| Error::from_words(self.error.each_ref().map(load)))?
    }
}
