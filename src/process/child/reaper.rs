//! The process's one background thread, which polls for what no descriptor reports or nobody awaits.
//!
//! It starts when it is first needed. Tasks that come while no thread can be made stay in the list,
//! and the next spawn runs them.

#![allow(unsafe_code)]

use core::sync::atomic::{AtomicBool, AtomicPtr, Ordering};
use core::time::Duration;
use core::{mem, ptr};
use std::boxed::Box;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Instant;
use std::vec::Vec;
use std::{io, process, thread};

use super::events::pause;
use crate::sys::{libc, signal};
use crate::{Errno, Error, SignalSet};

/// For how long after `SIGKILL` it is worth waiting for a process to go.
pub(crate) const TIME_TO_DIE: Duration = Duration::from_secs(1);

/// Never freed. A fork makes its own and leaves this one alone, as its locks may be held.
static CURRENT: AtomicPtr<Reaper> = AtomicPtr::new(ptr::null_mut());

/// Whether there may be tasks and no thread.
static IS_STRANDED: AtomicBool = AtomicBool::new(false);

#[derive(Default)]
struct Reaper {
    process: u32,
    list: Mutex<List>,
    has_news: Condvar,
    /// Held by whoever has taken tasks from the list to run them.
    turn: Mutex<()>,
}

#[derive(Default)]
struct List {
    tasks: Vec<Task>,
    has_thread: bool,
    /// When the thread will next wake by itself.
    alarm: Option<Instant>,
}

pub(crate) struct Task {
    /// Gives the time until it is to run again, or `None` when it is done.
    run: Box<dyn FnMut() -> Option<Duration> + Send>,
    due: Instant,
    /// Until then a spawn that finds no room for a process waits for this task.
    dying_until: Option<Instant>,
}

impl Task {
    pub(crate) fn after(
        delay: Duration,
        run: impl FnMut() -> Option<Duration> + Send + 'static,
    ) -> Self {
        Self {
            run: Box::new(run),
            due: Instant::now() + delay,
            dying_until: None,
        }
    }

    /// Says whether the task reaps a child that has just been killed.
    pub(crate) fn reaping(self, is_killed: bool) -> Self {
        let dying_until = is_killed.then(|| Instant::now() + TIME_TO_DIE);
        Self {
            dying_until,
            ..self
        }
    }

    pub(crate) fn submit(self) {
        let reaper = Reaper::of_this_process();
        let mut list = lock(&reaper.list);
        let is_sooner = list.alarm.is_none_or(|alarm| self.due < alarm);
        list.tasks.push(self);
        if !reaper.start(&mut list) {
            IS_STRANDED.store(true, Ordering::Relaxed);
        } else if is_sooner {
            reaper.has_news.notify_one();
        }
    }
}

/// Whether the thread runs, or does now.
#[cfg(feature = "tokio")]
pub(crate) fn is_available() -> bool {
    let reaper = Reaper::of_this_process();
    reaper.start(&mut lock(&reaper.list))
}

/// Calls `spawn`, and sees to it that dropped children do not stand in its way.
pub(crate) fn making_room<T>(mut spawn: impl FnMut() -> Result<T, Error>) -> Result<T, Error> {
    if IS_STRANDED.load(Ordering::Relaxed) {
        Reaper::of_this_process().catch_up();
    }
    match spawn() {
        Err(error) if is_process_limit(error) && !CURRENT.load(Ordering::Relaxed).is_null() => {
            Reaper::of_this_process().catch_up();
            spawn()
        }
        spawned => spawned,
    }
}

fn is_process_limit(error: Error) -> bool {
    (error.step(), error.errno()) == (crate::Step::Clone, Errno::AGAIN)
}

/// Starts a thread that takes none of the caller's signals.
pub(crate) fn spawn_thread(
    stack_size: usize,
    run: impl FnOnce() + Send + 'static,
) -> io::Result<()> {
    let mask = signal::block(SignalSet::full() - libc::SIGNALS)?;
    let builder = thread::Builder::new().name("rawspawn".into());
    let spawned = builder.stack_size(stack_size).spawn(run);
    let _ = signal::set_mask(mask);
    spawned.map(drop)
}

impl Reaper {
    fn of_this_process() -> &'static Self {
        let process = process::id();
        loop {
            let current = CURRENT.load(Ordering::Acquire);
            // SAFETY: the pointer is null, or comes from a box that is never freed.
            if let Some(reaper) = unsafe { current.as_ref() }.filter(|it| it.process == process) {
                return reaper;
            }
            let new = Box::into_raw(Box::new(Self {
                process,
                ..Self::default()
            }));
            if CURRENT
                .compare_exchange(current, new, Ordering::Release, Ordering::Relaxed)
                .is_err()
            {
                // SAFETY: another thread was first, so nobody has seen this one.
                drop(unsafe { Box::from_raw(new) });
            }
        }
    }

    fn start(&'static self, list: &mut List) -> bool {
        if !list.has_thread {
            list.has_thread = spawn_thread(256 * 1024, || self.serve()).is_ok();
        }
        list.has_thread
    }

    fn serve(&self) {
        loop {
            self.run_tasks(lock(&self.turn), |task| task.due <= Instant::now());
            let mut list = lock(&self.list);
            list.alarm = list.tasks.iter().map(|task| task.due).min();
            match list
                .alarm
                .map(|it| it.saturating_duration_since(Instant::now()))
            {
                Some(delay) => drop(self.has_news.wait_timeout(list, delay)),
                None => drop(self.has_news.wait(list)),
            }
        }
    }

    /// Runs every task on the calling thread, and again while one is about to reap a child.
    #[cold]
    fn catch_up(&self) {
        let last_try = Instant::now() + TIME_TO_DIE;
        while Instant::now() < last_try {
            // A task may have led here, so the turn may be our own.
            if let Ok(turn) = self.turn.try_lock() {
                if !self.run_tasks(turn, |_| true) {
                    break;
                }
            }
            pause(Duration::from_micros(250));
        }
        let list = lock(&self.list);
        IS_STRANDED.store(
            !list.has_thread && !list.tasks.is_empty(),
            Ordering::Relaxed,
        );
        self.has_news.notify_one();
    }

    /// Returns whether a child is still dying. Tasks run with the list unlocked, so they may add to it.
    fn run_tasks(&self, _turn: MutexGuard<'_, ()>, is_due: impl Fn(&Task) -> bool) -> bool {
        let mut tasks = mem::take(&mut lock(&self.list).tasks);
        tasks.retain_mut(|task| {
            !is_due(task)
                || (task.run)()
                    .map(|delay| task.due = Instant::now() + delay)
                    .is_some()
        });
        let now = Some(Instant::now());
        let is_any_dying = tasks.iter().any(|task| task.dying_until > now);
        lock(&self.list).tasks.append(&mut tasks);
        is_any_dying
    }
}

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
