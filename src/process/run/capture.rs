//! Reading a child's two pipes at once, lest it block on the one while we wait on the other.

use core::mem;
use core::time::Duration;
use std::sync::Arc;
use std::vec::Vec;

use rustix::buffer::spare_capacity;
use rustix::io::{ioctl_fionbio, read, retry_on_intr};

use crate::process::child::events::{Direction, Events, Source};
use crate::{Errno, OwnedFd};

/// Standard output and standard error.
pub(crate) struct Capture {
    streams: [Stream; 2],
    error: Option<Errno>,
}

struct Stream {
    pipe: Option<Source>,
    bytes: Vec<u8>,
    /// Whether the last turn ended before the pipe was empty.
    has_more: bool,
}

/// What a pipe holds unless it has been enlarged.
const CHUNK: usize = 64 * 1024;
const SMALL: usize = 1024;

impl Capture {
    pub(crate) fn new(pipes: [Option<OwnedFd>; 2]) -> Self {
        let error = pipes
            .iter()
            .flatten()
            .find_map(|it| ioctl_fionbio(it, true).err());
        let streams = pipes.map(|pipe| Stream {
            pipe: pipe.filter(|_| error.is_none()).map(Arc::new),
            bytes: Vec::new(),
            has_more: false,
        });
        Self { streams, error }
    }

    /// Reads what has come. Returns whether both pipes have ended, as they do after an error.
    pub(crate) fn poll(&mut self, events: &mut dyn Events) -> bool {
        if let Err(errno) = self.streams.iter_mut().try_for_each(|it| it.poll(events)) {
            self.error = Some(errno);
            self.streams.iter_mut().for_each(|it| it.pipe = None);
        }
        self.streams.iter().all(|it| it.pipe.is_none())
    }

    pub(crate) fn take(&mut self) -> Result<[Vec<u8>; 2], Errno> {
        self.error.map_or(Ok(()), Err)?;
        Ok(self.streams.each_mut().map(|it| mem::take(&mut it.bytes)))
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
                Ok(length) => total += length,
                Err(Errno::AGAIN) => return Ok(false),
                Err(errno) => return Err(errno),
            }
        }
        Ok(true)
    }

    fn read_once(&mut self) -> Result<usize, Errno> {
        let Some(pipe) = &self.pipe else { return Ok(0) };
        if self.bytes.len() < SMALL {
            // Most output is short, and should not come in a large vector.
            let mut buffer = [0; SMALL];
            let length = retry_on_intr(|| read(pipe, &mut buffer))?;
            self.bytes.extend_from_slice(&buffer[..length]);
            return Ok(length);
        }
        if self.bytes.len() == self.bytes.capacity() {
            self.bytes.try_reserve(1).map_err(|_| Errno::NOMEM)?;
        }
        retry_on_intr(|| read(pipe, spare_capacity(&mut self.bytes)))
    }
}
