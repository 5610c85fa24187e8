//! The one owner of a child, from its clone until it is reaped.

mod dropping;
mod init;

use core::sync::atomic::{AtomicBool, Ordering};
use core::time::Duration;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use rustix::fd::AsFd;
use rustix::process::{PidfdFlags, WaitIdOptions, pidfd_open};

pub(crate) use self::dropping::OnDrop;
pub(super) use self::init::Init;
use super::ending::{Ending, Root};
use super::handle::Handle;
use super::startup::Startup;
use super::usage::ResourceUsage;
use crate::command::{SpawnError, Termination};
use crate::engine::Spawned;
use crate::runtime::events::{
    Backoff, Direction, Events, Source, block_on, block_until, deadline_after, leaves_room,
};
use crate::sys::{fork::process_key, wait};
use crate::{BorrowedFd, Errno, Signal};

pub(crate) struct Process {
    pub(crate) handle: Handle,
    pub(crate) on_drop: OnDrop,
    /// Whether the user has asked for the pidfd, which then stays open.
    pub(super) pidfd_is_wanted: AtomicBool,
    /// Whether the group that the child leads is to stay within reach after the child is reaped.
    keeps_group: AtomicBool,
    /// It stays `None` if others reap the child and its status is lost.
    status: Option<ExitStatus>,
    pub(crate) usage: Option<ResourceUsage>,
    watch: Watch,
    /// For a child that may not have reached its program.
    pub(crate) startup: Option<Startup>,
    /// Whether anyone will ask for the startup's outcome, even after the child is reaped.
    wants_outcome: bool,
    pub(super) termination: Termination,
    /// The child is not reaped until this is over.
    ending: Option<Ending>,
    pub(super) init: Option<Init>,
    /// The key of the child's parent, from when there is any pidfd. A plain spawn does not pay for it.
    parent: OnceLock<u32>,
}

/// How the child's end is awaited.
enum Watch {
    NotYet,
    Pidfd,
    /// There is no pidfd, or it has fired while a debugger still holds the child.
    Polling(Backoff),
}

impl Process {
    pub(super) fn new(child: Spawned, startup: Option<Startup>, init: Option<Init>) -> Self {
        let pidfd = child.pidfd.map(Arc::new);
        let parent = (pidfd.is_some() || init.is_some()).then(process_key);
        Self {
            handle: Handle {
                pid: child.pid,
                pidfd: pidfd.map_or_else(OnceLock::new, OnceLock::from),
                is_released: false,
            },
            on_drop: OnDrop::Leave,
            pidfd_is_wanted: false.into(),
            keeps_group: false.into(),
            status: None,
            usage: None,
            watch: Watch::NotYet,
            startup,
            wants_outcome: true,
            termination: Termination::default(),
            ending: None,
            init,
            parent: parent.map_or_else(OnceLock::new, OnceLock::from),
        }
    }

    pub(crate) fn is_reaped(&self) -> bool {
        self.status.is_some()
    }

    /// A fork of the parent must not end the child, though the pidfds that it has inherited would let it.
    fn disown_in_a_fork(&mut self) {
        if matches!(self.parent.get(), Some(&key) if key != process_key()) {
            (self.handle.is_released, self.ending, self.init) = (true, None, None);
            self.handle.pidfd.take();
        }
    }
}

/// The way to the program.
impl Process {
    /// Whether the child has reached its program, if that is known yet.
    pub(crate) fn exec_outcome(&mut self) -> Option<Result<(), SpawnError>> {
        self.startup.as_mut().map_or(Some(Ok(())), Startup::outcome)
    }

    /// Like [`exec_outcome`](Self::exec_outcome), and asks to be polled again.
    pub(crate) fn poll_exec(&mut self, events: &mut dyn Events) -> Option<Result<(), SpawnError>> {
        match &mut self.startup {
            Some(startup) => startup.poll(events),
            None => Some(Ok(())),
        }
    }

    /// Blocks until the child runs its program, or has failed to and is reaped. `None` if `deadline` comes first.
    pub(crate) fn await_exec(
        &mut self,
        deadline: Option<Instant>,
    ) -> Option<Result<(), SpawnError>> {
        let outcome = match &mut self.startup {
            Some(startup) => startup.wait_until(deadline)?,
            None => Ok(()),
        };
        self.startup = None;
        if outcome.is_err() {
            let _ = self.wait();
        }
        Some(outcome)
    }

    /// Keeps the startup only for as long as the child may run in its memory.
    pub(crate) fn ignore_exec_outcome(&mut self) {
        self.wants_outcome = false;
        self.spare_error_pipe();
        if !self.is_in_memory() {
            self.startup = None;
        }
    }

    /// Frees the error pipe's descriptor, if the outcome can be had without it.
    pub(super) fn spare_error_pipe(&mut self) {
        if let Some(startup) = &mut self.startup {
            startup.spare_pipe(false);
        }
    }

    fn is_in_memory(&self) -> bool {
        self.startup.as_ref().is_some_and(Startup::is_in_memory)
    }
}

/// The pidfd, and signals.
impl Process {
    /// For a child that the user gets.
    pub(crate) fn keep_group(&mut self) {
        self.keeps_group = true.into();
        self.spare_pidfd();
    }

    /// Closes a pidfd that nobody asked for, if the table is crowded. A run to the end does not, as the
    /// pidfd may be all that has the status.
    pub(crate) fn spare_pidfd(&mut self) {
        let pidfd = self.handle.pidfd.get();
        let is_in_the_way = pidfd.is_some_and(|pidfd| !leaves_room(pidfd));
        if is_in_the_way && !*self.pidfd_is_wanted.get_mut() {
            self.handle.pidfd.take();
        }
    }

    /// The pidfd, for the user.
    pub(crate) fn pidfd(&self) -> Result<BorrowedFd<'_>, Errno> {
        let pidfd = self.get_or_open_pidfd(true)?;
        self.pidfd_is_wanted.store(true, Ordering::Relaxed);
        Ok(pidfd.as_fd())
    }

    fn get_or_open_pidfd(&self, may_crowd: bool) -> Result<&Source, Errno> {
        if let Some(pidfd) = self.handle.pidfd.get() {
            return Ok(pidfd);
        }
        wait::check_for_pidfds()?;
        let pidfd = pidfd_open(self.handle.pid, PidfdFlags::empty())?;
        if !self.handle.is_ours() {
            return Err(Errno::SRCH);
        }
        if !may_crowd && !leaves_room(&pidfd) {
            return Err(Errno::MFILE);
        }
        self.parent.get_or_init(process_key);
        Ok(self.handle.pidfd.get_or_init(|| Arc::new(pidfd)))
    }

    /// Does nothing once the child has been waited for.
    pub(crate) fn signal(&self, signal: Signal) -> Result<(), Errno> {
        if self.is_reaped() {
            return Ok(());
        }
        if let (Some(ending), Signal::KILL) = (self.unfinished_ending(), signal) {
            // The ending sends it, since a child that died now would orphan those that have not been found yet.
            ending.abandon(true);
            return Ok(());
        }
        self.handle.signal(signal)
    }

    /// Signals the group that the child is in, or once it is reaped, the group that it led.
    pub(crate) fn signal_group(&self, signal: Signal) -> Result<(), Errno> {
        self.handle.signal_its_group(signal)?;
        if signal == Signal::KILL {
            // That leaves nothing in the group to reach later.
            self.keeps_group.store(false, Ordering::Relaxed);
        }
        Ok(())
    }
}

/// Ending.
impl Process {
    /// Begins to end the trees of `children`. With no `grace` at all, `SIGKILL` is the only signal.
    pub(crate) fn end(children: &mut [&mut Self], grace: Option<Duration>) -> Ending {
        if let Some(ending) = children.iter().find_map(|child| child.unfinished_ending()) {
            ending.shorten_grace(grace.unwrap_or_default());
            return ending.clone();
        }
        for child in children.iter_mut() {
            child.disown_in_a_fork();
        }
        let roots = children.iter().map(|child| Root {
            handle: child.handle.clone(),
            termination: child.termination,
            init: child.init.clone(),
        });
        let ending = Ending::new(roots.collect(), grace);
        for child in children {
            child.ending = Some(ending.clone());
        }
        ending
    }

    fn unfinished_ending(&self) -> Option<&Ending> {
        self.ending.as_ref().filter(|it| it.outcome().is_none())
    }

    /// Drives the child's `ending`, and then reaps the child. An error of the ending comes first.
    pub(crate) fn poll_terminated(
        &mut self,
        ending: &Ending,
        events: &mut dyn Events,
    ) -> Option<Result<ExitStatus, Errno>> {
        let outcome = ending.poll(events)?;
        let status = self.try_wait();
        self.poll_init(events)
            .then(|| outcome.and(status)?.ok_or(Errno::CHILD))
    }
}

/// Waiting.
impl Process {
    /// The child is left unreaped if possible, so that its id and its group's stay ours.
    pub(crate) fn has_ended(&mut self) -> bool {
        match self.handle.has_ended() {
            Ok(has_ended) => has_ended,
            // A filter refuses the call that only looks.
            Err(_) => self.try_wait() != Ok(None),
        }
    }

    /// Like [`has_ended`](Self::has_ended), and if not, asks to be polled again.
    pub(crate) fn poll_end(&mut self, events: &mut dyn Events) -> bool {
        if let (Watch::Pidfd, Some(pidfd)) = (&self.watch, self.handle.pidfd.get()) {
            if !events.is_ready(pidfd, Direction::Read) {
                return false;
            }
            self.watch = Watch::Polling(Backoff::default());
        }
        if self.has_ended() {
            return true;
        }
        if let Watch::Polling(backoff) = &mut self.watch {
            events.poll_on_exit(self.handle.pid, backoff.next());
            return false;
        }
        self.watch = match self.get_or_open_pidfd(false) {
            Ok(_) => Watch::Pidfd,
            Err(_) => Watch::Polling(Backoff::default()),
        };
        self.poll_end(events)
    }

    pub(crate) fn poll_wait(
        &mut self,
        events: &mut dyn Events,
    ) -> Option<Result<ExitStatus, Errno>> {
        if let Some(ending) = &self.ending {
            let _ = ending.poll(events)?;
        }
        // A child that asked to be traced has its stops to report, which no pidfd tells of.
        if !self.poll_end(events) && matches!(self.watch, Watch::Pidfd) {
            return None;
        }
        let waited = self.try_wait().transpose()?;
        self.poll_init(events).then_some(waited)
    }

    /// Whether all in the pid namespace of a reaped child have gone too. If not, it asks to be polled again.
    pub(crate) fn poll_init(&mut self, events: &mut dyn Events) -> bool {
        self.disown_in_a_fork();
        if let (true, Some(init)) = (self.handle.is_released, &self.init) {
            if !init.poll(events) {
                return false;
            }
            self.init = None;
        }
        true
    }

    pub(crate) fn wait(&mut self) -> Result<ExitStatus, Errno> {
        if let Some(ending) = &self.ending {
            let _ = block_on(|events| ending.poll(events));
        }
        match self.reap(WaitIdOptions::empty()) {
            // An event loop has made the pidfd non-blocking.
            Err(Errno::AGAIN) => block_on(|events| self.poll_wait(events)),
            reaped => {
                block_on(|events| self.poll_init(events).then_some(()));
                reaped?.ok_or(Errno::CHILD)
            }
        }
    }

    pub(crate) fn try_wait(&mut self) -> Result<Option<ExitStatus>, Errno> {
        self.reap(WaitIdOptions::NOHANG)
    }

    pub(crate) fn wait_timeout(&mut self, timeout: Duration) -> Result<Option<ExitStatus>, Errno> {
        match block_until(deadline_after(timeout), |events| self.poll_wait(events)) {
            Some(waited) => waited.map(Some),
            None => self.try_wait(),
        }
    }

    fn reap(&mut self, options: WaitIdOptions) -> Result<Option<ExitStatus>, Errno> {
        if self.is_reaped() {
            return Ok(self.status);
        }
        if self.unfinished_ending().is_some() {
            return Ok(None);
        }
        // It shares the pidfd, which is about to be closed.
        self.ending = None;
        let options = options | WaitIdOptions::EXITED;
        // Once a group's leader is reaped, only a pidfd of it can name the group safely.
        if *self.keeps_group.get_mut() && self.handle.pidfd.get().is_none() {
            if let Ok(None) = self.handle.change(options | WaitIdOptions::NOWAIT) {
                return Ok(None);
            }
            if self.handle.leads_group() {
                let _ = self.get_or_open_pidfd(true);
            }
        }
        match self.handle.change(options) {
            Ok(None) => return Ok(None),
            Ok(Some(change)) => {
                let status = ExitStatus::from_raw(change.status);
                // A child that asked to be traced reports its stops whatever the options.
                if status.stopped_signal().is_some() {
                    return Ok(Some(status));
                }
                self.status = Some(status);
                self.usage = Some(ResourceUsage::from_kernel(&change.usage));
            }
            Err(Errno::CHILD) => {
                let pidfd = self.handle.pidfd.get();
                let kept = pidfd.and_then(|pidfd| wait::kept_status(pidfd.as_fd()));
                self.status = kept.map(ExitStatus::from_raw);
            }
            Err(errno) => return Err(errno),
        }
        self.release();
        self.status.map(Some).ok_or(Errno::CHILD)
    }

    /// Lets go of what only a child that exists needs.
    fn release(&mut self) {
        (self.handle.is_released, self.watch) = (true, Watch::NotYet);
        if !self.wants_outcome {
            self.startup = None;
        }
        let names_group = *self.keeps_group.get_mut() && self.handle.has_left_a_group();
        if !names_group && !*self.pidfd_is_wanted.get_mut() {
            self.handle.pidfd.take();
        }
    }
}
