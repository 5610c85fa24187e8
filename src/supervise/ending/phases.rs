//! The phases of an ending: the first signal, the grace, `SIGKILL`, and the wait until all have gone.

use core::mem;
use core::ops::ControlFlow::{self, Break, Continue};
use core::time::Duration;
use std::time::Instant;
use std::vec::Vec;

use super::signal_pass::{Purpose, SignalPass};
use super::tree::{Root, Tree};
use crate::runtime::background::TIME_TO_DIE;
use crate::runtime::events::{Backoff, deadline_after, earliest, has_passed};
use crate::runtime::process_snapshot::ProcessSnapshot;
use crate::{Errno, Signal};

/// An error means that a member may live on.
pub(super) type Outcome = Result<(), Errno>;

pub(super) struct Phases {
    tree: Tree,
    phase: Phase,
    grace: Duration,
    /// When the next step is worth taking.
    due: Instant,
    backoff: Backoff,
    /// Why members may never have been found.
    trouble: Option<Errno>,
}

enum Phase {
    Signalling(SignalPass),
    /// Until the first time. Once all known members have ended, a snapshot that is not older than the second looks for more.
    Grace(Option<Instant>, Option<Instant>),
    /// With the members that could not be killed. From this time on, only those that are sure to die are waited for.
    Dying(Vec<(i32, Errno)>, Option<Instant>),
    Over(Outcome),
}

impl Phases {
    pub(super) fn new(roots: Vec<Root>, grace: Option<Duration>) -> Self {
        let tree = Tree::new(roots);
        let first = grace.map_or(Purpose::Kill, |_| Purpose::Ask);
        let grace = grace.unwrap_or_default();
        Self {
            phase: Phase::Signalling(SignalPass::new(&tree, first, grace)),
            tree,
            grace,
            due: Instant::now(),
            backoff: Backoff::default(),
            trouble: None,
        }
    }

    /// Whether `SIGKILL` has yet to be sent, to a tree that is small as far as is known.
    pub(super) fn has_few_to_kill(&self) -> bool {
        match &self.phase {
            Phase::Signalling(pass) => pass.has_found_few(),
            phase => matches!(phase, Phase::Grace(..)),
        }
    }

    /// Whether no member is stopped, and no signal is overdue.
    pub(super) fn is_at_rest(&self, kill_by: Option<Instant>) -> bool {
        match self.phase {
            Phase::Signalling(_) => false,
            Phase::Grace(until, _) => !has_passed(until) && !has_passed(kill_by),
            Phase::Dying(..) | Phase::Over(_) => true,
        }
    }

    /// Does a little of the work, and gives the time until the next step. `kill_by` may shorten the grace.
    pub(super) fn step(
        &mut self,
        kill_by: Option<Instant>,
        may_stop: bool,
    ) -> ControlFlow<Outcome, Duration> {
        if let Phase::Grace(until, _) = &mut self.phase {
            *until = earliest(*until, kill_by);
            self.due = until.map_or(self.due, |until| until.min(self.due));
        }
        let mut delay = self.due.saturating_duration_since(Instant::now());
        if delay.is_zero() {
            delay = self.advance(may_stop);
            self.due = Instant::now() + delay;
        }
        match self.phase {
            Phase::Over(outcome) => Break(outcome),
            _ => Continue(delay),
        }
    }

    fn advance(&mut self, may_stop: bool) -> Duration {
        let tree = &mut self.tree;
        let next = match &mut self.phase {
            Phase::Signalling(pass) => {
                if let Some(delay) = pass.step(tree, may_stop) {
                    return delay;
                }
                let trouble = pass.trouble.filter(|_| !tree.is_enclosed());
                self.trouble = self.trouble.or(trouble);
                self.phase = match pass.purpose {
                    Purpose::Ask => Phase::Grace(deadline_after(self.grace), None),
                    Purpose::Kill => {
                        Phase::Dying(mem::take(&mut pass.missed), deadline_after(TIME_TO_DIE))
                    }
                };
                self.backoff = Backoff::default();
                return self.backoff.next();
            }
            Phase::Grace(until, since) => {
                let have_ended = tree.roots.iter().all(Root::has_ended);
                let is_child_first = |root: &Root| root.termination.is_child_first;
                if has_passed(*until) || have_ended && tree.roots.iter().any(is_child_first) {
                    Phase::Signalling(SignalPass::new(tree, Purpose::Kill, Duration::ZERO))
                } else if have_ended && has_nothing_left(tree, since) {
                    // A snapshot takes time, and so can miss a process that is born during it.
                    tree.signal_groups(|_| Some(Signal::KILL));
                    for init in tree.roots.iter().flat_map(|root| &root.init) {
                        init.kill();
                    }
                    Phase::Over(self.trouble.map_or(Ok(()), Err))
                } else {
                    return self.backoff.next();
                }
            }
            Phase::Dying(missed, until) => {
                let is_late = has_passed(*until);
                let is_dying = |root: &Root| {
                    let was_killed = !missed.iter().any(|&(pid, _)| pid == root.id());
                    was_killed && !root.has_ended() && (!is_late || root.handle.has_ended().is_ok())
                };
                if tree.roots.iter().any(is_dying) {
                    return self.backoff.next();
                }
                missed.retain(|&(pid, _)| tree.lives(pid, false) != Ok(false));
                let trouble = missed.first().map(|&(_, errno)| errno).or(self.trouble);
                match (tree.has_descendants(is_late), trouble) {
                    // The owner waits for the init.
                    (_, None) if tree.is_enclosed() => Phase::Over(Ok(())),
                    (Ok(true) | Err(_), _) if !is_late => return self.backoff.next(),
                    // It has had `SIGKILL`, and is held by a freezer, a tracer or a disk.
                    (Ok(true), None) => return self.backoff.next(),
                    (_, Some(errno)) | (Err(errno), None) => Phase::Over(Err(errno)),
                    (Ok(false), None) => Phase::Over(Ok(())),
                }
            }
            Phase::Over(_) => return Duration::ZERO,
        };
        self.phase = next;
        Duration::ZERO
    }
}

/// Whether nothing lives beside the roots. A newcomer in their groups and sessions joins the tree, and is waited for.
fn has_nothing_left(tree: &mut Tree, since: &mut Option<Instant>) -> bool {
    if tree.has_descendants(false) != Ok(false) {
        return false;
    }
    if since.is_none() && tree.leaders().next().is_none() {
        return true;
    }
    let time = *since.get_or_insert_with(Instant::now);
    let snapshot = ProcessSnapshot::since(time, false).unwrap_or_default();
    let Some(snapshot) = snapshot else {
        return false;
    };
    if !snapshot.is_whole {
        // Only the end of the grace is certain, unless an init takes the rest. No newer snapshot would tell more.
        return tree.is_enclosed();
    }
    *since = None;
    let mut are_empty = true;
    for (pid, root) in tree.members_in(&snapshot) {
        // A newcomer that is dead by now may have forked since the snapshot.
        are_empty &= tree.has_met(pid);
        let admitted = tree.admit(pid, root);
        are_empty &= admitted.is_ok_and(|stat| stat.is_none_or(|stat| stat.is_dead()));
    }
    are_empty
}
