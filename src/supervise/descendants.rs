//! Finding and signalling the descendants of some children, and no other process.

use core::time::Duration;
use std::collections::BTreeMap;
use std::time::Instant;
use std::vec::Vec;

use rustix::process::{PidfdFlags, kill_process, pidfd_open, pidfd_send_signal};

use super::handle::Handle;
use crate::runtime::events::pause;
use crate::runtime::procfs::{self, Stat};
use crate::{Errno, Pid, Signal};

/// Each process id with its start time, which tells it from a later process with that id. Members of
/// a child's group count too, and a descendant stays one after its parent has ended.
#[derive(Default)]
pub(super) struct Descendants(BTreeMap<i32, u64>);

impl Descendants {
    /// Finds and stops the descendants of `children`, which have been told to stop.
    ///
    /// A stopped process neither forks nor leaves orphans, so a scan that finds nothing new has found
    /// all. It is done in one go, lest a caller that exits leave them stopped.
    pub(super) fn stop_all(&mut self, children: &[Handle]) {
        /// A fork that has begun is finished before the process stops.
        const TIME_TO_STOP: Duration = Duration::from_millis(20);
        /// A process that we may not stop could keep us scanning.
        const TIME_TO_SCAN: Duration = Duration::from_secs(1);

        self.signal(Signal::STOP);
        let start = Instant::now();
        loop {
            let scanned = Instant::now();
            let pids = children.iter().map(|child| child.pid().as_raw_pid());
            for pid in pids.chain(self.0.keys().copied()) {
                while scanned.elapsed() < TIME_TO_STOP
                    && Stat::of(pid).is_some_and(Stat::is_running)
                {
                    pause(Duration::from_micros(50));
                }
            }
            if !self.stop_new(children) || start.elapsed() > TIME_TO_SCAN {
                return;
            }
        }
    }

    pub(super) fn signal(&self, signal: Signal) {
        for (&pid, &start_time) in &self.0 {
            send(pid, signal, |stat| stat.start_time == start_time);
        }
    }

    pub(super) fn any_lives(&mut self) -> bool {
        while let Some((&pid, _)) = self.0.first_key_value() {
            if self.current(pid).is_some_and(|stat| !stat.is_dead()) {
                return true;
            }
            self.0.remove(&pid);
        }
        false
    }

    /// Scans `/proc` once. Returns whether it showed any that were not known.
    fn stop_new(&mut self, children: &[Handle]) -> bool {
        let is_child = |pid| {
            let has_id = |child: &Handle| child.pid().as_raw_pid() == pid && child.is_ours();
            children.iter().any(has_id)
        };
        let pids = procfs::all_processes().into_iter().flatten();
        let mut others = Vec::from_iter(pids.filter_map(|pid| Some((pid, Stat::of(pid)?))));
        others.retain(|&(pid, stat)| {
            self.0.get(&pid) != Some(&stat.start_time) && !stat.is_dead() && !is_child(pid)
        });
        let at_first = others.len();
        // A parent may come after its child in the list.
        loop {
            let before = others.len();
            others.retain(|&(pid, listed)| {
                let belongs = |stat: Stat| {
                    stat.start_time == listed.start_time
                        && (is_child(stat.parent)
                            || is_child(stat.group)
                            || self.current(stat.parent).is_some())
                };
                let is_new = belongs(listed) && send(pid, Signal::STOP, belongs);
                if is_new {
                    self.0.insert(pid, listed.start_time);
                }
                !is_new
            });
            if others.len() == before {
                return before < at_first;
            }
        }
    }

    /// The state of `pid`, if that still is one of these processes.
    fn current(&self, pid: i32) -> Option<Stat> {
        let start_time = *self.0.get(&pid)?;
        Stat::of(pid).filter(|stat| stat.start_time == start_time)
    }
}

/// Signals the process `pid` if it is the one meant, and returns whether it was.
fn send(pid: i32, signal: Signal, is_meant: impl Fn(Stat) -> bool) -> bool {
    let is_meant = || Stat::of(pid).is_some_and(&is_meant);
    let Some(pid) = Pid::from_raw(pid) else {
        return false;
    };
    // The pidfd comes first, so that it names the process which is then checked, or one that has ended.
    let pidfd = pidfd_open(pid, PidfdFlags::empty());
    if !is_meant() {
        return false;
    }
    if let Ok(pidfd) = pidfd {
        if let Ok(()) | Err(Errno::SRCH) = pidfd_send_signal(pidfd, signal) {
            return true;
        }
    }
    let _ = kill_process(pid, signal);
    true
}
