//! The one way to end children, with their descendants and groups. `docs/ending.md` describes it for users.
//!
//! `phases` is the state machine, `signal_pass` signals the `tree`, and this file decides which thread does the work. A
//! thread drives an ending only while it is blocked waiting for it. Any other ending belongs to the background thread, since
//! its owner may stop polling at any moment, with the tree stopped. Only if there can be no such thread do polls drive it.

mod phases;
mod signal_pass;
mod tree;

use core::ops::ControlFlow::{Break, Continue};
use core::sync::atomic::{AtomicBool, Ordering};
use core::task::Waker;
use core::time::Duration;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, Weak};
use std::time::Instant;
use std::vec::Vec;

use self::phases::{Outcome, Phases};
pub(super) use self::tree::Root;
use crate::Errno;
use crate::runtime::background::{self, TIME_TO_DIE, Task};
use crate::runtime::events::{Backoff, Events, deadline_after, earliest, has_passed, pause};
use crate::runtime::local::{ProcessLocal, lock};
use crate::sys::{fork::process_key, libc};

static ENDINGS: ProcessLocal<Endings> = ProcessLocal::new();

#[derive(Default)]
struct Endings {
    /// Those that are not over, by address.
    unfinished: Mutex<BTreeMap<usize, Weak<Shared>>>,
    /// From then on nothing is stopped, as nobody may be left to continue it.
    is_exiting: AtomicBool,
}

/// An ending that has begun. Clones refer to the same one.
#[derive(Clone)]
pub(crate) struct Ending(Arc<Shared>);

struct Shared {
    phases: Mutex<Phases>,
    /// It has a lock of its own, so that a runtime's thread never waits for another thread's step.
    news: Mutex<News>,
    /// In a fork, the ending is over. It is the parent's, and its locks may be held for good.
    owner: u32,
}

#[derive(Default)]
struct News {
    outcome: Option<Outcome>,
    kill_by: Option<Instant>,
    is_in_background: bool,
    waker: Option<Waker>,
}

impl Ending {
    /// It must be polled or abandoned next. With no `grace` at all, `SIGKILL` is the only signal.
    pub(super) fn new(roots: Vec<Root>, grace: Option<Duration>) -> Self {
        let ending = Self(Arc::new(Shared {
            phases: Mutex::new(Phases::new(roots, grace)),
            news: Mutex::default(),
            owner: process_key(),
        }));
        libc::at_exit(finish_passes);
        lock(&ENDINGS.get().unfinished).insert(ending.0.address(), Arc::downgrade(&ending.0));
        ending
    }

    /// The outcome, once all have ended. It is an error if a member may live on.
    pub(crate) fn outcome(&self) -> Option<Outcome> {
        match self.0.owner == process_key() {
            true => lock(&self.0.news).outcome,
            false => Some(Err(Errno::CHILD)),
        }
    }

    /// Like [`outcome`](Self::outcome), and sees to it that the ending goes on.
    pub(crate) fn poll(&self, events: &mut dyn Events) -> Option<Outcome> {
        if self.0.owner != process_key() {
            return self.outcome();
        }
        let is_in_background = events.waker().is_some() && self.hand_over();
        if let (true, Some(waker)) = (is_in_background, events.waker()) {
            // A waker's clone and drop are the user's code, which does not run under our lock.
            let mut waker = Some(waker.clone());
            let outcome = {
                let mut news = lock(&self.0.news);
                core::mem::swap(&mut news.waker, &mut waker);
                news.outcome?
            };
            // The caller is left with the threads that it had.
            if count_unfinished() > 0 || !background::is_borrowed() {
                return Some(outcome);
            }
            events.poll_within(Backoff::default().next());
            return None;
        }
        if let Some(delay) = self.0.step() {
            events.poll_within(delay);
        }
        self.outcome()
    }

    /// Sees to it that `SIGKILL` comes no later than `grace` from now.
    pub(super) fn shorten_grace(&self, grace: Duration) {
        let kill_by = &mut lock(&self.0.news).kill_by;
        *kill_by = earliest(*kill_by, deadline_after(grace));
    }

    /// Lets the ending go on though nobody polls it. If it `kills`, no grace is left.
    pub(crate) fn abandon(&self, kills: bool) {
        if self.outcome().is_some() {
            return;
        }
        if kills {
            self.shorten_grace(Duration::ZERO);
        }
        // The caller may be about to go without running exit handlers. That is worth the wait for one small tree.
        if kills && count_unfinished() == 1 {
            self.block_until(|phases| !phases.has_few_to_kill());
        }
        if !self.hand_over() {
            // There can be no thread, so nobody would be there at the end of a grace.
            self.shorten_grace(Duration::ZERO);
            self.block_until(|_| false);
        }
    }

    /// Works until `is_enough`, or until the ending is over but for a child that is slow to die.
    fn block_until(&self, is_enough: impl Fn(&Phases) -> bool) {
        let limit = deadline_after(TIME_TO_DIE);
        while let Some(delay) = self.0.step() {
            let phases = lock(&self.0.phases);
            if is_enough(&phases) || has_passed(limit) && phases.is_at_rest(Some(Instant::now())) {
                return;
            }
            drop(phases);
            pause(delay);
        }
    }

    /// Gives what is left of the work to the background thread. Returns false if there can be none.
    pub(super) fn hand_over(&self) -> bool {
        if self.outcome().is_some() {
            return true;
        }
        let mut news = lock(&self.0.news);
        if !news.is_in_background {
            let shared = self.0.clone();
            news.is_in_background = Task::new(move || shared.step()).borrow_thread();
        }
        news.is_in_background
    }
}

impl Shared {
    /// Gives the time until the next step, or `None` if the ending is over.
    fn step(&self) -> Option<Duration> {
        let kill_by = lock(&self.news).kill_by;
        let mut phases = lock(&self.phases);
        let may_stop = !ENDINGS.get().is_exiting.load(Ordering::SeqCst);
        let outcome = match phases.step(kill_by, may_stop) {
            Continue(delay) => return Some(delay),
            Break(outcome) => outcome,
        };
        drop(phases);
        self.unregister();
        let mut news = lock(&self.news);
        news.outcome = Some(outcome);
        let waker = news.waker.take();
        drop(news);
        if let Some(waker) = waker {
            waker.wake();
        }
        None
    }

    fn address(&self) -> usize {
        core::ptr::from_ref(self).addr()
    }

    fn unregister(&self) {
        lock(&ENDINGS.get().unfinished).remove(&self.address());
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        self.unregister();
    }
}

fn count_unfinished() -> usize {
    lock(&ENDINGS.get().unfinished).len()
}

/// Runs when the process exits. It sends the signals that are due, and so leaves nothing stopped.
extern "C" fn finish_passes() {
    let endings = ENDINGS.get();
    endings.is_exiting.store(true, Ordering::SeqCst);
    let unfinished = Vec::from_iter(lock(&endings.unfinished).values().filter_map(Weak::upgrade));
    // The locks keep the other threads out, whose steps would stop nothing and so could miss a fork.
    let mut busy = Vec::from_iter(unfinished.iter().map(|shared| {
        let kill_by = lock(&shared.news).kill_by;
        (lock(&shared.phases), kill_by)
    }));
    while !busy.is_empty() {
        busy.retain(|(phases, kill_by)| !phases.is_at_rest(*kill_by));
        let mut shortest = None;
        for (phases, kill_by) in &mut busy {
            let delay = phases.step(*kill_by, true).continue_value();
            shortest = earliest(shortest, Some(delay.unwrap_or_default()));
        }
        pause(shortest.unwrap_or_default());
    }
}
