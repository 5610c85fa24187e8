//! Driving a state machine on tokio's reactor.

use core::future::poll_fn;
use core::panic::{RefUnwindSafe, UnwindSafe};
use core::task::{Context, Poll, Waker};
use core::time::Duration;
use std::sync::Arc;
use std::time::Instant;
use std::vec::Vec;

use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::task::coop::cooperative;

use super::alarm::{Alarm, Cause, Timer};
use crate::Pid;
use crate::runtime::events::{Backoff, Direction, Events, Source, earliest, has_passed};

/// What stays registered between polls. It outlives a future, so that dropping one loses no wake-up.
#[derive(Default)]
pub(super) struct Reactor {
    registered: Vec<Registration>,
    alarm: Option<Alarm>,
    exit_alarm: Option<Alarm>,
    timer: Option<Timer>,
    backoff: Backoff,
}

// A panic can leave only a registration that is not needed. tokio's types do not say so.
impl UnwindSafe for Reactor {}
impl RefUnwindSafe for Reactor {}

struct Registration {
    fd: AsyncFd<Source>,
    direction: Direction,
    is_wanted: bool,
    /// Whether tokio has not taken our waker, as the descriptor was ready even after clearing.
    is_still_ready: bool,
}

/// One poll of a machine.
struct Turn<'a, 'b> {
    reactor: &'a mut Reactor,
    context: &'a mut Context<'b>,
    due: Option<Instant>,
}

/// A reactor while a future drives it.
struct Driving<'a>(&'a mut Reactor);

impl Drop for Driving<'_> {
    fn drop(&mut self) {
        // The background thread may close a child's input before the next poll, and our share would keep that open.
        let registered = &mut self.0.registered;
        registered.retain(|entry| matches!(entry.direction, Direction::Read));
    }
}

impl Reactor {
    /// Polls `machine` until it has a result.
    pub(super) async fn drive<T>(
        &mut self,
        machine: impl FnMut(&mut dyn Events) -> Option<T>,
    ) -> T {
        let result = self.drive_on(machine).await;
        *self = Self::default();
        result
    }

    /// The same for a machine that has more results to come, so that what it reads stays registered.
    pub(super) async fn drive_on<T>(
        &mut self,
        mut machine: impl FnMut(&mut dyn Events) -> Option<T>,
    ) -> T {
        let driving = Driving(self);
        let result = poll_fn(|context| {
            let mut turn = Turn {
                reactor: driving.0,
                context,
                due: None,
            };
            match machine(&mut turn) {
                Some(result) => {
                    driving.0.release_unwanted();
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

    /// What the machine has closed must close now: a child may be waiting for that.
    fn release_unwanted(&mut self) {
        self.registered
            .retain(|entry| entry.is_wanted && Arc::strong_count(entry.fd.get_ref()) > 1);
        for entry in &mut self.registered {
            entry.is_wanted = false;
        }
    }
}

impl Turn<'_, '_> {
    fn end(mut self) {
        let is_due = has_passed(self.due);
        let is_timed = !is_due && self.due.is_some_and(|due| self.set_timer(due).is_some());
        self.reactor.release_unwanted();
        let mut registered = self.reactor.registered.iter();
        let waker = self.context.waker();
        if is_due || registered.any(|entry| entry.is_still_ready) {
            waker.wake_by_ref();
        } else if let (Some(due), false) = (self.due, is_timed) {
            Alarm::set(&mut self.reactor.alarm, Cause::Time(due), waker);
        }
    }

    /// `None` if there is no timer to be had.
    fn set_timer(&mut self, due: Instant) -> Option<()> {
        let mut timer = self.reactor.timer.take().or_else(Timer::new)?;
        let has_fired = self.watch(&timer.source, Direction::Read)?;
        if has_fired || timer.set_for != Some(due) {
            timer.set(due)?;
        }
        self.reactor.timer = Some(timer);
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
                    direction,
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

    fn poll_at(&mut self, time: Instant) {
        self.due = earliest(self.due, Some(time));
    }

    fn poll_on_exit(&mut self, child: Pid, delay: Duration) {
        let cause = Cause::Exit(child, delay);
        Alarm::set(&mut self.reactor.exit_alarm, cause, self.context.waker());
    }

    fn waker(&self) -> Option<&Waker> {
        Some(self.context.waker())
    }
}
