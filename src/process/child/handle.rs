//! Waiting for and signalling one child, and never the process that gets its id next.

use core::sync::atomic::{AtomicBool, Ordering};
use core::time::Duration;
use std::os::unix::process::ExitStatusExt;
use std::sync::{Arc, OnceLock};

use rustix::fd::{AsFd, AsRawFd};
use rustix::process::{
    PidfdFlags, WaitIdOptions, getrlimit, kill_process, kill_process_group, pidfd_open,
    pidfd_send_signal,
};

use super::events::{Backoff, Direction, Events, Source, block_on, block_until, deadline_after};
use super::startup::Startup;
use super::usage::ResourceUsage;
use crate::process::ExitStatus;
use crate::sys::process;
use crate::sys::wait::{self, Change};
use crate::{BorrowedFd, Errno, OwnedFd, Pid, Resource, Signal};

pub(crate) struct Handle {
    pid: Pid,
    pidfd: OnceLock<Source>,
    /// Whether the user has asked for the pidfd, which then stays open.
    pidfd_is_wanted: AtomicBool,
    /// Whether the group that the child leads is to stay within reach after the child is reaped.
    keeps_group: AtomicBool,
    life: Life,
    watch: Watch,
    /// Kept for a child whose outcome nobody asked for, until it is reaped.
    startup: Option<Startup>,
}

#[derive(Clone, Copy)]
enum Life {
    Unreaped,
    /// There is no usage if the kernel or another thread did the reaping.
    Reaped(ExitStatus, Option<ResourceUsage>),
    Lost,
}

/// How the child's end is awaited.
enum Watch {
    NotYet,
    Pidfd,
    /// There is no pidfd, or it has fired while a debugger still holds the child.
    Polling(Backoff),
}

const PEEK: WaitIdOptions = WaitIdOptions::EXITED.union(WaitIdOptions::NOWAIT);

impl Handle {
    pub(crate) fn new(pid: Pid, pidfd: Option<OwnedFd>, is_wanted: bool) -> Self {
        Self {
            pid,
            pidfd: pidfd
                .map(Arc::new)
                .map_or_else(OnceLock::new, OnceLock::from),
            pidfd_is_wanted: is_wanted.into(),
            keeps_group: false.into(),
            life: Life::Unreaped,
            watch: Watch::NotYet,
            startup: None,
        }
    }

    /// For a handle that the user gets.
    pub(crate) fn keep_group(&mut self) {
        self.keeps_group = true.into();
        self.spare_pidfd();
    }

    /// Closes a pidfd that nobody asked for, if the table is crowded. A run to the end does not, as the
    /// pidfd may be all that has the status.
    pub(crate) fn spare_pidfd(&mut self) {
        self.close_pidfd_unless(leaves_room);
    }

    fn close_pidfd_unless(&mut self, may_stay: impl FnOnce(&OwnedFd) -> bool) {
        if !*self.pidfd_is_wanted.get_mut() && !self.pidfd.get().is_some_and(|it| may_stay(it)) {
            self.pidfd.take();
        }
    }

    pub(crate) fn keep_memory(&mut self, mut startup: Startup) {
        startup.spare_pipe();
        self.startup = Some(startup).filter(Startup::is_in_memory);
    }

    pub(crate) fn pid(&self) -> Pid {
        self.pid
    }

    pub(crate) fn usage(&self) -> Option<ResourceUsage> {
        match self.life {
            Life::Reaped(_, usage) => usage,
            _ => None,
        }
    }

    #[cfg(feature = "tokio")]
    pub(crate) fn is_reaped(&self) -> bool {
        matches!(self.life, Life::Reaped(..))
    }

    /// The pidfd, for the user.
    pub(crate) fn pidfd(&self) -> Result<BorrowedFd<'_>, Errno> {
        let pidfd = self.get_or_open_pidfd(|_| true)?;
        self.pidfd_is_wanted.store(true, Ordering::Relaxed);
        Ok(pidfd.as_fd())
    }

    fn get_or_open_pidfd(&self, may_keep: fn(&OwnedFd) -> bool) -> Result<&Source, Errno> {
        if let Some(pidfd) = self.pidfd.get() {
            return Ok(pidfd);
        }
        wait::check_for_pidfds()?;
        let pidfd = pidfd_open(self.pid, PidfdFlags::empty())?;
        self.check_id_is_ours()?;
        let pidfd = Some(pidfd).filter(may_keep).ok_or(Errno::MFILE)?;
        Ok(self.pidfd.get_or_init(|| Arc::new(pidfd)))
    }

    /// The child's next change among `options`, which is consumed unless they have `NOWAIT`.
    pub(crate) fn change(&self, options: WaitIdOptions) -> Result<Option<Change>, Errno> {
        match self.life {
            Life::Unreaped => wait::waitid(self.pid, self.pidfd.get().map(AsFd::as_fd), options),
            _ => Err(Errno::CHILD),
        }
    }

    /// Whether a wait would return at once. If not, this asks to be polled again. The child is left
    /// unreaped if possible, so that its id and its group's stay ours.
    pub(crate) fn poll_end(&mut self, events: &mut dyn Events) -> bool {
        if let (Watch::Pidfd, Some(pidfd)) = (&self.watch, self.pidfd.get()) {
            if !events.is_ready(pidfd, Direction::Read) {
                return false;
            }
            self.watch = Watch::Polling(Backoff::default());
        }
        if self.has_ended() {
            return true;
        }
        if let Watch::Polling(backoff) = &mut self.watch {
            events.poll_within(backoff.next());
            return false;
        }
        self.watch = match self.get_or_open_pidfd(leaves_room) {
            Ok(_) => Watch::Pidfd,
            Err(_) => Watch::Polling(Backoff::default()),
        };
        self.poll_end(events)
    }

    pub(crate) fn has_ended(&mut self) -> bool {
        match self.change(PEEK | WaitIdOptions::NOHANG) {
            Ok(change) => change.is_some(),
            Err(_) => self.try_wait() != Ok(None),
        }
    }

    pub(crate) fn poll_wait(
        &mut self,
        events: &mut dyn Events,
    ) -> Option<Result<ExitStatus, Errno>> {
        if !self.poll_end(events) {
            return None;
        }
        self.try_wait().transpose().or_else(|| {
            // It was a traced stop, which another thread has taken.
            events.poll_within(Duration::ZERO);
            None
        })
    }

    pub(crate) fn wait(&mut self) -> Result<ExitStatus, Errno> {
        match self.reap(WaitIdOptions::empty()) {
            // An event loop has made the pidfd non-blocking.
            Err(Errno::AGAIN) => block_on(|events| self.poll_wait(events)),
            reaped => reaped?.ok_or(Errno::CHILD),
        }
    }

    pub(crate) fn try_wait(&mut self) -> Result<Option<ExitStatus>, Errno> {
        self.reap(WaitIdOptions::NOHANG)
    }

    pub(crate) fn wait_timeout(&mut self, timeout: Duration) -> Result<Option<ExitStatus>, Errno> {
        let waited = block_until(deadline_after(timeout), |events| self.poll_wait(events));
        waited.map_or_else(|| self.try_wait(), |status| status.map(Some))
    }

    fn reap(&mut self, options: WaitIdOptions) -> Result<Option<ExitStatus>, Errno> {
        if let Life::Reaped(status, _) = self.life {
            return Ok(Some(status));
        }
        // Once a group's leader is reaped, only a pidfd of it can name the group safely.
        if *self.keeps_group.get_mut() && self.pidfd.get().is_none() {
            if let Ok(None) = self.change(options | PEEK) {
                return Ok(None);
            }
            if self.leads_group() {
                let _ = self.get_or_open_pidfd(|_| true);
            }
        }
        let reaped = match self.change(options | WaitIdOptions::EXITED) {
            Ok(None) => return Ok(None),
            Ok(Some(change)) => Some((
                change.status,
                Some(ResourceUsage::from_kernel(&change.usage)),
            )),
            Err(Errno::CHILD) => self
                .pidfd
                .get()
                .and_then(|it| Some((wait::kept_status(it.as_fd())?, None))),
            Err(errno) => return Err(errno),
        };
        let reaped = reaped.map(|(status, usage)| (ExitStatus::from_raw(status), usage));
        // A child that asked to be traced reports its stops whatever the options.
        if reaped.is_none_or(|(status, _)| status.stopped_signal().is_none()) {
            self.life = reaped.map_or(Life::Lost, |(status, usage)| Life::Reaped(status, usage));
            self.release();
        }
        reaped.map(|(status, _)| Some(status)).ok_or(Errno::CHILD)
    }

    /// Lets go of what only a child that exists needs.
    fn release(&mut self) {
        self.startup = None;
        self.watch = Watch::NotYet;
        let keeps_group = *self.keeps_group.get_mut();
        self.close_pidfd_unless(|it| keeps_group && wait::signal_group(it.as_fd(), None).is_ok());
    }

    /// Does nothing once the child has been waited for.
    pub(crate) fn signal(&self, signal: Signal) -> Result<(), Errno> {
        if matches!(self.life, Life::Reaped(..)) {
            return Ok(());
        }
        match self
            .pidfd
            .get()
            .map(|pidfd| pidfd_send_signal(pidfd, signal))
        {
            // If `EPERM` is the truth and not a filter's, `kill` gives it too.
            None | Some(Err(Errno::NOSYS | Errno::PERM)) => {
                self.check_id_is_ours()?;
                kill_process(self.pid, signal)
            }
            Some(sent) => sent,
        }
    }

    /// Signals the group that the child is in, or once it is reaped, the group that it led.
    pub(crate) fn signal_its_group(&self, signal: Signal) -> Result<(), Errno> {
        if self.check_id_is_ours().is_err() {
            return self.signal_led_group(signal);
        }
        // The child's membership keeps the group's id from being recycled. These are the raw calls,
        // since a group in an outer namespace is 0, which a `Pid` cannot be.
        match process::group_id(self.pid.as_raw_pid())? {
            // To `kill`, 0 is the caller's group and 1 is every process.
            group if group <= 1 || group == process::group_id(0)? => Err(Errno::INVAL),
            group => kill_process_group(Pid::from_raw(group).ok_or(Errno::INVAL)?, signal),
        }?;
        // That leaves nothing in the group to reach later.
        self.keeps_group
            .fetch_and(signal != Signal::KILL, Ordering::Relaxed);
        Ok(())
    }

    /// Signals the group that the child founded, if there is one.
    pub(crate) fn signal_led_group(&self, signal: Signal) -> Result<(), Errno> {
        match (self.check_id_is_ours(), self.pidfd.get()) {
            (Ok(()), _) => kill_process_group(self.pid, signal),
            // The id may be another's by now, but since Linux 6.9 the pidfd names the group.
            (Err(gone), Some(pidfd)) => {
                wait::signal_group(pidfd.as_fd(), Some(signal)).map_err(|_| gone)
            }
            (Err(gone), None) => Err(gone),
        }
    }

    pub(crate) fn leads_group(&self) -> bool {
        process::group_id(self.pid.as_raw_pid()) == Ok(self.pid.as_raw_pid())
    }

    /// `ESRCH` if the id is seen to be no longer that of an unreaped child.
    pub(crate) fn check_id_is_ours(&self) -> Result<(), Errno> {
        match self.change(PEEK | WaitIdOptions::NOHANG) {
            Err(Errno::CHILD) => Err(Errno::SRCH),
            _ => Ok(()),
        }
    }
}

/// A pidfd that nobody asked for can be done without, so it leaves the last free numbers to the caller.
fn leaves_room(pidfd: &OwnedFd) -> bool {
    const LEFT_FREE: u64 = 512;
    let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    (pidfd.as_raw_fd() as u64) < (limit / 2).max(limit.saturating_sub(LEFT_FREE))
}
