//! A child between clone and exec, as its parent sees it.

use core::sync::atomic::Ordering;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fd::AsFd;
use rustix::process::{PidfdFlags, WaitIdOptions, kill_process, pidfd_open};
use rustix::thread::futex;

use super::PidfdNeed;
use super::frame::{Frame, Way};
use super::report::{self, Message};
use crate::sys::wait::{self, Change};
use crate::{BorrowedFd, Errno, Error, OwnedFd, Pid, Signal, Step};

/// How often a wait looks for itself, in case its wake-up is held back: by a stranger that holds
/// the pipe, or by the futex belonging to the process that we were forked from.
const PATIENCE: Timespec = Timespec {
    tv_sec: 0,
    tv_nsec: 10_000_000,
};

/// A child that has executed its program.
pub(crate) struct Spawned {
    pub(crate) pid: Pid,
    pub(crate) pidfd: Option<OwnedFd>,
}

pub(crate) struct Flight<'a> {
    pid: Pid,
    pidfd: Option<OwnedFd>,
    frame: Frame<'a>,
    pipe: Option<OwnedFd>,
    has_announced_exec: bool,
    outcome: Option<Result<(), Error>>,
}

impl<'a> Flight<'a> {
    pub(super) fn new(
        pid: Pid,
        pidfd: Option<OwnedFd>,
        frame: Frame<'a>,
        pipe: Option<OwnedFd>,
        outcome: Option<Result<(), Error>>,
    ) -> Self {
        let mut flight = Self {
            pid,
            pidfd,
            frame,
            pipe,
            has_announced_exec: false,
            outcome,
        };
        let need = flight.frame.context().plan.pidfd;
        if need != PidfdNeed::None && flight.pidfd.is_none() {
            match pidfd_open(pid, PidfdFlags::empty()) {
                Ok(pidfd) => flight.pidfd = Some(pidfd),
                Err(errno) if need == PidfdNeed::Required => {
                    flight.outcome = Some(Err(flight.abandon(Step::Pidfd, errno)));
                }
                Err(_) => {}
            }
        }
        flight
    }

    pub(crate) fn pid(&self) -> Pid {
        self.pid
    }

    pub(crate) fn take_pidfd(&mut self) -> Option<OwnedFd> {
        self.pidfd.take()
    }

    /// Becomes readable when there may be an outcome, unless a stranger holds the other end.
    pub(crate) fn pipe(&self) -> Option<BorrowedFd<'_>> {
        self.pipe.as_ref().map(AsFd::as_fd)
    }

    /// Gives up on the outcome, to free the descriptor.
    pub(crate) fn close_pipe(&mut self) {
        self.pipe = None;
    }

    /// Whether the child may still be using the frame, and what its plan borrows.
    pub(crate) fn is_in_memory(&self) -> bool {
        self.runs_alongside() && self.outcome.is_none() && self.is_occupied() && !self.has_ended()
    }

    /// The outcome, if there is one yet.
    pub(crate) fn poll(&mut self) -> Option<Result<(), Error>> {
        if self.outcome.is_none() {
            self.outcome = if self.runs_alongside() {
                self.poll_memory()
            } else {
                self.poll_pipe()
            };
        }
        self.outcome
    }

    /// Waits for the outcome.
    pub(crate) fn wait(&mut self) -> Result<(), Error> {
        loop {
            if self.outcome.is_none() {
                self.doze();
            }
            if let Some(outcome) = self.poll() {
                return outcome;
            }
        }
    }

    /// Waits for the outcome, and reaps a child that failed.
    pub(crate) fn finish(mut self) -> Result<Spawned, Error> {
        if let Err(error) = self.wait() {
            self.reap();
            return Err(error);
        }
        Ok(Spawned {
            pid: self.pid,
            pidfd: self.pidfd,
        })
    }

    /// If `SIGCHLD` is ignored or another thread reaps, the child is gone all the same.
    fn reap(&self) {
        let _ = match self.pidfd {
            Some(_) => self.waitid(WaitIdOptions::EXITED).map(drop),
            None => crate::wait(self.pid).map(drop),
        };
    }

    /// Sleeps until there may be news. Any error only makes the sleep short.
    fn doze(&self) {
        if self.runs_alongside() {
            // The kernel's wake-up is not of the private kind.
            let word = &self.frame.context().mailbox.occupied;
            let _ = futex::wait(word, futex::Flags::empty(), 1, Some(&PATIENCE));
        } else if let Some(pipe) = &self.pipe {
            let _ = poll(&mut [PollFd::new(pipe, PollFlags::IN)], Some(&PATIENCE));
        }
    }

    fn poll_memory(&self) -> Option<Result<(), Error>> {
        let mailbox = &self.frame.context().mailbox;
        // The record makes the pipe readable a moment before its writer is gone.
        if mailbox.has_failed() && self.is_in_memory() {
            self.doze();
        }
        (!self.is_in_memory()).then(|| mailbox.outcome(|| self.pipe()))
    }

    fn poll_pipe(&mut self) -> Option<Result<(), Error>> {
        let mut is_over = false;
        loop {
            let Some(pipe) = self.pipe() else {
                return Some(Ok(()));
            };
            match report::receive(pipe) {
                Ok(Message::Failed(error)) => return Some(Err(error)),
                Ok(Message::EndOfFile) => return Some(Ok(())),
                Ok(Message::Executing) => self.has_announced_exec = true,
                Ok(Message::Nothing) if is_over => return Some(Ok(())),
                // If it is over, look once more: the child may have written since our read.
                Ok(Message::Nothing) => {
                    is_over = self.has_announced_exec && report::is_past_exec(pipe)
                        || self.has_ended_without_heir();
                    if !is_over {
                        return None;
                    }
                }
                Err(errno) => return Some(Err(self.abandon(Step::Report, errno))),
            }
        }
    }

    fn runs_alongside(&self) -> bool {
        self.frame.context().birth.way == Way::Alongside
    }

    fn is_occupied(&self) -> bool {
        self.frame
            .context()
            .mailbox
            .occupied
            .load(Ordering::Acquire)
            != 0
    }

    fn has_ended(&self) -> bool {
        match self.peek() {
            // A child that we trace reports its stops too.
            Ok(change) => change.is_some_and(|it| it.is_exit() || it.is_kill()),
            Err(errno) => errno == Errno::CHILD,
        }
    }

    /// A closure may fork and exit, as daemons do, and leave the rest of the steps to its child.
    fn has_ended_without_heir(&self) -> bool {
        match self.frame.context().plan.pre_exec {
            Some(_) => matches!(self.peek(), Ok(Some(change)) if change.is_kill()),
            None => self.has_ended(),
        }
    }

    fn peek(&self) -> Result<Option<Change>, Errno> {
        self.waitid(WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT)
    }

    fn waitid(&self, options: WaitIdOptions) -> Result<Option<Change>, Errno> {
        wait::waitid(self.pid, self.pidfd.as_ref().map(AsFd::as_fd), options)
    }

    /// Kills a child that the caller will be told does not exist.
    fn abandon(&self, step: Step, errno: Errno) -> Error {
        if !self.has_ended() {
            let _ = kill_process(self.pid, Signal::KILL);
        }
        Error::new(step, errno)
    }
}
