//! The phases of an ending: the first signal, the grace, `SIGKILL`, and the wait until all have gone.

use core::mem;
use core::ops::ControlFlow::{self, Break, Continue};
use core::time::Duration;
use std::time::Instant;
use std::vec::Vec;

use super::sweep::{Purpose, Sweep};
use super::tree::{Root, Tree};
use crate::runtime::background::TIME_TO_DIE;
use crate::runtime::census::Census;
use crate::runtime::events::{Backoff, deadline_after, earliest, has_passed};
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
    Sweeping(Sweep),
    /// Until this time.
    Grace(Option<Instant>, Groups),
    /// With the members that could not be killed. The others are not waited for beyond this time, but for the roots.
    Dying(Vec<(i32, Errno)>, Option<Instant>),
    Over(Outcome),
}

/// What is known of the groups and sessions, once all the members that were found have ended.
#[derive(Clone, Copy)]
enum Groups {
    Uncounted,
    /// A census that is not older than this will tell.
    Counting(Instant),
    /// `/proc` does not show everything, so only the end of the grace is certain.
    Unknowable,
}

impl Phases {
    pub(super) fn new(mut roots: Vec<Root>, first: Purpose, grace: Duration) -> Self {
        for root in &mut roots {
            // A child that has ended cannot pass a signal on.
            root.termination.is_child_first &= !root.has_ended();
        }
        let tree = Tree::new(roots);
        Self {
            phase: Phase::Sweeping(Sweep::new(&tree, first)),
            tree,
            grace,
            due: Instant::now(),
            backoff: Backoff::default(),
            trouble: None,
        }
    }

    /// Whether the next step takes no time to speak of.
    pub(super) fn is_light(&self) -> bool {
        let needs_census = matches!(&self.phase, Phase::Sweeping(sweep) if sweep.needs_census());
        self.tree.is_small() && !needs_census
    }

    /// Whether no member is stopped, and no signal is overdue.
    pub(super) fn is_at_rest(&self, kill_by: Option<Instant>) -> bool {
        match self.phase {
            Phase::Sweeping(_) => false,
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
            Phase::Sweeping(sweep) => {
                if let Some(delay) = sweep.step(tree, may_stop) {
                    return delay;
                }
                self.trouble = self.trouble.or(sweep.trouble);
                self.phase = match sweep.purpose {
                    Purpose::Ask => Phase::Grace(deadline_after(self.grace), Groups::Uncounted),
                    Purpose::Kill => {
                        Phase::Dying(mem::take(&mut sweep.missed), deadline_after(TIME_TO_DIE))
                    }
                };
                self.backoff = Backoff::default();
                return self.backoff.next();
            }
            Phase::Grace(until, groups) => {
                let have_ended = tree.roots.iter().all(Root::has_ended);
                let is_child_first = |root: &Root| root.termination.is_child_first;
                let takes_the_rest = tree.is_sandboxed() || tree.roots.iter().any(is_child_first);
                if has_passed(*until) || have_ended && takes_the_rest {
                    Phase::Sweeping(Sweep::new(tree, Purpose::Kill))
                } else if have_ended && !tree.any_descendant_may_live() && groups.are_empty(tree) {
                    // A census takes time, and so can miss a process that is born during it.
                    tree.signal_groups(|_| Some(Signal::KILL));
                    Phase::Over(self.trouble.map_or(Ok(()), Err))
                } else {
                    return self.backoff.next();
                }
            }
            Phase::Dying(missed, until) => {
                let is_dying = |root: &Root| {
                    let was_killed = !missed.iter().any(|&(pid, _)| pid == root.id());
                    let will_be_seen = || !has_passed(*until) || root.handle.has_ended().is_ok();
                    was_killed && !root.has_ended() && will_be_seen()
                };
                // A descendant that is slow to die of `SIGKILL` will never run its program again.
                if tree.roots.iter().any(is_dying)
                    || !has_passed(*until) && tree.any_descendant_may_live()
                {
                    return self.backoff.next();
                }
                let survivor = missed.iter().find(|&&(pid, _)| tree.may_live(pid));
                let trouble = survivor.map(|&(_, errno)| errno).or(self.trouble);
                Phase::Over(trouble.map_or(Ok(()), Err))
            }
            Phase::Over(_) => return Duration::ZERO,
        };
        self.phase = next;
        Duration::ZERO
    }
}

impl Groups {
    /// Whether nothing lives in the roots' groups and sessions. A newcomer joins the tree, and is waited for.
    fn are_empty(&mut self, tree: &mut Tree) -> bool {
        let since = match *self {
            _ if tree.leaders().next().is_none() => return true,
            Self::Unknowable => return false,
            Self::Uncounted => Instant::now(),
            Self::Counting(since) => since,
        };
        *self = Self::Counting(since);
        let Ok(Some(census)) = Census::since(since, false) else {
            return false;
        };
        *self = if census.is_whole {
            Self::Uncounted
        } else {
            Self::Unknowable
        };
        let mut are_empty = census.is_whole;
        for (pid, root) in tree.members_in(&census) {
            // A newcomer that is dead by now may have forked since the census.
            let was_met = tree.has_met(pid);
            let is_dead = tree
                .admit(pid, root)
                .is_ok_and(|stat| stat.is_none_or(|stat| stat.is_dead()));
            are_empty &= was_met && is_dead;
        }
        are_empty
    }
}
