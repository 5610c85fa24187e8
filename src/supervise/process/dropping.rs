//! What becomes of a child whose owner is dropped.

use core::mem;
use core::time::Duration;

use super::Process;
use crate::Signal;
use crate::engine::Spawned;
use crate::runtime::background::{Task, in_step};
use crate::runtime::events::{Backoff, Blind};

/// What becomes of a child that is dropped before it has been waited for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum OnDrop {
    /// It becomes a zombie, as in std.
    Leave,
    Reap,
    /// It is killed and reaped.
    Kill,
    /// The same, and the group that it leads is killed too.
    KillGroup,
}

impl Process {
    /// Reaps the child if that is wanted and possible. Returns whether nothing is left to do for it.
    fn settle(&mut self, reaps: bool) -> bool {
        let awaits_end = reaps && self.try_wait() == Ok(None);
        !awaits_end && self.poll_init(&mut Blind) && !self.is_in_memory()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.disown_in_a_fork();
        if self.is_reaped() {
            self.on_drop = OnDrop::Leave;
        }
        let on_drop = self.on_drop;
        let kills = matches!(on_drop, OnDrop::Kill | OnDrop::KillGroup);
        let mut is_killed = kills;
        if let Some(ending) = self.unfinished_ending() {
            ending.abandon(kills);
        } else if kills {
            is_killed = self.handle.signal(Signal::KILL).is_ok();
            // The child came first, as it may not have founded its group yet.
            if on_drop == OnDrop::KillGroup {
                let _ = self.handle.signal_led_group(Signal::KILL);
            }
        } else if self.ending.is_some() && self.handle.is_ours() {
            // It has ended, and whoever sees it reaped is to find nothing of it open.
            self.handle.pidfd.take();
        }
        self.keeps_group = false.into();
        self.ignore_exec_outcome();
        let reaps = on_drop != OnDrop::Leave;
        if self.settle(reaps) {
            return;
        }
        // The background thread takes over, since a runtime may be idle or on its way out.
        let (pid, pidfd) = (self.handle.pid, None);
        let (startup, init) = (self.startup.take(), self.init.take());
        let mut heir = Self::new(Spawned { pid, pidfd }, startup, init);
        mem::swap(&mut heir.handle, &mut self.handle);
        heir.ending = self.ending.take();
        let mut backoff = Backoff::up_to(Duration::from_secs(1));
        let first_delay = backoff.next();
        let settle = move || match heir.settle(reaps) {
            true => None,
            false => Some(in_step(backoff.next())),
        };
        Task::new(settle).reaping(is_killed).submit(first_delay);
    }
}
