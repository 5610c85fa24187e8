//! Writing a child's input.

use core::mem;
use core::time::Duration;
use std::borrow::Cow;
use std::sync::Arc;

use rustix::io::{IoSlice, ReadWriteFlags, ioctl_fionbio, pwritev2, retry_on_intr, write};

use super::terminal::Keyboard;
use crate::runtime::events::{Direction, Events, Source};
use crate::sys::signal::without_sigpipe;
use crate::{Errno, OwnedFd};

/// Dropping it gives the child end-of-file, if its input is a pipe.
pub(super) struct Feed<'a> {
    writer: Source,
    /// While we hold the child's end too, no write raises `SIGPIPE`. If the child stops reading, the
    /// pipe only stays full.
    pub(super) reader: Option<OwnedFd>,
    keyboard: Option<Keyboard>,
    queue: Cow<'a, [u8]>,
    written: usize,
    /// Whether more may be queued.
    pub(super) is_open: bool,
    /// Whether the other end has been closed.
    pub(super) is_broken: bool,
}

impl<'a> Feed<'a> {
    /// Without a `reader`, the `writer` is a terminal's master.
    pub(super) fn new(
        reader: Option<OwnedFd>,
        writer: OwnedFd,
        input: Cow<'a, [u8]>,
    ) -> Result<Self, Errno> {
        ioctl_fionbio(&writer, true)?;
        let mut feed = Self {
            writer: Arc::new(writer),
            keyboard: reader.is_none().then(Keyboard::default),
            reader,
            queue: Cow::default(),
            written: 0,
            is_open: true,
            is_broken: false,
        };
        match feed.keyboard {
            Some(_) => feed.push(&input)?,
            None => feed.queue = input,
        }
        Ok(feed)
    }

    pub(super) fn push(&mut self, bytes: &[u8]) -> Result<(), Errno> {
        let queue = self.queue.to_mut();
        if self.written >= queue.len() / 2 {
            queue.drain(..mem::take(&mut self.written));
        }
        queue.try_reserve(bytes.len()).map_err(|_| Errno::NOMEM)?;
        match &mut self.keyboard {
            Some(keyboard) => keyboard.type_in(bytes, queue, &self.writer),
            None => queue.extend_from_slice(bytes),
        }
        Ok(())
    }

    /// End-of-file follows what is queued.
    pub(super) fn close(&mut self) {
        if let (true, Some(keyboard)) = (mem::take(&mut self.is_open), &self.keyboard) {
            keyboard.type_end_of_file(self.queue.to_mut());
        }
    }

    fn rest(&self) -> &[u8] {
        &self.queue[self.written..]
    }

    pub(super) fn is_done(&self) -> bool {
        !self.is_open && self.rest().is_empty()
    }

    /// Writes what fits, and returns whether that was anything.
    pub(super) fn write(&mut self) -> Result<bool, Errno> {
        let written = retry_on_intr(|| match (&self.reader, &self.keyboard) {
            (None, None) => write_without_sigpipe(&self.writer, self.rest()),
            _ => write(&self.writer, self.rest()),
        });
        match written {
            Ok(length) => self.written += length,
            Err(Errno::AGAIN) => {}
            // Nobody holds the pipe or the terminal any more, so nobody wants the rest.
            Err(Errno::PIPE | Errno::IO) if self.reader.is_none() => {
                (self.queue, self.written, self.is_broken) = (Cow::default(), 0, true);
            }
            Err(errno) => return Err(errno),
        }
        Ok(written.is_ok_and(|length| length > 0))
    }

    /// Like [`write`](Self::write), and asks to be polled again if anything is left.
    pub(super) fn poll(&mut self, events: &mut dyn Events) -> Result<bool, Errno> {
        if self.rest().is_empty() {
            return Ok(false);
        }
        // The answer does not count, since a driver that has only just begun to watch does not know yet.
        events.is_ready(&self.writer, Direction::Write);
        let has_written = self.write()?;
        if has_written {
            events.poll_within(Duration::ZERO);
        }
        Ok(has_written)
    }

    /// What has to stay open for the child to see no end of its input.
    pub(super) fn into_ends(self) -> (Source, Option<OwnedFd>) {
        (self.writer, self.reader)
    }
}

fn write_without_sigpipe(pipe: &OwnedFd, bytes: &[u8]) -> Result<usize, Errno> {
    /// Since Linux 6.18.
    const RWF_NOSIGNAL: ReadWriteFlags = ReadWriteFlags::from_bits_retain(0x100);
    match pwritev2(pipe, &[IoSlice::new(bytes)], u64::MAX, RWF_NOSIGNAL) {
        written @ (Ok(_) | Err(Errno::AGAIN | Errno::PIPE)) => written,
        Err(_) => without_sigpipe(|| write(pipe, bytes)),
    }
}
