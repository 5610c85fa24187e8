//! Reading a child's two pipes at once, lest it block on the one while we wait on the other.

use core::mem;
use core::time::Duration;
use std::io;
use std::process::{ExitStatus, Output};
use std::sync::Arc;
use std::vec::Vec;

use rustix::buffer::spare_capacity;
use rustix::io::{ioctl_fionbio, ioctl_fionread, read, retry_on_intr};

use crate::runtime::events::{Direction, Events, Source};
use crate::{Errno, OwnedFd};

/// Standard output and standard error.
pub(crate) struct Capture {
    streams: [Stream; 2],
    error: Option<Errno>,
}

struct Stream {
    pipe: Option<Source>,
    bytes: Vec<u8>,
    /// How many bytes are kept.
    limit: usize,
    /// The last of the bytes beyond the limit.
    tail: Vec<u8>,
    /// Whether the last turn ended before the pipe was empty.
    has_more: bool,
    total: u64,
}

/// What a pipe holds unless it has been enlarged.
const CHUNK: usize = 64 * 1024;
const SMALL: usize = 1024;
/// How much of the end of a stream is kept for a message.
pub(super) const TAIL: usize = 2048;

impl Capture {
    pub(crate) fn new(pipes: [Option<OwnedFd>; 2]) -> Self {
        let mut error = None;
        for pipe in pipes.iter().flatten() {
            error = error.or(ioctl_fionbio(pipe, true).err());
        }
        let streams = pipes.map(|pipe| Stream {
            pipe: pipe.filter(|_| error.is_none()).map(Arc::new),
            bytes: Vec::new(),
            limit: usize::MAX,
            tail: Vec::new(),
            has_more: false,
            total: 0,
        });
        Self { streams, error }
    }

    /// Keeps only the first `limit` bytes of each stream.
    pub(super) fn keeping(mut self, limit: usize) -> Self {
        for stream in &mut self.streams {
            stream.limit = limit;
        }
        self
    }

    /// Keeps nothing.
    pub(super) fn discard(&mut self) {
        for stream in &mut self.streams {
            (stream.bytes, stream.limit) = (Vec::new(), 0);
        }
    }

    /// Reads what has come. Returns whether both pipes have ended, as they do after an error.
    pub(crate) fn poll(&mut self, events: &mut dyn Events) -> bool {
        self.for_each(|stream| stream.poll(events));
        self.streams.iter().all(|stream| stream.pipe.is_none())
    }

    /// How many bytes have been read.
    pub(super) fn total(&self) -> u64 {
        self.streams.iter().map(|stream| stream.total).sum()
    }

    /// Reads what the pipes hold now, however much more is coming, and closes them.
    pub(super) fn drain(&mut self) {
        self.for_each(|stream| {
            let held = stream.pipe.as_ref().map_or(Ok(0), ioctl_fionread)?;
            stream.read_about(held as usize)?;
            stream.pipe = None;
            Ok(())
        });
    }

    /// The caller has waited even if reading failed: with its pipes closed the child ends, and should be no zombie.
    pub(crate) fn into_output(mut self, status: io::Result<ExitStatus>) -> io::Result<Output> {
        let ([stdout, stderr], status) = (self.take()?, status?);
        Ok(Output {
            status,
            stdout,
            stderr,
        })
    }

    pub(super) fn take(&mut self) -> Result<[Vec<u8>; 2], Errno> {
        self.error.map_or(Ok(()), Err)?;
        let streams = self.streams.each_mut();
        Ok(streams.map(|stream| mem::take(&mut stream.bytes)))
    }

    /// The ends of what was not kept.
    pub(super) fn take_tails(&mut self) -> [Vec<u8>; 2] {
        let streams = self.streams.each_mut();
        streams.map(|stream| mem::take(&mut stream.tail))
    }

    fn for_each(&mut self, read: impl FnMut(&mut Stream) -> Result<(), Errno>) {
        if let Err(errno) = self.streams.iter_mut().try_for_each(read) {
            self.error = Some(errno);
            for stream in &mut self.streams {
                stream.pipe = None;
            }
        }
    }
}

impl Stream {
    fn poll(&mut self, events: &mut dyn Events) -> Result<(), Errno> {
        let Some(pipe) = &self.pipe else {
            return Ok(());
        };
        if events.is_ready(pipe, Direction::Read) || self.has_more {
            // One turn is bounded, so that a flood starves neither the clock nor other tasks.
            self.has_more = self.read_about(4 * CHUNK)?;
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
                Err(errno) => return Err(errno),
            }
        }
        Ok(true)
    }

    fn read_once(&mut self) -> Result<usize, Errno> {
        let Some(pipe) = &self.pipe else { return Ok(0) };
        let room = self.limit - self.bytes.len();
        if room == 0 {
            self.tail.reserve(CHUNK);
            let length = retry_on_intr(|| read(pipe, spare_capacity(&mut self.tail)))?;
            self.tail.drain(..self.tail.len().saturating_sub(TAIL));
            return Ok(length);
        }
        if self.bytes.len() < SMALL {
            // Most output is short, and should not come in a large vector.
            let mut buffer = [0; SMALL];
            let length = retry_on_intr(|| read(pipe, &mut buffer[..room.min(SMALL)]))?;
            self.bytes.extend_from_slice(&buffer[..length]);
            return Ok(length);
        }
        if self.bytes.len() == self.bytes.capacity() {
            let more = self.bytes.len().min(room);
            let reserved = self.bytes.try_reserve_exact(more);
            reserved.map_err(|_| Errno::NOMEM)?;
        }
        let length = retry_on_intr(|| read(pipe, spare_capacity(&mut self.bytes)))?;
        if self.bytes.len() > self.limit {
            self.tail = self.bytes.split_off(self.limit);
        }
        Ok(length)
    }
}
