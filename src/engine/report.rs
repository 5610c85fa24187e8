//! How the outcome of a spawn gets back: a record in a close-on-exec pipe, and a mark in memory.
//!
//! The pipe works wherever the child runs. The mark, where memory is shared, spares the parent
//! from waiting for end-of-file, which is slow and which another thread's fork can hold back.

use core::sync::atomic::{AtomicI32, AtomicU32, Ordering};

use rustix::fd::{AsFd, AsRawFd};
use rustix::io::{read, retry_on_intr};
use rustix::pipe::{PipeFlags, pipe_with};

use crate::sys::files;
use crate::sys::signal::{self, Disposition};
use crate::{BorrowedFd, Errno, Error, OwnedFd, RawFd, Signal};

/// What goes through the pipe: an [`Error`], or [`EXECUTING`]. It is written whole or not at all.
type Record = [[u8; 4]; 3];

/// Tells that the child has locked the pipe and goes on to `execve`.
const EXECUTING: Record = [[0xff; 4]; 3];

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

/// The words that both sides see when they share memory.
pub(super) struct Mailbox {
    mark: AtomicU32,
    /// The record again, for when there is no pipe or it cannot be read.
    error: [AtomicU32; 3],
    /// Where the kernel puts the pidfd; -1 if it does not.
    pub(super) pidfd: AtomicI32,
    /// The kernel zeroes this when a child that runs alongside has left the memory.
    pub(super) occupied: AtomicU32,
}

const UNTOUCHED: u32 = 0;
const RUNNING: u32 = 1;
const FAILED: u32 = 2;

impl Mailbox {
    pub(super) fn new() -> Self {
        Self {
            mark: AtomicU32::new(UNTOUCHED),
            error: Default::default(),
            pidfd: AtomicI32::new(-1),
            occupied: AtomicU32::new(1),
        }
    }

    /// The child's first act.
    pub(super) fn mark_running(&self) {
        self.mark.store(RUNNING, Ordering::Release);
    }

    /// The child's last act. The mark goes first: were the child killed in between, a record
    /// without it would stay in a `Spawner`'s pipe.
    pub(super) fn report(&self, error: Error, pipe: Option<RawFd>) {
        let words = error.to_words();
        for (place, word) in self.error.iter().zip(words) {
            place.store(word, Ordering::Relaxed);
        }
        self.mark.store(FAILED, Ordering::Release);
        if let Some(pipe) = pipe {
            // If nobody listens any more, the exit status has to do.
            let _ = files::write(pipe, words.map(u32::to_ne_bytes).as_flattened());
        }
    }

    /// Whether the child is seen to have run, which proves that memory is shared.
    pub(super) fn is_marked(&self) -> bool {
        self.mark.load(Ordering::Acquire) != UNTOUCHED
    }

    pub(super) fn has_failed(&self) -> bool {
        self.mark.load(Ordering::Acquire) == FAILED
    }

    /// The outcome, once a child in shared memory has left it. Only a failure costs a read.
    pub(super) fn outcome<P: AsFd>(&self, pipe: impl FnOnce() -> Option<P>) -> Result<(), Error> {
        if !self.has_failed() {
            return Ok(());
        }
        if let Some(Ok(Message::Failed(error))) = pipe().map(|pipe| receive(pipe.as_fd())) {
            return Err(error);
        }
        let words = self.error.each_ref().map(|it| it.load(Ordering::Relaxed));
        Error::from_words(words).map_or(Ok(()), Err)
    }
}

/// Lets a parent that shares no memory see the exec even while a stranger holds the pipe open:
/// the lock is this child's alone, and goes when exec closes the pipe.
pub(super) fn announce_exec(pipe: RawFd) -> Result<(), Errno> {
    // The parent may have stopped listening, which must not kill a child that is doing well.
    let set = |new| signal::set_disposition(Signal::PIPE.as_raw(), new);
    let before = set(Disposition::Ignored)?;
    if files::lock(pipe).is_ok() {
        let _ = files::write(pipe, EXECUTING.as_flattened());
    }
    // If the signal is blocked it is pending now, and this discards it.
    set(Disposition::Ignored)?;
    set(before).map(drop)
}

/// Whether a child that has [announced its exec](announce_exec) is past it.
pub(super) fn is_past_exec(pipe: BorrowedFd<'_>) -> bool {
    files::is_locked(pipe.as_raw_fd()) == Ok(false)
}

pub(super) enum Message {
    Nothing,
    Executing,
    Failed(Error),
    EndOfFile,
}

/// Empties the pipe without blocking, and returns the latest that it held.
pub(super) fn receive(pipe: BorrowedFd<'_>) -> Result<Message, Errno> {
    let mut records = [Record::default(); 16];
    let bytes = records.as_flattened_mut().as_flattened_mut();
    let length = match retry_on_intr(|| read(pipe, &mut *bytes)) {
        Err(Errno::AGAIN) => return Ok(Message::Nothing),
        Ok(0) => return Ok(Message::EndOfFile),
        length => length?,
    };
    let whole = records.get(..length / size_of::<Record>());
    match *whole.and_then(<[_]>::last).ok_or(Errno::IO)? {
        EXECUTING => Ok(Message::Executing),
        record => Error::from_words(record.map(u32::from_ne_bytes))
            .map(Message::Failed)
            .ok_or(Errno::IO),
    }
}
