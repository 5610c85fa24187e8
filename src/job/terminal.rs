//! Handing a terminal to a job and taking it back, each side with its own modes.

use rustix::termios::{OptionalActions, Termios, tcgetattr, tcsetattr};

use super::groups::{even_from_background, foreground, getpgrp, set_foreground};
use crate::sys::fork::process_key;
use crate::{BorrowedFd, Errno, OwnedFd, Pid};

/// A terminal that a job has for now. Dropping this takes it back, but not in a fork of its `owner`.
pub(super) struct Handover {
    owner: u32,
    terminal: OwnedFd,
    /// Who had it before: the caller's group, unless the caller was in the background.
    previous_group: Pid,
    /// `None` if there is nothing to restore, or if they cannot be read, as under qemu-user.
    previous_modes: Option<Termios>,
}

impl Handover {
    /// Notes how things stand, before the job is made the foreground group.
    pub(super) fn new(terminal: BorrowedFd<'_>) -> Result<Self, Errno> {
        Ok(Self {
            owner: process_key(),
            previous_group: foreground(terminal)?,
            previous_modes: tcgetattr(terminal).ok(),
            terminal: rustix::io::fcntl_dupfd_cloexec(terminal, 3)?,
        })
    }

    /// Gives the terminal to a job that has had it before and left it in `modes`, or has not.
    pub(super) fn hand_to(&self, job: Pid, modes: Option<&Termios>) -> Result<(), Errno> {
        if let Some(modes) = modes {
            self.set_modes(modes)?;
        }
        set_foreground(&self.terminal, job)
    }

    /// Takes the terminal back, and returns the modes that the job left it in.
    pub(super) fn take_back(self) -> Option<Termios> {
        tcgetattr(&self.terminal).ok()
    }

    /// Takes the terminal back as the job left it. That is how `stty` works.
    pub(super) fn take_back_keeping_modes(mut self) {
        self.previous_modes = None;
    }

    fn set_modes(&self, modes: &Termios) -> Result<(), Errno> {
        // Not `Drain`: output that nobody reads would block the caller.
        even_from_background(|| tcsetattr(&self.terminal, OptionalActions::Now, modes))
    }
}

impl Drop for Handover {
    /// Errors mean that the terminal has hung up, and then there is nothing to take back.
    fn drop(&mut self) {
        if self.owner != process_key() {
            return;
        }
        if set_foreground(&self.terminal, self.previous_group).is_err() {
            if let Ok(ours) = getpgrp() {
                let _ = set_foreground(&self.terminal, ours);
            }
        }
        if let Some(modes) = &self.previous_modes {
            let _ = self.set_modes(modes);
        }
    }
}
