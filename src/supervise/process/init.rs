//! Seeing a child's pid namespace to its end, which comes a moment after its program's.

use std::sync::Arc;

use rustix::fd::{AsFd, AsRawFd};
use rustix::process::{WaitId, WaitIdOptions, pidfd_send_signal, waitid};

use crate::runtime::events::{Backoff, Direction, Events, Source};
use crate::sys::files;
use crate::{OwnedFd, Signal};

/// Process 1 of a pid namespace that was made for one child. It has ended only once all others inside have.
#[derive(Clone)]
pub(in crate::supervise) struct Init {
    pidfd: Source,
    socket: Source,
}

impl Init {
    pub(in crate::supervise) fn new(ends: [OwnedFd; 2]) -> Self {
        let [pidfd, socket] = ends.map(Arc::new);
        Self { pidfd, socket }
    }

    /// Has it live on after the program, until it is killed or we have gone.
    pub(in crate::supervise) fn outlive_program(&self) {
        let _ = files::send(self.socket.as_raw_fd(), &[0]);
    }

    pub(in crate::supervise) fn kill(&self) {
        if pidfd_send_signal(&self.pidfd, Signal::KILL).is_err() {
            // It then exits with the program, since a second byte undoes the first.
            let _ = files::send(self.socket.as_raw_fd(), &[0; 2]);
        }
    }

    /// For when the child has been reaped. Returns whether all have gone, and otherwise asks to be polled again.
    pub(in crate::supervise) fn poll(&self, events: &mut dyn Events) -> bool {
        self.kill();
        events.is_ready(&self.pidfd, Direction::Read);
        match files::is_readable(self.pidfd.as_raw_fd()) {
            Ok(false) => return false,
            Ok(true) => {}
            Err(_) => {
                events.poll_within(Backoff::PROMPT);
                return false;
            }
        }
        // It has become our child if we are a subreaper or process 1.
        let options = WaitIdOptions::EXITED | WaitIdOptions::NOHANG;
        let _ = waitid(WaitId::PidFd(self.pidfd.as_fd()), options);
        true
    }
}
