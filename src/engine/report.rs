//! How the outcome of a spawn gets back: a record in a close-on-exec pipe, and a mark in memory.
//!
//! The pipe works wherever the child runs. The mark spares the parent from waiting for end-of-file,
//! which is slow and which another thread's fork can hold back.
//!
//! A child in copied memory has its mailbox in a shared page. It takes a record lock on the pipe, and marks the mailbox just
//! before exec. A fork does not inherit such a lock, so its release shows the exec even while a fork holds the pipe open.

use core::sync::atomic::{AtomicI32, AtomicU32, Ordering};

use rustix::io::{read, retry_on_intr};
use rustix::pipe::{PipeFlags, pipe_with};

use crate::sys::files;
use crate::{BorrowedFd, Errno, Error, OwnedFd, Pid, RawFd};

/// An [`Error`] as it goes through the pipe. It is written whole or not at all.
type Record = [[u8; 4]; 3];

pub(super) struct Pipe {
    pub(super) reader: OwnedFd,
    pub(super) writer: OwnedFd,
}

impl Pipe {
    pub(super) fn new() -> Result<Self, Errno> {
        let (reader, writer) = pipe_with(PipeFlags::CLOEXEC | PipeFlags::NONBLOCK)?;
        Ok(Self { reader, writer })
    }
}

/// If nobody listens any more, the exit status has to do.
pub(super) fn send(pipe: RawFd, error: Error) {
    let record: Record = error.to_words().map(u32::to_ne_bytes);
    let _ = files::write(pipe, record.as_flattened());
}

pub(super) enum Message {
    Nothing,
    Failed(Error),
    EndOfFile,
}

/// Reads the pipe without blocking.
pub(super) fn receive(pipe: BorrowedFd<'_>) -> Result<Message, Errno> {
    let mut record = Record::default();
    match retry_on_intr(|| read(pipe, record.as_flattened_mut())) {
        Err(Errno::AGAIN) => Ok(Message::Nothing),
        Err(errno) => Err(errno),
        Ok(0) => Ok(Message::EndOfFile),
        Ok(length) => Error::from_words(record.map(u32::from_ne_bytes))
            .filter(|_| length == size_of::<Record>())
            .map(Message::Failed)
            .ok_or(Errno::IO),
    }
}

/// Words that the child writes, with no system call, and the parent reads.
pub(super) struct Mailbox {
    mark: AtomicU32,
    /// The record again, for when the pipe cannot carry it.
    error: [AtomicU32; 3],
    /// In a sandbox, the kernel writes the child's process id here.
    pub(super) child: AtomicI32,
    /// The keeper's, which is the last thing that a relay writes if all has gone well.
    keeper: AtomicI32,
}

const UNTOUCHED: u32 = 0;
const RUNNING: u32 = 1;
const EXECUTING: u32 = 2;
const FAILED: u32 = 3;

impl Mailbox {
    pub(super) fn new() -> Self {
        Self {
            mark: AtomicU32::new(UNTOUCHED),
            error: Default::default(),
            child: AtomicI32::new(0),
            keeper: AtomicI32::new(0),
        }
    }

    pub(super) fn set_keeper(&self, keeper: Pid) {
        self.keeper.store(keeper.as_raw_pid(), Ordering::Release);
    }

    pub(super) fn keeper(&self) -> Option<Pid> {
        Pid::from_raw(self.keeper.load(Ordering::Acquire))
    }

    pub(super) fn mark_running(&self) {
        self.mark.store(RUNNING, Ordering::Release);
    }

    /// Tells that the child holds a record lock on the pipe, and has only exec left to do.
    pub(super) fn mark_executing(&self) {
        self.mark.store(EXECUTING, Ordering::Release);
    }

    pub(super) fn mark_failed(&self, error: Error) {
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

    pub(super) fn error(&self) -> Option<Error> {
        let load = |word: &AtomicU32| word.load(Ordering::Relaxed);
        let has_failed = self.mark.load(Ordering::Acquire) == FAILED;
        has_failed.then(|| Error::from_words(self.error.each_ref().map(load)))?
    }
}
