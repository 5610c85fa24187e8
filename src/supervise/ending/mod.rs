//! The one way to end children, with their descendants and groups. `docs/ending.md` describes it for users.
//!
//! `phases` is the state machine, `sweep` signals the `tree`, and this file decides which thread does the work. A
//! blocking caller does it itself. An async one does only while that is next to nothing, and otherwise leaves it to
//! the background thread.

mod phases;
mod sweep;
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
use self::sweep::Purpose;
pub(super) use self::tree::Root;
use crate::runtime::background::{self, TIME_TO_DIE, Task};
use crate::runtime::events::{Events, deadline_after, earliest, has_passed, pause};
use crate::runtime::local::{ProcessLocal, lock};
use crate::sys::libc;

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
}

#[derive(Default)]
struct News {
    outcome: Option<Outcome>,
    kill_by: Option<Instant>,
    is_in_background: bool,
    waker: Option<Waker>,
}

impl Ending {
    /// Nothing is signalled until it is polled or abandoned. With no `grace` at all, `SIGKILL` is the only signal.
    pub(super) fn new(roots: Vec<Root>, grace: Option<Duration>) -> Self {
        let first = grace.map_or(Purpose::Kill, |_| Purpose::Ask);
        let ending = Self(Arc::new(Shared {
            phases: Mutex::new(Phases::new(roots, first, grace.unwrap_or_default())),
            news: Mutex::default(),
        }));
        libc::at_exit(finish_sweeps);
        lock(&ENDINGS.get().unfinished).insert(ending.0.address(), Arc::downgrade(&ending.0));
        ending
    }

    /// The outcome, once all have ended. It is an error if a member may live on.
    pub(crate) fn outcome(&self) -> Option<Outcome> {
        lock(&self.0.news).outcome
    }

    /// Like [`outcome`](Self::outcome), and sees to it that the ending goes on.
    pub(crate) fn poll(&self, events: &mut dyn Events) -> Option<Outcome> {
        if let Some(outcome) = self.outcome() {
            return Some(outcome);
        }
        if let Some(waker) = events.waker() {
            if !self.is_light() && self.hand_over() {
                // A waker's clone and drop are the user's code, which does not run under our lock.
                let mut waker = Some(waker.clone());
                let mut news = lock(&self.0.news);
                core::mem::swap(&mut news.waker, &mut waker);
                return news.outcome;
            }
        }
        if let Some(delay) = self.0.step() {
            events.poll_at(Instant::now() + delay);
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
        // The caller may be about to go without running exit handlers. That is worth a moment, but not hundreds.
        if kills && is_alone() {
            self.block_until(|| lock(&self.0.phases).is_at_rest(Some(Instant::now())));
        }
        if self.outcome().is_none() && !self.hand_over() {
            // There can be no thread, so nobody would be there at the end of a grace.
            self.shorten_grace(Duration::ZERO);
            self.block_until(|| false);
        }
    }

    /// Works until `is_enough`, or until the ending is over but for a child that is slow to die.
    fn block_until(&self, is_enough: impl Fn() -> bool) {
        let limit = deadline_after(TIME_TO_DIE);
        let is_stuck =
            || has_passed(limit) && lock(&self.0.phases).is_at_rest(Some(Instant::now()));
        while let Some(delay) = self.0.step() {
            if is_enough() || is_stuck() {
                return;
            }
            pause(delay);
        }
    }

    fn is_light(&self) -> bool {
        let is_in_background = lock(&self.0.news).is_in_background;
        !is_in_background && is_alone() && lock(&self.0.phases).is_light()
    }

    /// Gives the work to the background thread. Returns false if there can be none.
    fn hand_over(&self) -> bool {
        let mut news = lock(&self.0.news);
        if !news.is_in_background && news.outcome.is_none() && background::is_available() {
            news.is_in_background = true;
            let shared = self.0.clone();
            Task::new(move || shared.step()).submit(Duration::ZERO);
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

fn is_alone() -> bool {
    lock(&ENDINGS.get().unfinished).len() <= 1
}

/// Runs when the process exits. It sends the signals that are due, and so leaves nothing stopped.
extern "C" fn finish_sweeps() {
    let endings = ENDINGS.get();
    endings.is_exiting.store(true, Ordering::SeqCst);
    let unfinished = Vec::from_iter(lock(&endings.unfinished).values().filter_map(Weak::upgrade));
    // The locks keep the other threads out, whose steps would stop nothing and so could miss a fork.
    let mut busy = Vec::from_iter(unfinished.iter().map(|shared| {
        let kill_by = lock(&shared.news).kill_by;
        (lock(&shared.phases), kill_by)
    }));
    loop {
        busy.retain(|(phases, kill_by)| !phases.is_at_rest(*kill_by));
        let mut shortest = None;
        for (phases, kill_by) in &mut busy {
            let delay = phases
                .step(*kill_by, true)
                .continue_value()
                .unwrap_or_default();
            shortest = Some(delay.min(shortest.unwrap_or(delay)));
        }
        match shortest {
            Some(delay) => pause(delay),
            None => return,
        }
    }
}
