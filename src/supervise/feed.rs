//! Writing a child's input.

use core::time::Duration;
use std::borrow::Cow;
use std::sync::Arc;

use rustix::io::{ioctl_fionbio, retry_on_intr, write};

use crate::runtime::events::{Direction, Events, Source};
use crate::{Errno, OwnedFd};

/// Dropping it gives the child end-of-file, if its input is a pipe.
pub(super) struct Feed<'a> {
    writer: Source,
    /// While we hold the child's end too, no write raises `SIGPIPE`. If the child stops reading, the
    /// pipe only stays full.
    pub(super) reader: Option<OwnedFd>,
    input: Cow<'a, [u8]>,
    written: usize,
}

impl<'a> Feed<'a> {
    pub(super) fn new(
        reader: Option<OwnedFd>,
        writer: OwnedFd,
        input: Cow<'a, [u8]>,
    ) -> Result<Self, Errno> {
        ioctl_fionbio(&writer, true)?;
        Ok(Self {
            writer: Arc::new(writer),
            reader,
            input,
            written: 0,
        })
    }

    pub(super) fn is_done(&self) -> bool {
        self.written == self.input.len()
    }

    /// Writes what fits, and returns whether that was anything.
    pub(super) fn write(&mut self) -> Result<bool, Errno> {
        let written = retry_on_intr(|| write(&self.writer, &self.input[self.written..]));
        match written {
            Ok(length) => self.written += length,
            Err(Errno::AGAIN) => {}
            // Nobody holds the terminal any more, so nobody wants the rest.
            Err(Errno::IO) if self.reader.is_none() => self.written = self.input.len(),
            Err(errno) => return Err(errno),
        }
        Ok(written.is_ok_and(|length| length > 0))
    }

    /// Like [`write`](Self::write), and asks to be polled again.
    pub(super) fn poll(&mut self, events: &mut dyn Events) -> Result<(), Errno> {
        // The answer does not count, since a driver that has only just begun to watch does not know yet.
        events.is_ready(&self.writer, Direction::Write);
        if self.write()? {
            events.poll_within(Duration::ZERO);
        }
        Ok(())
    }

    /// What has to stay open for the child to see no end of its input.
    pub(super) fn into_ends(self) -> (Source, Option<OwnedFd>) {
        (self.writer, self.reader)
    }
}
