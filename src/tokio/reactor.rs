//! Driving a state machine on tokio's reactor.

use core::future::poll_fn;
use core::panic::{RefUnwindSafe, UnwindSafe};
use core::task::{Context, Poll, Waker};
use core::time::Duration;
use std::sync::Arc;
use std::time::Instant;
use std::vec::Vec;

use rustix::time::{
    Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec, timerfd_create,
    timerfd_settime,
};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::task::coop::cooperative;

use crate::runtime::background::{self, Task, Ticket};
use crate::runtime::events::{Backoff, Direction, Events, LONGEST_SLEEP, Source};

/// What stays registered between polls. It outlives a future, so that dropping one loses no wake-up.
#[derive(Default)]
pub(super) struct Reactor {
    registered: Vec<Registration>,
    alarm: Option<Alarm>,
    /// With the time that it is set for. tokio's own timers may be switched off.
    timer: Option<(Source, Instant)>,
    backoff: Backoff,
}

// A panic can leave only a registration that is not needed. tokio's types do not say so.
impl UnwindSafe for Reactor {}
impl RefUnwindSafe for Reactor {}

struct Registration {
    fd: AsyncFd<Source>,
    is_wanted: bool,
    /// Whether tokio has not taken our waker, as the descriptor was ready even after clearing.
    is_still_ready: bool,
}

/// A wake-up from the background thread, which dropping this cancels.
struct Alarm {
    /// The thread holds this weakly, so that it keeps no runtime alive.
    _waker: Arc<Waker>,
    ticket: Ticket,
}

impl Drop for Alarm {
    fn drop(&mut self) {
        self.ticket.cancel();
    }
}

/// One poll of a machine.
struct Turn<'a, 'b> {
    reactor: &'a mut Reactor,
    context: &'a mut Context<'b>,
    delay: Option<Duration>,
    deadline: Option<Instant>,
}

impl Reactor {
    /// Polls `machine` until it has a result.
    pub(super) async fn drive<T>(
        &mut self,
        mut machine: impl FnMut(&mut dyn Events) -> Option<T>,
    ) -> T {
        let result = poll_fn(|context| {
            let mut turn = Turn {
                reactor: self,
                context,
                delay: None,
                deadline: None,
            };
            match machine(&mut turn) {
                Some(result) => {
                    *self = Self::default();
                    Poll::Ready(result)
                }
                None => {
                    turn.end();
                    Poll::Pending
                }
            }
        });
        // A result that is always ready must not keep other tasks from running.
        cooperative(result).await
    }

    fn wake_after(&mut self, delay: Duration, waker: &Waker) {
        // With no thread to wake it, the task has to keep yielding.
        if delay.is_zero() || !background::is_available() {
            return waker.wake_by_ref();
        }
        let waker = Arc::new(waker.clone());
        let weak = Arc::downgrade(&waker);
        let ring = move || {
            weak.upgrade()?.wake_by_ref();
            None
        };
        let ticket = Task::new(ring).submit(delay);
        self.alarm = Some(Alarm {
            _waker: waker,
            ticket,
        });
    }
}

impl Turn<'_, '_> {
    fn end(mut self) {
        if let Some(deadline) = self.deadline {
            let delay = deadline.saturating_duration_since(Instant::now());
            if delay.is_zero() || self.set_timer(deadline, delay).is_none() {
                self.poll_within(delay.min(LONGEST_SLEEP));
            }
        }
        // What the machine has closed must close now: a child may be waiting for that.
        let registered = &mut self.reactor.registered;
        registered.retain(|entry| entry.is_wanted && Arc::strong_count(entry.fd.get_ref()) > 1);
        for entry in registered.iter_mut() {
            entry.is_wanted = false;
        }
        if registered.iter().any(|entry| entry.is_still_ready) {
            self.poll_within(Duration::ZERO);
        }
        if let Some(delay) = self.delay {
            self.reactor.wake_after(delay, self.context.waker());
        }
    }

    /// `None` if there is no timer to be had.
    fn set_timer(&mut self, deadline: Instant, delay: Duration) -> Option<()> {
        let (timer, is_set) = match self.reactor.timer.take() {
            Some((timer, set_for)) => (timer, set_for == deadline),
            None => {
                let timer = timerfd_create(TimerfdClockId::Monotonic, TimerfdFlags::CLOEXEC);
                (Arc::new(timer.ok()?), false)
            }
        };
        if self.watch(&timer, Direction::Read)? || !is_set {
            let once = Itimerspec {
                it_interval: Timespec::default(),
                it_value: delay.min(LONGEST_SLEEP).try_into().ok()?,
            };
            timerfd_settime(&timer, TimerfdTimerFlags::empty(), &once).ok()?;
        }
        self.reactor.timer = Some((timer, deadline));
        Some(())
    }

    /// `None` if tokio cannot watch `source`.
    fn watch(&mut self, source: &Source, direction: Direction) -> Option<bool> {
        let registered = &mut self.reactor.registered;
        let is_this = |entry: &Registration| Arc::ptr_eq(entry.fd.get_ref(), source);
        let index = match registered.iter().position(is_this) {
            Some(index) => index,
            None => {
                let interest = match direction {
                    Direction::Read => Interest::READABLE,
                    Direction::Write => Interest::WRITABLE,
                };
                // Newer tokio deprecates this for descriptors that may close under it. Ours is owned.
                #[allow(deprecated)]
                let fd = AsyncFd::with_interest(source.clone(), interest).ok()?;
                registered.push(Registration {
                    fd,
                    is_wanted: false,
                    is_still_ready: false,
                });
                registered.len() - 1
            }
        };
        let registration = &mut registered[index];
        let mut take_readiness = || {
            let polled = match direction {
                Direction::Read => registration.fd.poll_read_ready(self.context),
                Direction::Write => registration.fd.poll_write_ready(self.context),
            };
            match polled {
                // An error means that its runtime has shut down. It is registered anew next time.
                Poll::Ready(guard) => {
                    guard.ok()?.clear_ready();
                    Some(true)
                }
                Poll::Pending => Some(false),
            }
        };
        let is_ready = take_readiness()?;
        registration.is_still_ready = is_ready && take_readiness()?;
        registration.is_wanted = true;
        Some(is_ready)
    }
}

impl Events for Turn<'_, '_> {
    fn is_ready(&mut self, source: &Source, direction: Direction) -> bool {
        if let Some(is_ready) = self.watch(source, direction) {
            return is_ready;
        }
        let delay = self.reactor.backoff.next();
        self.poll_within(delay);
        true
    }

    fn poll_within(&mut self, delay: Duration) {
        self.delay = Some(self.delay.map_or(delay, |other| other.min(delay)));
    }

    fn poll_at(&mut self, time: Instant) {
        self.deadline = Some(self.deadline.map_or(time, |other| other.min(time)));
    }
}
