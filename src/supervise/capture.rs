//! Reading a child's two pipes at once, lest it block on the one while we wait on the other.

use core::mem;
use core::time::Duration;
use std::io;
use std::process::{ExitStatus, Output};
use std::sync::Arc;
use std::vec::Vec;

use rustix::buffer::spare_capacity;
use rustix::io::{ioctl_fionbio, ioctl_fionread, read, retry_on_intr};

use super::answer::Answer;
use crate::runtime::events::{Direction, Events, Source};
use crate::{Errno, OwnedFd};

/// Standard output and standard error.
pub(crate) struct Capture {
    streams: [CapturedPipe; 2],
    pub(super) error: Option<Errno>,
    /// A poll stops reading after so many bytes, so that a flood starves neither the clock nor other tasks.
    pub(super) turn: usize,
    pub(super) answer: Answer,
}

#[derive(Default)]
struct CapturedPipe {
    pipe: Option<Source>,
    bytes: Vec<u8>,
    /// How many bytes are kept.
    limit: usize,
    is_truncated: bool,
    /// Room for the bytes beyond the limit.
    dropped: Vec<u8>,
    tail: Tail,
    /// Whether the last turn ended before the pipe was empty.
    has_more: bool,
    total: u64,
    /// Whether the pipe is a terminal's master.
    is_terminal: bool,
}

/// The last bytes of a stream, whatever has become of them otherwise.
#[derive(Default)]
struct Tail {
    /// It may have up to twice as many, so that they are seldom moved.
    bytes: Vec<u8>,
    length: usize,
}

/// What a pipe holds unless it has been enlarged.
const CHUNK: usize = 64 * 1024;
const SMALL: usize = 1024;
/// A terminal holds no more than this, and does not tell how much.
const MOST_IN_A_TERMINAL: usize = 4 * CHUNK;

impl Capture {
    pub(crate) fn new(pipes: [Option<OwnedFd>; 2]) -> Self {
        let mut error = None;
        for pipe in pipes.iter().flatten() {
            error = error.or(ioctl_fionbio(pipe, true).err());
        }
        let streams = pipes.map(|pipe| CapturedPipe {
            pipe: pipe.filter(|_| error.is_none()).map(Arc::new),
            limit: usize::MAX,
            ..CapturedPipe::default()
        });
        Self {
            streams,
            error,
            turn: 4 * CHUNK,
            answer: Answer::default(),
        }
    }

    pub(super) fn of_terminal(master: OwnedFd) -> Self {
        let mut capture = Self::new([Some(master), None]);
        capture.streams[0].is_terminal = true;
        capture
    }

    /// Keeps only the first `limit` bytes of each stream, of those that have not been taken.
    pub(super) fn keep_first(&mut self, limit: usize) {
        for stream in &mut self.streams {
            stream.limit = limit;
            stream.cut_to_limit();
        }
    }

    /// Keeps so many of the last bytes of each stream as well.
    pub(super) fn keep_last(&mut self, lengths: [usize; 2]) {
        for (stream, length) in self.streams.iter_mut().zip(lengths) {
            stream.tail.length = length;
        }
    }

    /// Keeps nothing.
    pub(super) fn discard(&mut self) {
        for stream in &mut self.streams {
            (stream.bytes, stream.limit, stream.tail) = (Vec::new(), 0, Tail::default());
        }
    }

    /// What each stream has kept, and whether it has ended.
    pub(super) fn kept(&mut self) -> [(&mut Vec<u8>, bool); 2] {
        let streams = self.streams.each_mut();
        streams.map(|stream| (&mut stream.bytes, stream.pipe.is_none()))
    }

    /// Whether a pipe has bytes that we have not read. If the kernel will not tell, it may.
    pub(super) fn has_unread(&self) -> bool {
        let mut pipes = self.streams.iter().flat_map(|stream| &stream.pipe);
        pipes.any(|pipe| ioctl_fionread(pipe) != Ok(0))
    }

    /// Reads what has come. Returns whether both pipes have ended, as they do after an error.
    pub(crate) fn poll(&mut self, events: &mut dyn Events) -> bool {
        let (turn, before) = (self.turn, self.totals());
        self.for_each(|stream| stream.poll(turn, events));
        if self.totals() == before && self.answer.yield_for_it() {
            self.streams[0].has_more = true;
            self.for_each(|stream| stream.poll(turn, events));
            events.poll_within(Duration::ZERO);
        }
        if self.totals() != before {
            self.answer.set_expected(false);
        }
        self.streams.iter().all(|stream| stream.pipe.is_none())
    }

    /// How many bytes have been read.
    pub(super) fn totals(&self) -> [u64; 2] {
        self.streams.each_ref().map(|stream| stream.total)
    }

    /// Reads what the pipes hold now, however much more is coming, and closes them. Returns whether one had not ended.
    pub(super) fn drain(&mut self) -> bool {
        let mut was_open = false;
        self.for_each(|stream| {
            let held = match stream.is_terminal {
                true => MOST_IN_A_TERMINAL,
                false => stream.pipe.as_ref().map_or(Ok(0), ioctl_fionread)? as usize,
            };
            // One more read shows whether that was all.
            stream.read_about(held + 1)?;
            was_open |= stream.pipe.take().is_some();
            Ok(())
        });
        was_open
    }

    pub(super) fn is_truncated(&self) -> bool {
        self.streams.iter().any(|stream| stream.is_truncated)
    }

    /// The caller has waited even if reading failed: with its pipes closed the child ends, and should be no zombie.
    pub(crate) fn into_output(mut self, status: io::Result<ExitStatus>) -> io::Result<Output> {
        self.error.map_or(Ok(()), Err)?;
        let ([stdout, stderr], status) = (self.kept().map(|(bytes, _)| mem::take(bytes)), status?);
        Ok(Output {
            status,
            stdout,
            stderr,
        })
    }

    pub(super) fn take_tails(&mut self) -> [Vec<u8>; 2] {
        let streams = self.streams.each_mut();
        streams.map(|stream| last(mem::take(&mut stream.tail.bytes), stream.tail.length))
    }

    fn for_each(&mut self, read: impl FnMut(&mut CapturedPipe) -> Result<(), Errno>) {
        if let Err(errno) = self.streams.iter_mut().try_for_each(read) {
            self.error = Some(errno);
            for stream in &mut self.streams {
                stream.pipe = None;
            }
        }
    }
}

impl CapturedPipe {
    fn poll(&mut self, turn: usize, events: &mut dyn Events) -> Result<(), Errno> {
        let Some(pipe) = &self.pipe else {
            return Ok(());
        };
        if events.is_ready(pipe, Direction::Read) || self.has_more {
            self.has_more = self.read_about(turn)?;
            if self.has_more {
                events.poll_within(Duration::ZERO);
            }
        }
        Ok(())
    }

    /// Reads until the pipe is empty, or has given `most` bytes. Returns whether it may hold more.
    fn read_about(&mut self, most: usize) -> Result<bool, Errno> {
        let mut total = 0;
        while total < most {
            match self.read_once() {
                Ok(0) => {
                    self.pipe = None;
                    return Ok(false);
                }
                Ok(length) => (total, self.total) = (total + length, self.total + length as u64),
                Err(Errno::AGAIN) => return Ok(false),
                // That is how a master says that nobody holds its terminal any more.
                Err(Errno::IO) if self.is_terminal => self.pipe = None,
                Err(errno) => return Err(errno),
            }
        }
        Ok(true)
    }

    fn read_once(&mut self) -> Result<usize, Errno> {
        let Some(pipe) = &self.pipe else { return Ok(0) };
        let room = self.limit - self.bytes.len();
        if room == 0 {
            self.dropped.clear();
            self.dropped.reserve(CHUNK);
            let length = retry_on_intr(|| read(pipe, spare_capacity(&mut self.dropped)))?;
            self.is_truncated |= length > 0;
            self.tail.push(&self.dropped)?;
            return Ok(length);
        }
        let length = if self.bytes.capacity() < SMALL {
            // Most output is short, and should not come in a large vector.
            let mut buffer = [0; SMALL];
            let length = retry_on_intr(|| read(pipe, &mut buffer[..room.min(SMALL)]))?;
            self.bytes.extend_from_slice(&buffer[..length]);
            length
        } else {
            if self.bytes.len() == self.bytes.capacity() {
                let reserved = self.bytes.try_reserve_exact(self.bytes.len().min(room));
                reserved.map_err(|_| Errno::NOMEM)?;
            }
            retry_on_intr(|| read(pipe, spare_capacity(&mut self.bytes)))?
        };
        self.tail.push(&self.bytes[self.bytes.len() - length..])?;
        self.cut_to_limit();
        Ok(length)
    }

    fn cut_to_limit(&mut self) {
        self.is_truncated |= self.bytes.len() > self.limit;
        self.bytes.truncate(self.limit);
    }
}

impl Tail {
    fn push(&mut self, new: &[u8]) -> Result<(), Errno> {
        let new = &new[new.len().saturating_sub(self.length)..];
        if self.bytes.len() + new.len() > self.length.saturating_mul(2) {
            self.bytes = last(mem::take(&mut self.bytes), self.length - new.len());
        }
        self.bytes.try_reserve(new.len()).or(Err(Errno::NOMEM))?;
        self.bytes.extend_from_slice(new);
        Ok(())
    }
}

pub(super) fn last(mut bytes: Vec<u8>, count: usize) -> Vec<u8> {
    bytes.drain(..bytes.len().saturating_sub(count));
    bytes
}
