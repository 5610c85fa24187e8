//! Writing a child's input.

use core::time::Duration;
use std::sync::Arc;

use rustix::io::{ioctl_fionbio, retry_on_intr, write};
use rustix::pipe::{PipeFlags, pipe_with};

use crate::runtime::events::{Direction, Events, Source};
use crate::{Errno, OwnedFd};

pub(super) struct Feed {
    writer: Source,
    /// While we hold the child's end too, no write raises `SIGPIPE`. If the child stops reading, the
    /// pipe only stays full.
    pub(super) reader: OwnedFd,
    /// Whether the last write found room.
    had_room: bool,
}

impl Feed {
    pub(super) fn new() -> Result<Self, Errno> {
        let (reader, writer) = pipe_with(PipeFlags::CLOEXEC)?;
        ioctl_fionbio(&writer, true)?;
        Ok(Self {
            writer: Arc::new(writer),
            reader,
            had_room: true,
        })
    }

    /// Writes what fits, and takes that off `rest`.
    pub(super) fn write(&mut self, rest: &mut &[u8]) -> Result<(), Errno> {
        let written = retry_on_intr(|| write(&self.writer, rest));
        self.had_room = written.is_ok();
        match written {
            Ok(length) => *rest = &rest[length..],
            Err(Errno::AGAIN) => {}
            Err(errno) => return Err(errno),
        }
        Ok(())
    }

    /// Like [`write`](Self::write), and asks to be polled again.
    pub(super) fn poll(&mut self, events: &mut dyn Events, rest: &mut &[u8]) -> Result<(), Errno> {
        if events.is_ready(&self.writer, Direction::Write) || self.had_room {
            self.write(rest)?;
        }
        if self.had_room {
            events.poll_within(Duration::ZERO);
        }
        Ok(())
    }
}
