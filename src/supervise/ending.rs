//! Ending children with their descendants and groups: `SIGTERM`, a grace, and `SIGKILL`.

use core::time::Duration;
use std::time::Instant;
use std::vec::Vec;

use super::descendants::Descendants;
use super::handle::Handle;
use crate::runtime::background::TIME_TO_DIE;
use crate::runtime::events::{Backoff, Events, deadline_after, has_passed};
use crate::runtime::procfs;
use crate::{Errno, Signal};

/// The children must stay unreaped meanwhile, which keeps the ids of their groups ours.
pub(crate) struct Ending {
    children: Vec<Handle>,
    descendants: Descendants,
    has_killed: bool,
    /// The end of the grace, and after that of the wait for the descendants.
    until: Option<Instant>,
    backoff: Backoff,
}

impl Ending {
    pub(super) fn begin(children: Vec<Handle>, grace: Duration) -> Self {
        let mut descendants = Descendants::default();
        stop_and_signal(&children, &mut descendants, &[Signal::TERM, Signal::CONT]);
        Self {
            children,
            descendants,
            has_killed: false,
            until: deadline_after(grace),
            backoff: Backoff::default(),
        }
    }

    pub(super) fn cut_grace_short(&mut self) {
        if !self.has_killed {
            self.until = Some(Instant::now());
        }
    }

    /// The result, once all have ended. It is an error if a child cannot be killed.
    pub(crate) fn poll(&mut self, events: &mut dyn Events) -> Option<Result<(), Errno>> {
        let children = &self.children;
        let have_ended = children.iter().all(|child| child.has_ended() == Ok(true));
        let group_may_live =
            |child: &Handle| child.leads_group() && procfs::any_may_live(child.pid());
        let is_time_to_kill = !self.has_killed
            && (has_passed(self.until)
                || have_ended
                    && !self.descendants.any_lives()
                    && !children.iter().any(group_may_live));
        if is_time_to_kill {
            stop_and_signal(children, &mut self.descendants, &[Signal::KILL]);
            (self.has_killed, self.until) = (true, deadline_after(TIME_TO_DIE));
            self.backoff = Backoff::default();
            for child in children {
                if child.signal(Signal::KILL) == Err(Errno::PERM) && child.has_ended() != Ok(true) {
                    return Some(Err(Errno::PERM));
                }
            }
        }
        // No descriptor tells of all these processes.
        events.poll_at(Instant::now() + self.backoff.next());
        let is_over = have_ended && (has_passed(self.until) || !self.descendants.any_lives());
        (self.has_killed && is_over).then_some(Ok(()))
    }
}

fn stop_and_signal(children: &[Handle], descendants: &mut Descendants, signals: &[Signal]) {
    signal_children(children, Signal::STOP);
    descendants.stop_all(children);
    for &signal in signals {
        descendants.signal(signal);
        signal_children(children, signal);
    }
}

/// What has ended or is out of reach is passed over.
fn signal_children(children: &[Handle], signal: Signal) {
    for child in children {
        // The child comes first, as it may be about to found its group.
        if !child.leads_group() {
            let _ = child.signal(signal);
        }
        let _ = child.signal_led_group(signal);
    }
}
