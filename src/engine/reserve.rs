//! The descriptors that a `Spawner` keeps from one spawn to the next.

use rustix::fd::AsRawFd;
use rustix::io::fcntl_dupfd_cloexec;
use rustix::process::getpid;

use super::frame::Parked;
use super::report::Pipe;
use crate::sys::files;
use crate::{Errno, OwnedFd, Pid, RawFd};

/// Enough for the standard streams, a terminal, a cgroup, the program and two more.
pub(super) const SLOTS: usize = 8;

/// Numbers 0 to 2 are left alone even if they are free: programs replace those at will.
const LOWEST: RawFd = 3;

/// An error pipe, and low numbers in which to park high descriptors.
pub(crate) struct Reserve {
    /// After a fork two processes hold the pipe, and only this one may use it. The other's
    /// reports go through memory. Asking only after a failure keeps a call off the fast path.
    pub(super) owner: Pid,
    pub(super) pipe: Pipe,
    /// A slot at rest holds a copy of the pipe's reader.
    slots: [Option<OwnedFd>; SLOTS],
}

impl Reserve {
    pub(crate) fn new() -> Result<Self, Errno> {
        let raise = |fd: OwnedFd| match fd.as_raw_fd() {
            LOWEST.. => Ok(fd),
            _ => fcntl_dupfd_cloexec(fd, LOWEST),
        };
        let Pipe { reader, writer } = Pipe::new()?;
        let (reader, writer) = (raise(reader)?, raise(writer)?);
        let mut slots = [const { None }; SLOTS];
        for slot in &mut slots {
            *slot = Some(fcntl_dupfd_cloexec(&reader, LOWEST)?);
        }
        Ok(Self {
            owner: getpid(),
            pipe: Pipe { reader, writer },
            slots,
        })
    }

    /// The pipe's reader, unless the reserve has come through a fork.
    pub(super) fn own_reader(&self) -> Option<&OwnedFd> {
        (self.owner == getpid()).then_some(&self.pipe.reader)
    }

    /// All of its descriptors.
    pub(super) fn numbers(&self) -> impl Iterator<Item = RawFd> {
        let ends = [&self.pipe.reader, &self.pipe.writer];
        self.slots
            .iter()
            .flatten()
            .chain(ends)
            .map(AsRawFd::as_raw_fd)
    }

    /// Puts a copy of the descriptor `number` in a slot, if that can be done without harm.
    pub(super) fn park(&mut self, index: usize, number: RawFd) -> Option<Parked> {
        let slot = self.slots.get_mut(index)?.as_mut()?;
        // Closing any copy of a file drops the process's record locks on it. `EBADF` is what
        // `O_PATH` descriptors give, and closing those drops nothing.
        if !matches!(files::is_locked(number), Ok(false) | Err(Errno::BADF)) {
            return None;
        }
        files::copy_onto(number, slot).ok()?;
        let slot = slot.as_raw_fd();
        Some(Parked { number, slot })
    }

    /// Lets go of what a slot holds, at the price of the slot if need be.
    pub(super) fn unpark(&mut self, index: usize) {
        if let Some(slot) = self.slots.get_mut(index) {
            slot.take_if(|slot| files::copy_onto(self.pipe.reader.as_raw_fd(), slot).is_err());
        }
    }
}
