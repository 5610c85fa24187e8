//! Who belongs to the tree of some children, and how to signal those processes and no other.

use core::time::Duration;
use std::collections::BTreeMap;
use std::time::Instant;
use std::vec::Vec;

use crate::command::Termination;
use crate::runtime::process_snapshot::ProcessSnapshot;
use crate::runtime::procfs::{self, DENIED_BY_HIDEPID, Stat};
use crate::supervise::handle::{Handle, persist, signal_unless};
use crate::supervise::process::Init;
use crate::{Errno, Signal};

/// A child of ours. It stays unreaped while its tree is ended, which keeps the ids of its group and session ours.
pub(crate) struct Root {
    pub(crate) handle: Handle,
    pub(crate) termination: Termination,
    pub(in crate::supervise) init: Option<Init>,
}

struct Descendant {
    /// It is `None` if `/proc` has never shown it.
    start_time: Option<u64>,
    root: usize,
}

/// The roots, their descendants, and the members of the groups and sessions that the roots lead. These *members*
/// stay in the tree when their parents end.
pub(super) struct Tree {
    pub(super) roots: Vec<Root>,
    root_indices: BTreeMap<i32, usize>,
    descendants: BTreeMap<i32, Descendant>,
    /// The descendants that have not been seen dead.
    living: Vec<i32>,
    has_proc: Option<bool>,
    /// The last group that was seen to be a root's, and when.
    last_group: Option<(i32, Instant)>,
}

impl Root {
    pub(super) fn id(&self) -> i32 {
        self.handle.pid.as_raw_pid()
    }

    pub(super) fn has_ended(&self) -> bool {
        // A filter may refuse the call that only looks.
        let is_zombie = |_| {
            procfs::is_usable() == Ok(true)
                && Stat::of(self.id()).is_ok_and(|stat| stat.is_none_or(Stat::is_dead))
        };
        self.handle.has_ended().unwrap_or_else(is_zombie)
    }
}

impl Tree {
    pub(super) fn new(mut roots: Vec<Root>) -> Self {
        for root in &mut roots {
            // A child that has ended cannot pass a signal on.
            root.termination.is_child_first &= !root.has_ended();
        }
        Self {
            root_indices: roots.iter().map(Root::id).zip(0..).collect(),
            roots,
            descendants: BTreeMap::new(),
            living: Vec::new(),
            has_proc: None,
            last_group: None,
        }
    }

    /// Whether each root has an init, whose death takes all the rest.
    pub(super) fn is_enclosed(&self) -> bool {
        self.roots.iter().all(|root| root.init.is_some())
    }

    /// The roots that lead a group, and perhaps a session, each with its index.
    pub(super) fn leaders(&self) -> impl Iterator<Item = (usize, &Root)> {
        let roots = self.roots.iter().enumerate();
        roots.filter(|(_, root)| root.handle.may_name_group())
    }

    /// Whether `id` is that of a group or a session which a root leads.
    pub(super) fn is_led(&mut self, id: i32) -> bool {
        // To answer, the kernel goes through the whole group. It cannot go through all ids to reuse this one as quickly.
        const FRESH: Duration = Duration::from_millis(5);
        if matches!(self.last_group, Some((last, time)) if last == id && time.elapsed() < FRESH) {
            return true;
        }
        let (now, index) = (Instant::now(), self.root_indices.get(&id));
        let is_led = index.is_some_and(|&index| self.roots[index].handle.may_name_group());
        self.last_group = is_led.then_some((id, now)).or(self.last_group);
        is_led
    }

    /// The processes that `snapshot` shows in the groups and sessions of the roots, each with its root's index.
    pub(super) fn members_in(&self, snapshot: &ProcessSnapshot) -> Vec<(i32, usize)> {
        let related = |(index, root): (usize, &Root)| {
            snapshot.related_to(root.id()).map(move |pid| (pid, index))
        };
        self.leaders().flat_map(related).collect()
    }

    /// The descendants that may live and can be told from a stranger, each with its root's index.
    pub(super) fn known_descendants(&self) -> impl Iterator<Item = (i32, usize)> {
        let known = self.living.iter().map(|pid| (*pid, &self.descendants[pid]));
        known.map(|(pid, descendant)| (pid, descendant.root))
    }

    fn root_with_id(&self, pid: i32) -> Option<&Root> {
        Some(&self.roots[*self.root_indices.get(&pid)?]).filter(|root| root.handle.is_ours())
    }

    /// The state of `pid`, if that is a member. A new one is entered under the root with the index `root`.
    pub(super) fn admit(&mut self, pid: i32, root: usize) -> Result<Option<Stat>, Errno> {
        if self.has_proc.is_none() {
            self.has_proc = Some(procfs::is_usable()?);
        }
        let Some(stat) = self.stat_of(pid)? else {
            return Ok(None);
        };
        if !self.knows(stat) {
            let is_led = self.is_led(stat.group) || self.is_led(stat.session);
            if !is_led && self.look_at(stat.parent)?.is_none() {
                return Ok(None);
            }
            self.enter(pid, Some(stat.start_time), root);
        }
        Ok(Some(stat))
    }

    /// Enters a process that belongs to the tree and cannot be examined, so that it is waited for.
    pub(super) fn admit_unseen(&mut self, pid: i32, root: usize) {
        if !self.has_met(pid) {
            self.enter(pid, None, root);
        }
    }

    fn enter(&mut self, pid: i32, start_time: Option<u64>, root: usize) {
        self.descendants
            .insert(pid, Descendant { start_time, root });
        self.living.push(pid);
    }

    /// Whether a member has, or has had, this id.
    pub(super) fn has_met(&self, pid: i32) -> bool {
        self.descendants.contains_key(&pid) || self.root_with_id(pid).is_some()
    }

    fn knows(&self, stat: Stat) -> bool {
        let known = self.descendants.get(&stat.id);
        known.is_some_and(|known| known.start_time == Some(stat.start_time))
            || self.root_with_id(stat.id).is_some()
    }

    /// The state of `pid`, if that still is the member which had this id.
    fn look_at(&self, pid: i32) -> Result<Option<Stat>, Errno> {
        if !self.has_met(pid) {
            return Ok(None);
        }
        Ok(self.stat_of(pid)?.filter(|&stat| self.knows(stat)))
    }

    fn stat_of(&self, pid: i32) -> Result<Option<Stat>, Errno> {
        match self.has_proc {
            Some(true) => Stat::of(pid),
            _ => Err(DENIED_BY_HIDEPID),
        }
    }

    /// If it `is_late`, a member does not count that may be a hidden zombie, or sleeps in the kernel's `do_exit`. The process 1 of a
    /// namespace stays there until strangers have reaped their children inside.
    pub(super) fn lives(&self, pid: i32, is_late: bool) -> Result<bool, Errno> {
        if let Some(root) = self.root_with_id(pid) {
            return Ok(!root.has_ended());
        }
        match self.look_at(pid) {
            Err(DENIED_BY_HIDEPID) if is_late => Ok(false),
            Ok(Some(stat)) if is_late && !stat.is_dead() => {
                let threads = procfs::threads(pid)?;
                Ok(threads.iter().filter(|it| it.is_spent).count() < stat.threads)
            }
            stat => Ok(stat?.is_some_and(|stat| !stat.is_dead())),
        }
    }

    pub(super) fn has_descendants(&mut self, is_late: bool) -> Result<bool, Errno> {
        while let Some(&pid) = self.living.last() {
            if self.lives(pid, is_late)? {
                return Ok(true);
            }
            self.living.pop();
        }
        Ok(false)
    }

    /// Sends `signal` to a member, unless that has gone. The caller has seen a moment ago that `pid` is a member,
    /// which has to do if `/proc` will not say so again.
    pub(super) fn signal(&self, pid: i32, signal: Signal) -> Result<(), Errno> {
        match self.root_with_id(pid) {
            Some(root) => persist(|| root.handle.signal(signal)),
            None => signal_unless(pid, signal, || matches!(self.look_at(pid), Ok(None))),
        }
    }

    /// Sends each root's group the signal, if any, that `choose` picks for that root.
    pub(super) fn signal_groups(&self, choose: impl Fn(&Root) -> Option<Signal>) {
        for root in &self.roots {
            if let Some(signal) = choose(root) {
                // The kernel does not tell of the members that it passes over, so an error says little.
                let _ = persist(|| root.handle.signal_led_group(signal));
            }
        }
    }
}
