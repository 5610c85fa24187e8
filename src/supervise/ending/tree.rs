//! Who belongs to the tree of some children, and how to signal those processes and no other.

use std::collections::BTreeMap;
use std::vec::Vec;

use rustix::process::{PidfdFlags, kill_process, pidfd_open, pidfd_send_signal};

use crate::command::Termination;
use crate::runtime::census::Census;
use crate::runtime::procfs::{self, HIDDEN, Stat};
use crate::supervise::handle::Handle;
use crate::sys::process;
use crate::{Errno, Pid, Signal};

/// A child of ours. It stays unreaped while its tree is ended, which keeps the ids of its group and session ours.
pub(crate) struct Root {
    pub(crate) handle: Handle,
    pub(crate) termination: Termination,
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
    descendants: BTreeMap<i32, Descendant>,
    /// The descendants that have not been seen dead.
    living: Vec<i32>,
    has_proc: Option<bool>,
    most_threads: u32,
}

impl Root {
    pub(super) fn id(&self) -> i32 {
        self.handle.pid().as_raw_pid()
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
    pub(super) fn new(roots: Vec<Root>) -> Self {
        Self {
            roots,
            descendants: BTreeMap::new(),
            living: Vec::new(),
            has_proc: None,
            most_threads: 0,
        }
    }

    /// Whether it is so small, as far as is known, that a step of its ending takes no time to speak of.
    pub(super) fn is_small(&self) -> bool {
        self.descendants.len() <= 16 && self.most_threads <= 16 && self.leaders().next().is_none()
    }

    /// Whether the rest ends with the roots, and so need not be searched for. It could be hostile, and hold up a search.
    pub(super) fn is_sandboxed(&self) -> bool {
        self.roots.iter().all(|root| root.termination.is_sandboxed)
    }

    /// The roots that lead a group, and perhaps a session, each with its index.
    pub(super) fn leaders(&self) -> impl Iterator<Item = (usize, &Root)> {
        let roots = self.roots.iter().enumerate();
        roots.filter(|(_, root)| root.handle.may_name_group())
    }

    /// The processes that `census` shows in the groups and sessions of the roots, each with its root's index.
    pub(super) fn members_in(&self, census: &Census) -> Vec<(i32, usize)> {
        let related = |(index, root): (usize, &Root)| {
            census.related_to(root.id()).map(move |pid| (pid, index))
        };
        self.leaders().flat_map(related).collect()
    }

    /// The descendants that may live and can be told from a stranger, each with its root's index.
    pub(super) fn known_descendants(&self) -> impl Iterator<Item = (i32, usize)> {
        let known = self.living.iter().map(|pid| (*pid, &self.descendants[pid]));
        known.map(|(pid, descendant)| (pid, descendant.root))
    }

    pub(super) fn root_with_id(&self, pid: i32) -> Option<&Root> {
        let has_id = |root: &&Root| root.id() == pid && root.handle.is_ours();
        self.roots.iter().find(has_id)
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
            let has_its_id =
                |(_, root): (_, &Root)| [stat.group, stat.session].contains(&root.id());
            if !self.leaders().any(has_its_id) && self.look_at(stat.parent)?.is_none() {
                return Ok(None);
            }
            self.enter(pid, Some(stat.start_time), root);
        }
        self.most_threads = self.most_threads.max(stat.threads);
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
            _ => Err(HIDDEN),
        }
    }

    /// False only if the member is seen to have ended.
    pub(super) fn may_live(&self, pid: i32) -> bool {
        match self.root_with_id(pid) {
            Some(root) => !root.has_ended(),
            None => !matches!(
                self.look_at(pid).map(|stat| stat.is_none_or(Stat::is_dead)),
                Ok(true)
            ),
        }
    }

    pub(super) fn any_descendant_may_live(&mut self) -> bool {
        while let Some(&pid) = self.living.last() {
            if self.may_live(pid) {
                return true;
            }
            self.living.pop();
        }
        false
    }

    /// Whether the member is in a group that a root leads.
    pub(super) fn is_in_led_group(&self, pid: i32) -> bool {
        let group = process::group_id(pid);
        self.leaders().any(|(_, root)| group == Ok(root.id()))
    }

    /// Sends `signal` to a member, unless that has gone. The caller has seen a moment ago that `pid` is a member,
    /// which has to do if `/proc` will not say so again.
    pub(super) fn signal(&self, pid: i32, signal: Signal) -> Result<(), Errno> {
        if let Some(root) = self.root_with_id(pid) {
            return persist(|| root.handle.signal(signal));
        }
        let id = Pid::from_raw(pid).ok_or(Errno::INVAL)?;
        // The pidfd comes first, so that it names the process which is then checked, or one that has ended.
        let pidfd = pidfd_open(id, PidfdFlags::empty());
        if matches!(self.look_at(pid), Ok(None)) {
            return Ok(());
        }
        if let Ok(pidfd) = pidfd {
            if let Ok(()) | Err(Errno::SRCH) = pidfd_send_signal(pidfd, signal) {
                return Ok(());
            }
        }
        persist(|| kill_process(id, signal))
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

/// Sends a signal, and tries again after an error that may pass. It is no error that the target has gone.
fn persist(send: impl Fn() -> Result<(), Errno>) -> Result<(), Errno> {
    let mut tries_left = 3;
    loop {
        match send() {
            Ok(()) | Err(Errno::SRCH) => return Ok(()),
            Err(errno) if errno == Errno::PERM || tries_left == 0 => return Err(errno),
            Err(_) => tries_left -= 1,
        }
    }
}
