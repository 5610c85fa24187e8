//! The process's one background thread, which polls for what no descriptor reports or nobody awaits.
//!
//! It starts when it is first needed. Tasks that come while no thread can be made stay in the list,
//! and the next spawn runs them. A thread that has only been *borrowed* exits when it has no tasks left, so that a
//! process which had one thread, as `unshare` demands, has one again.

use core::mem;
use core::panic::AssertUnwindSafe;
use core::sync::atomic::{AtomicBool, Ordering};
use core::time::Duration;
use std::boxed::Box;
use std::collections::BTreeMap;
use std::panic::catch_unwind;
use std::sync::{Condvar, Mutex, OnceLock};
use std::time::Instant;

use rustix::process::test_kill_process;
use rustix::thread::gettid;

use super::events::pause;
use super::local::{ProcessLocal, lock};
use crate::sys::threads;
use crate::{Errno, Error, Pid, Step};

/// For how long after `SIGKILL` it is worth waiting for a process to go.
pub(crate) const TIME_TO_DIE: Duration = Duration::from_secs(1);

static BACKGROUND: ProcessLocal<Background> = ProcessLocal::new();

/// Whether there may be tasks and no thread.
static IS_STRANDED: AtomicBool = AtomicBool::new(false);

#[derive(Default)]
struct Background {
    list: Mutex<List>,
    has_news: Condvar,
    /// Held by whoever has taken tasks from the list to run them.
    turn: Mutex<()>,
    epoch: OnceLock<Instant>,
}

#[derive(Default)]
struct List {
    tasks: BTreeMap<Ticket, Task>,
    last_serial: u64,
    has_thread: bool,
    /// Whether it is needed for good, and not just borrowed.
    keeps_thread: bool,
    /// The last borrowed thread, and when it began to exit.
    leaver: Option<(Pid, Instant)>,
    /// When the thread will next wake by itself.
    alarm: Option<Instant>,
}

/// A task's place in the list, until it has run.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Ticket {
    due: Instant,
    serial: u64,
}

pub(crate) struct Task {
    /// Gives the time until it is to run again, or `None` when it is done. It may be run early.
    run: Box<dyn FnMut() -> Option<Duration> + Send>,
    /// Until then a spawn that finds no room for a process waits for this task.
    dying_until: Option<Instant>,
}

impl Task {
    pub(crate) fn new(run: impl FnMut() -> Option<Duration> + Send + 'static) -> Self {
        let (run, dying_until) = (Box::new(run), None);
        Self { run, dying_until }
    }

    /// Says whether the task reaps a child that has just been killed.
    pub(crate) fn reaping(mut self, is_killed: bool) -> Self {
        self.dying_until = is_killed.then_some(Instant::now() + TIME_TO_DIE);
        self
    }

    /// Has the task run for the first time after `delay`.
    pub(crate) fn submit(self, delay: Duration) -> Ticket {
        let background = BACKGROUND.get();
        let mut list = lock(&background.list);
        let ticket = list.add(Instant::now() + delay, self);
        list.keeps_thread = true;
        if !background.start(&mut list) {
            IS_STRANDED.store(true, Ordering::Relaxed);
        } else if list.alarm.is_none_or(|alarm| ticket.due < alarm) {
            background.has_news.notify_one();
        }
        ticket
    }

    /// Has the task run now, and returns false if there can be no thread for it.
    pub(crate) fn borrow_thread(self) -> bool {
        let background = BACKGROUND.get();
        let mut list = lock(&background.list);
        if background.start(&mut list) {
            list.add(Instant::now(), self);
            background.has_news.notify_one();
        }
        list.has_thread
    }
}

impl Ticket {
    /// Drops the task, if it has not run yet.
    pub(crate) fn cancel(self) {
        // The lock is released first, since the task's drop may lead here again.
        let task = lock(&BACKGROUND.get().list).tasks.remove(&self);
        drop(task);
    }
}

/// The time until the next multiple of `period`. Tasks that repeat by this share their wake-ups.
pub(crate) fn in_step(period: Duration) -> Duration {
    let elapsed = BACKGROUND.get().epoch.get_or_init(Instant::now).elapsed();
    period - Duration::from_nanos((elapsed.as_nanos() % period.as_nanos().max(1)) as u64)
}

/// Whether the thread runs, or does now.
pub(crate) fn is_available() -> bool {
    let background = BACKGROUND.get();
    let mut list = lock(&background.list);
    list.keeps_thread = true;
    background.start(&mut list)
}

/// Whether a borrowed thread has yet to go.
pub(crate) fn is_borrowed() -> bool {
    let list = lock(&BACKGROUND.get().list);
    // Later on its id may be another's.
    let exists =
        |(id, since): (_, Instant)| since.elapsed() < TIME_TO_DIE && test_kill_process(id).is_ok();
    !list.keeps_thread && (list.has_thread || list.leaver.is_some_and(exists))
}

/// Calls `spawn`, and sees to it that dropped children do not stand in its way.
pub(crate) fn making_room<T>(mut spawn: impl FnMut() -> Result<T, Error>) -> Result<T, Error> {
    if IS_STRANDED.load(Ordering::Relaxed) {
        BACKGROUND.get().catch_up();
    }
    match spawn() {
        Err(error) if error == Error::new(Step::Clone, Errno::AGAIN) && BACKGROUND.was_used() => {
            BACKGROUND.get().catch_up();
            spawn()
        }
        spawned => spawned,
    }
}

impl List {
    fn add(&mut self, due: Instant, task: Task) -> Ticket {
        self.last_serial += 1;
        let serial = self.last_serial;
        self.tasks.insert(Ticket { due, serial }, task);
        Ticket { due, serial }
    }
}

impl Background {
    fn start(&'static self, list: &mut List) -> bool {
        if !list.has_thread {
            let thread = threads::start(256 * 1024, |builder| builder.spawn(|| self.serve()));
            list.has_thread = thread.is_ok();
        }
        list.has_thread
    }

    fn serve(&self) {
        loop {
            let turn = lock(&self.turn);
            self.run_tasks(Some(Instant::now()));
            let mut list = lock(&self.list);
            drop(turn);
            list.alarm = list.tasks.keys().next().map(|ticket| ticket.due);
            match list.alarm {
                Some(alarm) => {
                    let delay = alarm.saturating_duration_since(Instant::now());
                    drop(self.has_news.wait_timeout(list, delay));
                }
                None if list.keeps_thread => drop(self.has_news.wait(list)),
                None => {
                    (list.has_thread, list.leaver) = (false, Some((gettid(), Instant::now())));
                    return;
                }
            }
        }
    }

    /// Runs every task on the calling thread, and again while one is about to reap a child.
    #[cold]
    fn catch_up(&self) {
        let last_try = Instant::now() + TIME_TO_DIE;
        while Instant::now() < last_try {
            // A task may have led here, so the turn may be our own.
            if let Ok(_turn) = self.turn.try_lock() {
                self.run_tasks(None);
                let now = Some(Instant::now());
                let is_dying = |task: &Task| task.dying_until > now;
                if !lock(&self.list).tasks.values().any(is_dying) {
                    break;
                }
            }
            pause(Duration::from_micros(250));
        }
        let list = lock(&self.list);
        let is_stranded = !list.has_thread && !list.tasks.is_empty();
        IS_STRANDED.store(is_stranded, Ordering::Relaxed);
        self.has_news.notify_one();
    }

    /// Runs the tasks that are due by that time, or all. The list is unlocked meanwhile, so they may add to it.
    fn run_tasks(&self, due_by: Option<Instant>) {
        let mut list = lock(&self.list);
        let mut later = BTreeMap::new();
        if let Some(due) = due_by {
            let serial = u64::MAX;
            later = list.tasks.split_off(&Ticket { due, serial });
        }
        let due = mem::replace(&mut list.tasks, later);
        drop(list);
        for mut task in due.into_values() {
            // A task may call or drop a user's waker, whose panic must cost no other task its turn.
            let ran = catch_unwind(AssertUnwindSafe(move || {
                if let Some(delay) = (task.run)() {
                    lock(&self.list).add(Instant::now() + delay, task);
                }
            }));
            // Dropping the payload could panic again.
            mem::forget(ran);
        }
    }
}
