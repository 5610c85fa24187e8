//! One signal for a whole tree: stop it from the top down, and then signal it from the bottom up.
//!
//! A stopped process neither forks nor reaps, so the list of its children holds still. Parents stop first and go on
//! last, so none sees its child stopped: `nsenter` and shells with job control would stop themselves in turn.

use core::time::Duration;
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Instant;
use std::vec::Vec;

use super::tree::{Root, Tree};
use crate::runtime::events::Backoff;
use crate::runtime::process_snapshot::ProcessSnapshot;
use crate::runtime::procfs::{self, DENIED_BY_HIDEPID, Stat, State};
use crate::sys::process;
use crate::{Errno, Signal};

/// The work of one step, after which the thread serves others.
const SLICE: Duration = Duration::from_micros(500);
/// For how long a member may fail to stop, or a call may fail, before the pass goes on without it.
const PATIENCE: Duration = Duration::from_secs(1);
/// The same for a blocked thread. It may be the parent of a `vfork`, which cannot stop before its child goes on.
const PATIENCE_IF_BLOCKED: Duration = Duration::from_millis(50);
/// A tree that still grows after so many rounds, or so much time, is outrunning us.
const MOST_ROUNDS: u32 = 20;
const LONGEST_WALK: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// The first signal, which each command may choose.
    Ask,
    Kill,
}

pub(super) struct SignalPass {
    pub(super) purpose: Purpose,
    stage: Stage,
    marks: BTreeMap<i32, Mark>,
    /// The processes that this round has yet to finish with.
    queue: VecDeque<i32>,
    /// The members that are to be signalled, parents before children.
    held: Vec<i32>,
    rounds: u32,
    /// Whether this round has met a process that no earlier one did.
    has_news: bool,
    /// It runs while we work or mean to pause. A caller that polls late thus makes the pass no less patient.
    clock: Duration,
    longest_walk: Duration,
    backoff: Backoff,
    /// Where children are looked up, if the kernel has no lists of them.
    snapshot: Option<Arc<ProcessSnapshot>>,
    lacks_child_lists: bool,
    /// Whether every member has been found and stopped, as far as is known.
    is_whole: bool,
    /// Why members may have been missed, unless it is that `/proc` hides them.
    pub(super) trouble: Option<Errno>,
    /// The members that did not get the signal.
    pub(super) missed: Vec<(i32, Errno)>,
}

enum Stage {
    /// A round visits each process until it has stopped, and lists its children.
    Walking,
    /// The next round needs a snapshot that is not older than the first of these. The second is on our clock.
    Counting(Instant, Duration),
    Signalling,
}

struct Mark {
    root: usize,
    /// Whether it has been seen in this pass to be a member, so that the id is no stranger's.
    is_vouched_for: bool,
    is_held: bool,
    /// Whether its children have been listed, or given up on.
    is_listed: bool,
    /// When we began to wait for it.
    since: Duration,
}

impl SignalPass {
    pub(super) fn new(tree: &Tree, purpose: Purpose, grace: Duration) -> Self {
        let mut pass = Self {
            purpose,
            stage: Stage::Walking,
            marks: BTreeMap::new(),
            queue: VecDeque::new(),
            held: Vec::new(),
            rounds: 0,
            has_news: false,
            clock: Duration::ZERO,
            longest_walk: LONGEST_WALK,
            backoff: Backoff::eager(),
            snapshot: None,
            lacks_child_lists: false,
            is_whole: true,
            trouble: None,
            missed: Vec::new(),
        };
        for (index, root) in tree.roots.iter().enumerate() {
            match (&root.init, purpose) {
                (Some(init), Purpose::Ask) => init.outlive_program(),
                (Some(init), Purpose::Kill) => init.kill(),
                (None, _) => {}
            }
            if root.handle.is_ours() {
                pass.add(root.id(), index, true);
            }
        }
        if tree.is_enclosed() {
            // What is inside could be hostile, and is not to gain much time by holding up the search.
            pass.longest_walk = grace.clamp(PATIENCE_IF_BLOCKED, PATIENCE);
            if purpose == Purpose::Kill {
                (pass.held, pass.stage) = (pass.queue.drain(..).collect(), Stage::Signalling);
                return pass;
            }
        }
        for (pid, root) in tree.known_descendants() {
            pass.add(pid, root, false);
        }
        pass
    }

    pub(super) fn has_found_few(&self) -> bool {
        self.marks.len() <= 16
    }

    /// Does a slice of the work. Gives the time until the next, or `None` once all have been signalled.
    pub(super) fn step(&mut self, tree: &mut Tree, may_stop: bool) -> Option<Duration> {
        let began = Instant::now();
        let delay = match self.stage {
            Stage::Walking => self.walk(tree, may_stop, began),
            Stage::Counting(since, on_clock) => self.count(tree, since, on_clock),
            Stage::Signalling => self.signal(tree, began)?,
        };
        self.clock += began.elapsed() + delay;
        Some(delay)
    }

    fn add(&mut self, pid: i32, root: usize, is_vouched_for: bool) {
        if let Some(mark) = self.marks.get_mut(&pid) {
            mark.is_vouched_for |= is_vouched_for;
            return;
        }
        let mark = Mark {
            root,
            is_vouched_for,
            is_held: false,
            is_listed: false,
            since: self.clock,
        };
        self.marks.insert(pid, mark);
        self.queue.push_front(pid);
        self.has_news = true;
    }

    fn give_up(&mut self, errno: Errno) {
        self.is_whole = false;
        if errno != DENIED_BY_HIDEPID {
            self.trouble = Some(errno);
        }
    }
}

/// Finding and stopping.
impl SignalPass {
    fn walk(&mut self, tree: &mut Tree, may_stop: bool, began: Instant) -> Duration {
        let mut in_vain = 0;
        while in_vain < self.queue.len() && began.elapsed() <= SLICE {
            let Some(pid) = self.queue.pop_front() else {
                break;
            };
            if self.visit(tree, pid, may_stop) {
                self.backoff = Backoff::eager();
            } else {
                self.queue.push_back(pid);
                in_vain += 1;
            }
        }
        if self.clock > self.longest_walk {
            self.give_up(Errno::AGAIN);
            self.stage = Stage::Signalling;
        } else if self.queue.is_empty() {
            self.end_round(tree, may_stop);
        } else if in_vain >= self.queue.len() {
            return self.backoff.next();
        }
        Duration::ZERO
    }

    /// A process that ends before it is stopped leaves its children to another, whose list may have been read by
    /// then. So the rounds go on until one finds nothing new.
    fn end_round(&mut self, tree: &Tree, may_stop: bool) {
        let needs_snapshot = self.lacks_child_lists || tree.leaders().next().is_some();
        let is_settled = !self.has_news && (self.rounds > 0 || !needs_snapshot);
        (self.rounds, self.has_news) = (self.rounds + 1, false);
        if is_settled {
            self.stage = Stage::Signalling;
        } else if self.rounds > MOST_ROUNDS {
            self.give_up(Errno::AGAIN);
            self.stage = Stage::Signalling;
        } else if needs_snapshot {
            // Members that keep forking and exiting are quicker than any snapshot, but not than the kernel.
            if self.rounds > 1 && may_stop {
                tree.signal_groups(|_| Some(Signal::STOP));
            }
            self.stage = Stage::Counting(Instant::now(), self.clock);
        } else {
            self.begin_round();
        }
    }

    fn begin_round(&mut self) {
        self.queue.extend(self.marks.keys());
        self.stage = Stage::Walking;
    }

    fn count(&mut self, tree: &Tree, since: Instant, on_clock: Duration) -> Duration {
        let members = match ProcessSnapshot::since(since, self.lacks_child_lists) {
            Ok(None) => return self.backoff.next(),
            Err(errno) if errno != DENIED_BY_HIDEPID && self.clock - on_clock < PATIENCE => {
                return self.backoff.next();
            }
            Err(errno) => {
                self.give_up(errno);
                Vec::new()
            }
            Ok(Some(snapshot)) => {
                self.is_whole &= snapshot.is_whole;
                tree.members_in(self.snapshot.insert(snapshot))
            }
        };
        self.begin_round();
        for (pid, root) in members {
            self.add(pid, root, true);
        }
        Duration::ZERO
    }

    /// Returns whether this round has finished with `pid`.
    fn visit(&mut self, tree: &mut Tree, pid: i32, may_stop: bool) -> bool {
        let visited = self.stop_and_list(tree, pid, may_stop);
        let Some(mark) = self.marks.get_mut(&pid) else {
            return true;
        };
        match visited {
            Ok(is_done) => mark.is_listed |= is_done,
            Err(errno) if errno != DENIED_BY_HIDEPID && self.clock - mark.since < PATIENCE => {
                return false;
            }
            Err(errno) => {
                mark.is_listed = true;
                if !mark.is_vouched_for {
                    self.missed.push((pid, errno));
                } else if !mark.is_held {
                    mark.is_held = true;
                    self.missed.retain(|&(missed, _)| missed != pid);
                    self.held.push(pid);
                    tree.admit_unseen(pid, mark.root);
                }
                self.give_up(errno);
            }
        }
        visited != Ok(false)
    }

    fn stop_and_list(&mut self, tree: &mut Tree, pid: i32, may_stop: bool) -> Result<bool, Errno> {
        let root = self.marks.get(&pid).map_or(0, |mark| mark.root);
        let Some(stat) = tree.admit(pid, root)?.filter(|stat| !stat.is_dead()) else {
            return Ok(true);
        };
        let parent = self.marks.get(&stat.parent);
        let is_early =
            self.purpose == Purpose::Ask && parent.is_some_and(|parent| !parent.is_listed);
        let Some(mark) = self.marks.get_mut(&pid) else {
            return Ok(true);
        };
        // A member that is not ours to stop is not waited for, but its children may be ours.
        let stop = |tree: &Tree| may_stop && tree.signal(pid, Signal::STOP).is_ok();
        if !mark.is_held {
            if is_early {
                // It is found again among the children of its parent.
                self.marks.remove(&pid);
                return Ok(true);
            }
            (mark.is_held, mark.is_vouched_for, mark.since) = (true, true, self.clock);
            self.held.push(pid);
            if stop(tree) {
                return Ok(stat.state == State::Blocked && self.stop_and_list(tree, pid, true)?);
            }
        }
        let threads = match stat.threads {
            1 => std::vec![stat],
            _ => procfs::threads(pid)?,
        };
        let patience = threads.iter().filter_map(patience_with).max();
        // The signal is sent again, as another process may have continued this one.
        let is_awaited =
            patience.is_some_and(|patience| self.clock - mark.since < patience) && stop(tree);
        // A blocked one stops before it runs its program again, so its children need not wait. A chain's waits then overlap.
        if is_awaited && patience == Some(PATIENCE) {
            return Ok(false);
        }
        mark.is_listed = true;
        self.is_whole &= is_awaited || patience.is_none();
        for child in self.children_of(pid, &threads)? {
            self.add(child, root, true);
        }
        Ok(!is_awaited)
    }

    fn children_of(&mut self, pid: i32, threads: &[Stat]) -> Result<Vec<i32>, Errno> {
        let mut children = Vec::new();
        for thread in threads {
            if self.lacks_child_lists || thread.state == State::Exited {
                continue;
            }
            match procfs::children(pid, thread.id)? {
                Some(list) => children.extend(list),
                // The snapshot will do in any case, be it that the thread has only just exited.
                None => (self.lacks_child_lists, self.has_news) = (true, true),
            }
        }
        if let (true, Some(snapshot)) = (self.lacks_child_lists, &self.snapshot) {
            children.extend(snapshot.related_to(pid));
        }
        Ok(children)
    }
}

/// For how long to wait for a thread, unless it cannot fork any more.
fn patience_with(thread: &Stat) -> Option<Duration> {
    match thread.state {
        State::Stopped | State::Exited => None,
        State::Blocked => Some(PATIENCE_IF_BLOCKED),
        State::Awake => Some(PATIENCE),
    }
}

/// Signalling.
impl SignalPass {
    fn signal(&mut self, tree: &mut Tree, began: Instant) -> Option<Duration> {
        // A signal to a group reaches the members that we have not found. None is to get the first signal twice.
        let asks_groups = self.purpose == Purpose::Ask && !self.is_whole;
        while let Some(pid) = self.held.pop() {
            let is_in_group = asks_groups && process::group_id(pid).is_ok_and(|id| tree.is_led(id));
            let root = &tree.roots[self.marks[&pid].root];
            let goes_to_group = is_in_group && self.for_others(root).is_some();
            let signal = match self.purpose {
                Purpose::Kill => Some(Signal::KILL),
                Purpose::Ask if goes_to_group => None,
                Purpose::Ask if root.id() == pid => root.termination.signal.or(Some(Signal::TERM)),
                Purpose::Ask => self.for_others(root),
            };
            if let Some(Err(errno)) = signal.map(|signal| tree.signal(pid, signal)) {
                self.missed.push((pid, errno));
            }
            if self.purpose == Purpose::Ask {
                let _ = tree.signal(pid, Signal::CONT);
            }
            if began.elapsed() > SLICE {
                return Some(Duration::ZERO);
            }
        }
        if asks_groups || self.purpose == Purpose::Kill {
            tree.signal_groups(|root| self.for_others(root));
        }
        if self.purpose == Purpose::Ask {
            tree.signal_groups(|_| Some(Signal::CONT));
        }
        None
    }

    /// The signal for the members below `root`.
    fn for_others(&self, root: &Root) -> Option<Signal> {
        match self.purpose {
            Purpose::Kill => Some(Signal::KILL),
            Purpose::Ask if root.termination.is_child_first => None,
            Purpose::Ask => root.termination.signal.or(Some(Signal::TERM)),
        }
    }
}
