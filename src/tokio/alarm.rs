//! Wake-ups for what tokio's reactor cannot watch. tokio's own timers may be switched off.
//!
//! A wait has one time at which it is due. A timerfd keeps that, and the background thread does where no descriptor can be spared.

use core::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use core::task::Waker;
use core::time::Duration;
use std::sync::Arc;
use std::time::Instant;

use rustix::time::{
    Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec, timerfd_create,
    timerfd_settime,
};

use crate::Pid;
use crate::runtime::background::{self, Task, Ticket, in_step};
use crate::runtime::events::{Backoff, LONGEST_SLEEP, Source, time_until};
use crate::sys::wait::ChildId;

/// A wake-up from the background thread, which dropping this cancels.
pub(super) struct Alarm {
    /// The thread holds this weakly, so that it keeps no runtime alive.
    bell: Arc<Bell>,
    ticket: Ticket,
    cause: Cause,
}

struct Bell {
    waker: Waker,
    has_rung: AtomicBool,
}

#[derive(Clone, Copy)]
pub(super) enum Cause {
    Time(Instant),
    /// The child can be waited for. It is first asked after this delay.
    Exit(Pid, Duration),
}

impl Alarm {
    /// Sees to it that `alarm` wakes the task for `cause`.
    pub(super) fn set(alarm: &mut Option<Self>, cause: Cause, waker: &Waker) {
        if alarm
            .as_ref()
            .is_some_and(|alarm| alarm.serves(cause, waker))
        {
            return;
        }
        // With no thread to wake it, the task has to keep yielding.
        if !background::is_available() {
            return waker.wake_by_ref();
        }
        let (waker, has_rung) = (waker.clone(), AtomicBool::new(false));
        let bell = Arc::new(Bell { waker, has_rung });
        let (weak, mut watch) = (Arc::downgrade(&bell), None);
        let delay = match cause {
            Cause::Time(time) => time_until(time),
            Cause::Exit(child, delay) => {
                watch = Some(ExitWatch::new(child));
                delay
            }
        };
        let ring = move || {
            let bell = weak.upgrade()?;
            if let Some(delay) = watch.as_mut().and_then(ExitWatch::next_look) {
                return Some(delay);
            }
            bell.has_rung.store(true, Relaxed);
            bell.waker.wake_by_ref();
            None
        };
        let ticket = Task::new(ring).submit(delay);
        *alarm = Some(Self {
            bell,
            ticket,
            cause,
        });
    }

    fn serves(&self, cause: Cause, waker: &Waker) -> bool {
        let is_in_time = match (self.cause, cause) {
            (Cause::Time(set_for), Cause::Time(wanted)) => set_for <= wanted,
            (Cause::Exit(watched, _), Cause::Exit(wanted, _)) => watched == wanted,
            _ => false,
        };
        is_in_time && !self.bell.has_rung.load(Relaxed) && self.bell.waker.will_wake(waker)
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        self.ticket.cancel();
    }
}

/// Asks after a child that has no pidfd, which costs far less than polling its task.
struct ExitWatch {
    child: Pid,
    backoff: Backoff,
}

static EXIT_WATCHES: AtomicU32 = AtomicU32::new(0);

impl ExitWatch {
    fn new(child: Pid) -> Self {
        EXIT_WATCHES.fetch_add(1, Relaxed);
        let backoff = Backoff::up_to(LONGEST_SLEEP);
        Self { child, backoff }
    }

    /// The time until the next look, or `None` if the child has news.
    fn next_look(&mut self) -> Option<Duration> {
        /// The pause grows by this for each 64 watches, which keeps them all to under a hundredth of a processor.
        const PAUSE: Duration = Backoff::PROMPT;
        let longest = PAUSE * (EXIT_WATCHES.load(Relaxed) / 64 + 1).next_power_of_two();
        let is_running = matches!(ChildId::from(self.child).peek(), Ok(None));
        is_running.then_some(in_step(longest.min(self.backoff.next())))
    }
}

impl Drop for ExitWatch {
    fn drop(&mut self) {
        EXIT_WATCHES.fetch_sub(1, Relaxed);
    }
}

/// A timer descriptor. It spares a program with few children the background thread.
pub(super) struct Timer {
    pub(super) source: Source,
    pub(super) set_for: Option<Instant>,
}

static TIMERS: AtomicU32 = AtomicU32::new(0);

impl Timer {
    /// `None` if the background thread is to serve, lest hundreds of timers fill the descriptor table.
    pub(super) fn new() -> Option<Self> {
        const MOST: u32 = 8;
        if TIMERS.load(Relaxed) >= MOST && background::is_available() {
            return None;
        }
        let timer = timerfd_create(TimerfdClockId::Monotonic, TimerfdFlags::CLOEXEC).ok()?;
        TIMERS.fetch_add(1, Relaxed);
        let (source, set_for) = (Arc::new(timer), None);
        Some(Self { source, set_for })
    }

    pub(super) fn set(&mut self, deadline: Instant) -> Option<()> {
        let once = Itimerspec {
            it_interval: Timespec::default(),
            // Zero would switch it off.
            it_value: (time_until(deadline) + Duration::from_nanos(1))
                .try_into()
                .ok()?,
        };
        timerfd_settime(&self.source, TimerfdTimerFlags::empty(), &once).ok()?;
        self.set_for = Some(deadline);
        Some(())
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        TIMERS.fetch_sub(1, Relaxed);
    }
}
