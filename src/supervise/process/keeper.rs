//! Seeing a sandbox to its end, which comes a moment after its program's.

use std::sync::Arc;
use std::time::Instant;

use rustix::fd::{AsFd, AsRawFd};
use rustix::process::{PidfdFlags, WaitId, WaitIdOptions, pidfd_open, waitid};

use crate::Pid;
use crate::runtime::background::TIME_TO_DIE;
use crate::runtime::events::{Direction, Events, Source, deadline_after, has_passed};
use crate::sys::files;

/// Process 1 of a sandbox. It exits by itself after the program, and has ended only once all others inside have.
pub(super) struct Keeper {
    pidfd: Source,
    /// A process that is slow to die of `SIGKILL` will never run its program again, and is not waited for beyond this.
    patience: Option<Instant>,
}

impl Keeper {
    /// Without a descriptor the sandbox ends all the same, but nobody waits for that.
    pub(super) fn watch(pid: Pid) -> Option<Self> {
        let pidfd = Arc::new(pidfd_open(pid, PidfdFlags::empty()).ok()?);
        Some(Self {
            pidfd,
            patience: None,
        })
    }

    /// Reaps it too if it has become our child, as an orphan does if we are a subreaper or process 1.
    pub(super) fn has_ended(&self) -> bool {
        let has_ended = files::is_readable(self.pidfd.as_raw_fd()) == Ok(true);
        if has_ended {
            let _ = waitid(
                WaitId::PidFd(self.pidfd.as_fd()),
                WaitIdOptions::EXITED | WaitIdOptions::NOHANG,
            );
        }
        has_ended
    }

    /// Returns whether there is no more to wait for, and otherwise asks to be polled again.
    pub(super) fn poll(&mut self, events: &mut dyn Events) -> bool {
        self.patience = self.patience.or_else(|| deadline_after(TIME_TO_DIE));
        events.is_ready(&self.pidfd, Direction::Read);
        if let Some(patience) = self.patience {
            events.poll_at(patience);
        }
        self.has_ended() || has_passed(self.patience)
    }
}
