//! Turning assignments that act at once into file actions that act in turn.

use std::vec::Vec;

use rustix::event::{EventfdFlags, eventfd};
use rustix::fd::AsRawFd;

use crate::{Errno, FileAction, OwnedFd, RawFd};

/// The child's `to` is to be the caller's `from`.
#[derive(Clone, Copy)]
pub(crate) struct Assignment {
    pub(crate) from: RawFd,
    pub(crate) to: RawFd,
}

/// Assignments in rising order of their targets, which are distinct.
#[derive(Default)]
pub(crate) struct FdMap(Vec<Assignment>);

impl FdMap {
    pub(crate) fn push(&mut self, from: RawFd, to: RawFd) {
        debug_assert!(self.0.last().is_none_or(|last| last.to < to));
        self.0.push(Assignment { from, to });
    }

    pub(crate) fn assignments(&self) -> &[Assignment] {
        &self.0
    }

    /// The index of the assignment that replaces `fd`.
    pub(crate) fn replacing(&self, fd: RawFd) -> Option<usize> {
        self.0.binary_search_by_key(&fd, |entry| entry.to).ok()
    }

    /// Calls `open` until it gives a number that no assignment replaces.
    pub(crate) fn open_aside(
        &self,
        open: impl Fn() -> Result<OwnedFd, Errno>,
    ) -> Result<OwnedFd, Errno> {
        let mut in_the_way = Vec::new();
        loop {
            let fd = open()?;
            if self.replacing(fd.as_raw_fd()).is_none() {
                return Ok(fd);
            }
            in_the_way.push(fd);
        }
    }

    /// Appends the actions. A cycle needs a temporary descriptor, whose number the result reserves.
    ///
    /// No source is copied in the caller, since closing the copy would drop its record locks.
    pub(crate) fn schedule(
        &self,
        actions: &mut Vec<FileAction<'static>>,
    ) -> Result<Option<OwnedFd>, Errno> {
        let mut dup2 = |from, to| actions.push(FileAction::Dup2 { from, to });
        // The assignment that would destroy the source of this one.
        let threat = |assignment: &Assignment| {
            self.replacing(assignment.from)
                .filter(|_| assignment.from != assignment.to)
        };
        // For each assignment, how many others must come first; `None` once it is made.
        let mut waits = std::vec![Some(0_usize); self.0.len()];
        for index in self.0.iter().filter_map(threat) {
            waits[index] = waits[index].map(|count| count + 1);
        }
        for start in 0..self.0.len() {
            let mut index = start;
            while waits[index] == Some(0) {
                waits[index] = None;
                dup2(self.0[index].from, self.0[index].to);
                let Some(next) = threat(&self.0[index]) else {
                    break;
                };
                waits[next] = waits[next].map(|count| count - 1);
                index = next;
            }
        }

        // What still waits is in cycles.
        if waits.iter().all(Option::is_none) {
            return Ok(None);
        }
        let placeholder = self.open_aside(|| eventfd(0, EventfdFlags::CLOEXEC))?;
        let temporary = placeholder.as_raw_fd();
        for start in 0..self.0.len() {
            if waits[start].is_some() {
                dup2(self.0[start].to, temporary);
            }
            let mut index = start;
            while waits[index].take().is_some() {
                let Assignment { from, to } = self.0[index];
                index = self.replacing(from).unwrap_or(start);
                dup2(if index == start { temporary } else { from }, to);
            }
        }
        actions.push(FileAction::Close(temporary));
        Ok(Some(placeholder))
    }
}
