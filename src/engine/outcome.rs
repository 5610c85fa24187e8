//! Learning whether a child has reached its program, and reaping one that has not.

use core::sync::atomic::{AtomicU32, Ordering};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fd::{AsFd, AsRawFd};
use rustix::process::{PidfdFlags, WaitIdOptions, kill_process, pidfd_open};
use rustix::thread::futex;

use super::context::{CloneMode, CloneWords};
use super::frame::Frame;
use super::method::Method;
use super::report::{self, Message};
use super::{PidfdNeed, Spawned, sharing};
use crate::sys::files;
use crate::sys::wait::{self, Change};
use crate::{Errno, Error, OwnedFd, Pid, Signal, Step};

/// How often a wait polls, in case its wake-up is held back: by another thread's fork that holds
/// the pipe, or by the futex belonging to the process that we were forked from.
const POLL_INTERVAL: Timespec = Timespec {
    tv_sec: 0,
    tv_nsec: 10_000_000,
};

/// A child between clone and exec, as its parent sees it.
pub(crate) struct Pending<P = OwnedFd> {
    child: Spawned,
    mode: CloneMode,
    frame: Frame,
    pipe: Option<P>,
    outcome: Option<Result<(), Error>>,
}

impl Pending {
    pub(super) fn new(
        child: Spawned,
        method: &Method<'_>,
        frame: Frame,
        pipe: Option<OwnedFd>,
    ) -> Self {
        let mut pending = Self {
            child,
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
            pending.outcome = sharing::works().then(|| pending.final_outcome());
        } else if method.mode == CloneMode::VforkCopy {
            pending.outcome = Some(pending.final_outcome());
        }
        if method.pidfd != PidfdNeed::None && pending.child.pidfd.is_none() {
            match pidfd_open(pending.pid(), PidfdFlags::empty()) {
                Ok(pidfd) => pending.child.pidfd = Some(pidfd),
                Err(errno) if method.pidfd == PidfdNeed::Required => {
                    pending.outcome = Some(Err(pending.kill(Step::Pidfd, errno)));
                }
                Err(_) => {}
            }
        }
        pending
    }

    /// Waits for the outcome, and reaps a child that failed.
    pub(crate) fn finish(mut self) -> Result<Spawned, Error> {
        match self.outcome.unwrap_or_else(|| self.wait()) {
            Ok(()) => Ok(self.child),
            Err(error) => {
                self.reap();
                Err(error)
            }
        }
    }

    /// If `SIGCHLD` is ignored or another thread reaps, the child is gone all the same.
    fn reap(&self) {
        let _ = match self.child.pidfd {
            Some(_) => self.child.waitid(WaitIdOptions::EXITED).map(drop),
            None => wait::reap(self.pid()).map(drop),
        };
    }

    /// For a front that keeps the pipe in something else.
    pub(crate) fn map_pipe<P>(self, wrap: impl FnOnce(OwnedFd) -> P) -> Pending<P> {
        Pending {
            child: self.child,
            mode: self.mode,
            frame: self.frame,
            pipe: self.pipe.map(wrap),
            outcome: self.outcome,
        }
    }
}

impl<P: AsFd> Pending<P> {
    pub(crate) fn pid(&self) -> Pid {
        self.child.pid
    }

    pub(crate) fn take_pidfd(&mut self) -> Option<OwnedFd> {
        self.child.pidfd.take()
    }

    /// Becomes readable when there may be an outcome, unless another thread's fork holds the other end.
    pub(crate) fn pipe(&self) -> Option<&P> {
        self.pipe.as_ref()
    }

    /// Closes the pipe, if the outcome can be had without it.
    pub(crate) fn spare_pipe(&mut self) {
        if self.mode == CloneMode::Concurrent || self.outcome.is_some() {
            self.pipe = None;
        }
    }

    /// Closes it in any case. The outcome may then be unknown until the child has ended.
    #[cfg(feature = "tokio")]
    pub(crate) fn close_pipe(&mut self) {
        self.pipe = None;
    }

    /// Whether the child may still be using the frame, the plan and what that borrows.
    pub(crate) fn is_in_memory(&self) -> bool {
        self.mode == CloneMode::Concurrent
            && self.outcome.is_none()
            && self.frame.words().tid.load(Ordering::Acquire) != 0
            && !self.child.has_ended()
    }

    /// The outcome, if there is one yet. This never sleeps.
    pub(crate) fn poll(&mut self) -> Option<Result<(), Error>> {
        if self.outcome.is_none() {
            self.outcome = match self.mode {
                CloneMode::Concurrent => (!self.is_in_memory()).then(|| self.final_outcome()),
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
            sleep_while(
                tid,
                tid.load(Ordering::Relaxed).max(CloneWords::JUST_CLONED),
            );
        } else {
            let mut pipe = self.pipe.as_ref().map(|it| PollFd::new(it, PollFlags::IN));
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
        let is_over = match self
            .pipe()
            .map(P::as_fd)
            .map(|pipe| (pipe, report::receive(pipe)))
        {
            Some((_, Ok(Message::Failed(error)))) => return Some(Err(error)),
            Some((_, Err(errno))) => return Some(Err(self.kill(Step::Report, errno))),
            Some((_, Ok(Message::EndOfFile))) => true,
            // A fork does not inherit the child's lock, so its release shows the exec.
            Some((pipe, Ok(Message::Nothing))) => {
                mailbox.is_executing() && files::is_locked(pipe.as_raw_fd()) == Ok(false)
                    || self.has_ended_without_heir()
            }
            None => self.child.has_ended(),
        };
        if mailbox.error().is_some() {
            // Until it has ended, the child may withdraw its mark.
            self.child.has_ended().then(|| self.final_outcome())
        } else {
            // The child may have written since our read.
            is_over.then(|| self.record().map_or(Ok(()), Err))
        }
    }

    /// A closure may fork and exit, as daemons do, and leave the rest of the steps to its child.
    fn has_ended_without_heir(&self) -> bool {
        match self.mode {
            CloneMode::LibcFork => {
                matches!(self.child.peek(), Ok(Some(change)) if change.is_kill())
            }
            _ => self.child.has_ended(),
        }
    }

    /// Kills a child that the caller will be told does not exist.
    fn kill(&self, step: Step, errno: Errno) -> Error {
        if !self.child.has_ended() {
            let _ = kill_process(self.pid(), Signal::KILL);
        }
        Error::new(step, errno)
    }
}

impl Spawned {
    fn has_ended(&self) -> bool {
        match self.peek() {
            // A child that we trace reports its stops too.
            Ok(change) => change.is_some_and(|it| it.is_exit() || it.is_kill()),
            Err(errno) => errno == Errno::CHILD,
        }
    }

    fn peek(&self) -> Result<Option<Change>, Errno> {
        self.waitid(WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT)
    }

    fn waitid(&self, options: WaitIdOptions) -> Result<Option<Change>, Errno> {
        wait::waitid(self.pid, self.pidfd.as_ref().map(AsFd::as_fd), options)
    }
}

/// Waits until a concurrent child has left the caller's descriptor table, or has died.
pub(super) fn await_own_table(child: &Spawned, frame: &Frame) {
    let tid = &frame.words().tid;
    let shares_table = || tid.load(Ordering::Acquire) == CloneWords::JUST_CLONED;
    while shares_table() {
        sleep_while(tid, CloneWords::JUST_CLONED);
        if shares_table() && child.has_ended() {
            break;
        }
    }
}

fn sleep_while(word: &AtomicU32, value: u32) {
    // The kernel's wake-up is not of the private kind.
    let _ = futex::wait(word, futex::Flags::empty(), value, Some(&POLL_INTERVAL));
}
