//! Learning whether a child has reached its program.

use core::sync::atomic::{AtomicU32, Ordering};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fd::{AsFd, AsRawFd};
use rustix::process::{PidfdFlags, kill_process, pidfd_open};
use rustix::thread::futex;

use super::context::{CloneMode, CloneWords};
use super::frame::Frame;
use super::method::Method;
use super::report::{self, Message};
use super::{PidfdNeed, Spawned, sharing};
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
pub(crate) struct Pending<P = OwnedFd> {
    pid: Pid,
    mode: CloneMode,
    frame: Frame,
    pipe: Option<P>,
    outcome: Option<Result<(), Error>>,
}

impl Pending {
    pub(super) fn new(
        child: &mut Spawned,
        method: &Method<'_>,
        frame: Frame,
        pipe: Option<OwnedFd>,
    ) -> Self {
        let mut pending = Self {
            pid: child.pid,
            mode: method.mode,
            frame,
            pipe,
            outcome: None,
        };
        if method.mode == CloneMode::Vfork {
            if pending.frame.mailbox().is_marked() {
                sharing::confirm();
            }
            // No mark means an emulator, or a child that was killed before its first instruction.
            if sharing::works() {
                pending.outcome = Some(pending.final_outcome());
            }
        } else if method.mode == CloneMode::VforkCopy {
            pending.outcome = Some(pending.final_outcome());
        }
        if method.pidfd != PidfdNeed::None && child.pidfd.is_none() {
            match pidfd_open(child.pid, PidfdFlags::empty()) {
                Ok(pidfd) => child.pidfd = Some(pidfd),
                Err(errno) if method.pidfd == PidfdNeed::Required => {
                    pending.outcome = Some(Err(pending.kill(Step::Pidfd, errno)));
                }
                Err(_) => {}
            }
        }
        pending
    }

    /// Process 1 of the child's sandbox. It keeps that id at least until the child is reaped.
    pub(crate) fn keeper(&self) -> Option<Pid> {
        self.frame.mailbox().keeper()
    }

    /// For a front that keeps the pipe in something else.
    pub(crate) fn map_pipe<P>(self, wrap: impl FnOnce(OwnedFd) -> P) -> Pending<P> {
        Pending {
            pid: self.pid,
            mode: self.mode,
            frame: self.frame,
            pipe: self.pipe.map(wrap),
            outcome: self.outcome,
        }
    }
}

impl<P: AsFd> Pending<P> {
    /// Becomes readable when there may be an outcome, unless another thread's fork holds the other end.
    pub(crate) fn pipe(&self) -> Option<&P> {
        self.pipe.as_ref()
    }

    /// Closes the pipe, if the outcome can be had without it. One that `may_be_late` can: when the child has ended.
    pub(crate) fn spare_pipe(&mut self, may_be_late: bool) {
        if may_be_late || self.mode == CloneMode::Concurrent || self.outcome.is_some() {
            self.pipe = None;
        }
    }

    /// Whether the child may still be using the frame, the plan and what that borrows.
    pub(crate) fn is_in_memory(&self) -> bool {
        self.mode == CloneMode::Concurrent
            && self.outcome.is_none()
            && self.frame.words().tid.load(Ordering::Acquire) != 0
            && !self.has_ended()
    }

    /// The outcome, if there is one yet. This never sleeps.
    pub(crate) fn poll(&mut self) -> Option<Result<(), Error>> {
        if self.outcome.is_none() {
            self.outcome = match self.mode {
                CloneMode::Concurrent if self.is_in_memory() => None,
                CloneMode::Concurrent => Some(self.final_outcome()),
                _ => self.poll_pipe(),
            };
        }
        self.outcome
    }

    /// Waits for the outcome.
    pub(crate) fn wait(&mut self) -> Result<(), Error> {
        loop {
            if self.outcome.is_none() {
                self.sleep();
            }
            if let Some(outcome) = self.poll() {
                return outcome;
            }
        }
    }

    /// Sleeps until there may be news. Any error only makes the sleep short.
    pub(crate) fn sleep(&self) {
        if self.mode == CloneMode::Concurrent {
            // If it is zero already, the wait ends at once.
            let tid = &self.frame.words().tid;
            let value = tid.load(Ordering::Relaxed);
            sleep_while(tid, value.max(CloneWords::JUST_CLONED));
        } else {
            let mut pipe = self.pipe().map(|pipe| PollFd::new(pipe, PollFlags::IN));
            let _ = poll(pipe.as_mut_slice(), Some(&POLL_INTERVAL));
        }
    }

    /// The outcome of a child that has no more to say. Only a failure costs a read.
    fn final_outcome(&self) -> Result<(), Error> {
        match self.frame.mailbox().error() {
            Some(error) => Err(self.record().unwrap_or(error)),
            None => Ok(()),
        }
    }

    fn record(&self) -> Option<Error> {
        match report::receive(self.pipe()?.as_fd()) {
            Ok(Message::Failed(error)) => Some(error),
            _ => None,
        }
    }

    /// For a child in copied memory. If that is an emulator's doing, the mailbox stays blank.
    fn poll_pipe(&self) -> Option<Result<(), Error>> {
        let mailbox = self.frame.mailbox();
        let is_over = match self.pipe().map(P::as_fd) {
            None => self.has_ended(),
            Some(pipe) => match report::receive(pipe) {
                Ok(Message::Failed(error)) => return Some(Err(error)),
                Err(errno) => return Some(Err(self.kill(Step::Report, errno))),
                Ok(Message::EndOfFile) => true,
                // A fork does not inherit the child's lock, so its release shows the exec.
                Ok(Message::Nothing) => {
                    mailbox.is_executing() && files::is_locked(pipe.as_raw_fd()) == Ok(false)
                        || self.has_ended_without_heir()
                }
            },
        };
        match mailbox.error() {
            // Until it has ended, the child may withdraw its mark.
            Some(_) if self.has_ended() => Some(self.final_outcome()),
            // The child may have written since our read.
            None if is_over => Some(self.record().map_or(Ok(()), Err)),
            _ => None,
        }
    }

    fn has_ended(&self) -> bool {
        ChildId::from(self.pid).has_ended() == Ok(true)
    }

    /// A closure may fork and exit, as daemons do, and leave the rest of the steps to its child.
    fn has_ended_without_heir(&self) -> bool {
        match self.mode {
            CloneMode::LibcFork => {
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

/// Waits until a concurrent child has left the caller's descriptor table, or has died.
pub(super) fn await_own_table(child: ChildId<'_>, frame: &Frame) {
    let tid = &frame.words().tid;
    let shares_table = || tid.load(Ordering::Acquire) == CloneWords::JUST_CLONED;
    while shares_table() {
        sleep_while(tid, CloneWords::JUST_CLONED);
        if shares_table() && child.has_ended() == Ok(true) {
            break;
        }
    }
}

fn sleep_while(word: &AtomicU32, value: u32) {
    // The kernel's wake-up is not of the private kind.
    let _ = futex::wait(word, futex::Flags::empty(), value, Some(&POLL_INTERVAL));
}
