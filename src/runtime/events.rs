//! How a state machine asks to be polled again, and the driver that blocks the thread meanwhile.

use core::task::Waker;
use core::time::Duration;
use std::sync::Arc;
use std::time::Instant;
use std::vec::Vec;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fd::AsRawFd;
use rustix::process::getrlimit;

pub(crate) use crate::sys::time::{Backoff, LONGEST_SLEEP, pause};
use crate::{Errno, OwnedFd, Pid, Resource};

/// A descriptor to watch. A driver shares it, so that it cannot close while it is registered.
pub(crate) type Source = Arc<OwnedFd>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    Read,
    Write,
}

/// What a driver offers. Each request lasts until the next poll, and none can fail: a driver that
/// cannot watch a descriptor says that it is ready, and polls again soon.
pub(crate) trait Events {
    /// Whether `source` may be ready. It is watched from now on, but a driver need only tell of news:
    /// after `true`, use it until it would block.
    fn is_ready(&mut self, source: &Source, direction: Direction) -> bool;

    /// Asks for another poll at `time`, for what no descriptor reports.
    fn poll_at(&mut self, time: Instant);

    fn poll_within(&mut self, delay: Duration) {
        self.poll_at(Instant::now() + delay);
    }

    /// Asks for another poll once `child`, which has no pidfd to watch, can be waited for. It may come in vain
    /// after `delay`.
    fn poll_on_exit(&mut self, _child: Pid, delay: Duration) {
        self.poll_within(delay);
    }

    /// A way for another thread to ask for a poll. A driver has one if its thread must not be kept busy.
    fn waker(&self) -> Option<&Waker> {
        None
    }
}

/// A descriptor that only serves to wait can be done without, so it leaves the last free numbers to the caller.
pub(crate) fn leaves_room(fd: &OwnedFd) -> bool {
    const LEFT_FREE: u64 = 512;
    let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    (fd.as_raw_fd() as u64) < (limit / 2).max(limit.saturating_sub(LEFT_FREE))
}

/// `None` for a time too far off to come.
pub(crate) fn deadline_after(timeout: Duration) -> Option<Instant> {
    Instant::now().checked_add(timeout)
}

/// The length of one sleep towards `time`.
pub(crate) fn time_until(time: Instant) -> Duration {
    LONGEST_SLEEP.min(time.saturating_duration_since(Instant::now()))
}

pub(crate) fn earliest<T: Ord>(one: Option<T>, other: Option<T>) -> Option<T> {
    [one, other].into_iter().flatten().min()
}

pub(crate) fn has_passed(deadline: Option<Instant>) -> bool {
    deadline.is_some_and(|deadline| deadline <= Instant::now())
}

/// The driver for the background thread, which watches no descriptor. Its tasks choose their own pauses.
pub(crate) struct Blind;

impl Events for Blind {
    fn is_ready(&mut self, _: &Source, _: Direction) -> bool {
        true
    }

    fn poll_at(&mut self, _: Instant) {}
}

/// Polls `machine` until it has a result.
pub(crate) fn block_on<T>(mut machine: impl FnMut(&mut dyn Events) -> Option<T>) -> T {
    let mut driver = Blocking::default();
    loop {
        if let Some(result) = machine(&mut driver) {
            return result;
        }
        driver.sleep();
    }
}

/// Like [`block_on`], but gives up after one last poll at `deadline`.
pub(crate) fn block_until<T>(
    deadline: Option<Instant>,
    mut machine: impl FnMut(&mut dyn Events) -> Option<T>,
) -> Option<T> {
    // Before its first sleep the driver knows of nothing that is ready.
    let mut has_slept = false;
    block_on(|events| {
        let is_late = core::mem::replace(&mut has_slept, true) && has_passed(deadline);
        let result = machine(events);
        if let Some(deadline) = deadline {
            events.poll_at(deadline);
        }
        (result.is_some() || is_late).then_some(result)
    })
}

#[derive(Default)]
struct Blocking {
    watched: Vec<(Source, Direction)>,
    /// By address, which is only compared.
    ready: Vec<*const OwnedFd>,
    due: Option<Instant>,
    backoff: Backoff,
}

impl Events for Blocking {
    fn is_ready(&mut self, source: &Source, direction: Direction) -> bool {
        self.watched.push((source.clone(), direction));
        self.ready.contains(&Arc::as_ptr(source))
    }

    fn poll_at(&mut self, time: Instant) {
        self.due = earliest(self.due, Some(time));
    }
}

impl Blocking {
    fn sleep(&mut self) {
        // What the machine has closed since it asked must close now: a child may be waiting for that.
        self.watched.retain(|(fd, _)| Arc::strong_count(fd) > 1);
        let fds = self.watched.iter().map(|(fd, direction)| match direction {
            Direction::Read => PollFd::new(fd, PollFlags::IN),
            Direction::Write => PollFd::new(fd, PollFlags::OUT),
        });
        let mut fds = Vec::from_iter(fds);
        let delay = self.due.take().map(time_until);
        let timeout = delay.and_then(|delay| Timespec::try_from(delay).ok());
        let is_refused = poll(&mut fds, timeout.as_ref()).is_err_and(|errno| errno != Errno::INTR);
        if is_refused {
            pause(self.backoff.next().min(delay.unwrap_or(Duration::MAX)));
        }
        let results = self.watched.iter().zip(&fds);
        let ready = results.filter(|(_, fd)| is_refused || !fd.revents().is_empty());
        self.ready.clear();
        self.ready
            .extend(ready.map(|((source, _), _)| Arc::as_ptr(source)));
        self.watched.clear();
    }
}
