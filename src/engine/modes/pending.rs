//! Learning the outcome of a child that the clone has not waited for.
//!
//! A concurrent child has left our memory when the kernel clears its `CLONE_CHILD_CLEARTID` word. A child in copied memory takes a
//! record lock on the pipe, and marks its status just before exec. A fork does not inherit such a lock, so its release shows the
//! exec even while a fork holds the pipe open.

use core::sync::atomic::{AtomicU32, Ordering};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fd::AsRawFd;
use rustix::process::{PidfdFlags, kill_process, pidfd_open};
use rustix::thread::futex;

use super::Mode;
use crate::engine::frame::{Frame, Setup};
use crate::engine::report::{self, Message};
use crate::engine::{PidfdNeed, SharedStatus, Spawned};
use crate::sys::files;
use crate::sys::wait::ChildId;
use crate::{Errno, Error, OwnedFd, Pid, Signal, Step};

/// How often a wait polls, in case its wake-up is held back: by another thread's fork that holds
/// the pipe, or by the futex belonging to the process that we were forked from.
const POLL_INTERVAL: Timespec = Timespec {
    tv_sec: 0,
    tv_nsec: 10_000_000,
};

/// The outcome of a child's steps, which may be still to come. This does not own the child.
pub(crate) struct Pending {
    pid: Pid,
    mode: Mode,
    frame: Frame,
    pipe: Option<OwnedFd>,
    outcome: Option<Result<(), Error>>,
}

impl Pending {
    /// Also gives `child` the pidfd that the clone could not.
    pub(in crate::engine) fn new(
        child: &mut Spawned,
        setup: &Setup<'_>,
        frame: Frame,
        pipe: Option<OwnedFd>,
        outcome: Option<Result<(), Error>>,
    ) -> Self {
        let mut pending = Self {
            pid: child.pid,
            mode: setup.mode,
            frame,
            pipe,
            outcome,
        };
        if setup.pidfd != PidfdNeed::None && child.pidfd.is_none() {
            match pidfd_open(child.pid, PidfdFlags::empty()) {
                Ok(pidfd) => child.pidfd = Some(pidfd),
                Err(errno) if setup.pidfd == PidfdNeed::Required => {
                    pending.outcome = Some(Err(pending.kill(Step::Pidfd, errno)));
                }
                Err(_) => {}
            }
        }
        pending
    }

    /// Becomes readable when there may be an outcome, unless another thread's fork holds the other end.
    pub(crate) fn pipe(&self) -> Option<&OwnedFd> {
        self.pipe.as_ref()
    }

    /// Whoever takes the pipe closes it, or lends it to each later `poll` and `sleep`.
    pub(crate) fn take_pipe(&mut self) -> Option<OwnedFd> {
        self.pipe.take()
    }

    pub(crate) fn has_outcome(&self) -> bool {
        self.outcome.is_some()
    }

    /// Whether, without the pipe, the outcome would come only when the child has ended.
    pub(crate) fn needs_pipe(&self) -> bool {
        self.mode != Mode::Concurrent && self.outcome.is_none()
    }

    /// Whether the child may still be using the frame and what the plan borrows.
    pub(crate) fn is_in_memory(&self) -> bool {
        self.mode == Mode::Concurrent
            && self.outcome.is_none()
            && self.frame.status().tid.load(Ordering::Acquire) != 0
            && !self.has_ended()
    }

    /// The outcome, if there is one yet. This never sleeps.
    pub(crate) fn poll(&mut self, lent: Option<&OwnedFd>) -> Option<Result<(), Error>> {
        let pipe = lent.or(self.pipe());
        if self.outcome.is_none() {
            self.outcome = match self.mode {
                Mode::Concurrent if self.is_in_memory() => None,
                Mode::Concurrent => Some(report::read(self.frame.status(), pipe)),
                _ => self.poll_pipe(pipe),
            };
        }
        self.outcome
    }

    /// Waits for the outcome.
    pub(in crate::engine) fn wait(&mut self) -> Result<(), Error> {
        loop {
            if self.outcome.is_none() {
                self.sleep(None);
            }
            if let Some(outcome) = self.poll(None) {
                return outcome;
            }
        }
    }

    /// Sleeps until there may be news. Any error only makes the sleep short.
    pub(crate) fn sleep(&self, lent: Option<&OwnedFd>) {
        if self.mode == Mode::Concurrent {
            // If it is zero already, the wait ends at once.
            let tid = &self.frame.status().tid;
            let value = tid.load(Ordering::Relaxed);
            sleep_while(tid, value.max(SharedStatus::JUST_CLONED));
        } else {
            let pipe = lent.or(self.pipe());
            let mut pipe = pipe.map(|pipe| PollFd::new(pipe, PollFlags::IN));
            let _ = poll(pipe.as_mut_slice(), Some(&POLL_INTERVAL));
        }
    }

    /// For a child in copied memory. If that is an emulator's doing, the status stays blank.
    fn poll_pipe(&self, pipe: Option<&OwnedFd>) -> Option<Result<(), Error>> {
        let status = self.frame.status();
        let is_over = match pipe.map(|pipe| (pipe.as_raw_fd(), report::receive(pipe))) {
            None => self.has_ended(),
            Some((_, Ok(Message::Failed(error)))) => return Some(Err(error)),
            Some((_, Err(errno))) => return Some(Err(self.kill(Step::Report, errno))),
            Some((_, Ok(Message::EndOfFile))) => true,
            Some((pipe, Ok(Message::Nothing))) => {
                status.is_executing() && files::is_locked(pipe) == Ok(false)
                    || self.has_ended_without_heir()
            }
        };
        match status.error() {
            // Until it has ended, the child may withdraw its mark.
            Some(_) if self.has_ended() => Some(report::read(status, pipe)),
            // The child may have written since our read.
            None if is_over => match pipe.map(report::receive) {
                Some(Ok(Message::Failed(error))) => Some(Err(error)),
                _ => Some(Ok(())),
            },
            _ => None,
        }
    }

    fn has_ended(&self) -> bool {
        ChildId::from(self.pid).has_ended() == Ok(true)
    }

    /// A closure may fork and exit, as daemons do, and leave the rest of the steps to its child.
    fn has_ended_without_heir(&self) -> bool {
        match self.mode {
            Mode::LibcFork => {
                matches!(ChildId::from(self.pid).peek(), Ok(Some(change)) if change.is_kill())
            }
            _ => self.has_ended(),
        }
    }

    /// Kills a child that the caller will be told does not exist.
    fn kill(&self, step: Step, errno: Errno) -> Error {
        if !self.has_ended() {
            let _ = kill_process(self.pid, Signal::KILL);
        }
        Error::new(step, errno)
    }
}

pub(super) fn sleep_while(word: &AtomicU32, value: u32) {
    // The kernel's wake-up is not of the private kind.
    let _ = futex::wait(word, futex::Flags::empty(), value, Some(&POLL_INTERVAL));
}
