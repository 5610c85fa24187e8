//! Replacing the calling process with a command's program.

#![allow(unsafe_code)]

use core::convert::Infallible;
use core::mem::ManuallyDrop;
use std::collections::BTreeSet;
use std::io;
use std::vec::Vec;

use rustix::event::{EventfdFlags, eventfd};
use rustix::fd::{AsFd, AsRawFd, FromRawFd};
use rustix::io::{DupFlags, dup3, fcntl_dupfd_cloexec, retry_on_intr};

use crate::command::fd_map::FdMap;
use crate::command::{SpawnError, Spec, Unset};
use crate::engine::{self, Plan};
use crate::sys::files;
use crate::{BorrowedFd, Errno, OwnedFd, RawFd};

pub(crate) fn exec(spec: &mut Spec) -> io::Result<Infallible> {
    if spec.process_death_signal.is_some() {
        return Err(SpawnError::mistake("process_death_signal needs a child").into_plain());
    }
    if spec.sandbox.is_some() {
        let mistake = "exec cannot be combined with sandbox, which needs a child";
        return Err(SpawnError::mistake(mistake).into_plain());
    }
    let prepared = spec.prepare(Unset::Inherited.into());
    let prepared = prepared.map_err(SpawnError::into_plain)?;
    let map = &prepared.fd_map;
    // The engine would move these out of an assignment's way, and leave the copy open.
    let program = spec.settings.program_fd.as_ref().map(AsRawFd::as_raw_fd);
    let program = program.map(|fd| copy_aside(map, fd)).transpose()?;

    let opened = prepared.pipes.iter().flatten().chain(&prepared.child_ends);
    let attr = spec.settings.as_attr();
    let given = attr.descriptors().map(|fd| fd.as_raw_fd());
    let own = opened.map(AsRawFd::as_raw_fd).chain(given);
    let own: BTreeSet<_> = own
        .chain(map.assignments().iter().map(|assignment| assignment.from))
        .collect();
    let is_alone = is_single_threaded();
    let secure = |fd| Secured::new(map, fd, fd < 3 || is_alone || own.contains(&fd));
    // One that keeps its number needs no copy, whose closing would drop its record locks.
    let moves = map.assignments().iter().filter(|it| it.from != it.to);
    let _secured = Result::<Vec<_>, _>::from_iter(moves.map(|it| secure(it.to)))?;

    let Err(failed) = spec.with_plan(&prepared.inputs, None, |plan| {
        let mut plan: Plan<'_> = plan;
        plan.attr.program_fd = program.as_ref().map(AsFd::as_fd);
        // SAFETY: each number that the actions replace is secured, or is the cycles' temporary.
        unsafe { engine::exec_in_place(&plan) }
    });
    Err(failed.into())
}

/// A number that may be replaced until this is dropped, when it is put back as it was.
enum Secured {
    WasFree(#[expect(dead_code, reason = "held to be closed")] OwnedFd),
    /// The number, a copy of its file, and its flags.
    WasOpen(RawFd, OwnedFd, DupFlags),
}

impl Secured {
    fn new(map: &FdMap, number: RawFd, may_borrow: bool) -> Result<Self, Errno> {
        let placeholder = map.open_aside(|| eventfd(0, EventfdFlags::CLOEXEC))?;
        // This takes the number if it is free, with no gap for another thread to get in.
        match fcntl_dupfd_cloexec(&placeholder, number) {
            Ok(taken) if taken.as_raw_fd() == number => return Ok(Self::WasFree(taken)),
            Err(Errno::INVAL) => return Err(Errno::BADF),
            _ if !may_borrow => return Err(Errno::BUSY),
            _ => {}
        }
        let mut flags = DupFlags::empty();
        flags.set(DupFlags::CLOEXEC, files::is_cloexec(number)?);
        Ok(Self::WasOpen(number, copy_aside(map, number)?, flags))
    }
}

impl Drop for Secured {
    fn drop(&mut self) {
        if let Self::WasOpen(number, copy, flags) = self {
            // SAFETY: the number is open and ours for now, and this does not close it.
            let mut place = ManuallyDrop::new(unsafe { OwnedFd::from_raw_fd(*number) });
            if retry_on_intr(|| dup3(&*copy, &mut place, *flags)).is_err() && *number > 2 {
                // Its owner would go on to use another file.
                std::process::abort();
            }
        }
    }
}

fn copy_aside(map: &FdMap, fd: RawFd) -> Result<OwnedFd, Errno> {
    // SAFETY: the descriptor is open, and the command's or one that may be borrowed.
    let fd = unsafe { BorrowedFd::borrow_raw(fd) };
    map.open_aside(|| fcntl_dupfd_cloexec(fd, 3))
}

fn is_single_threaded() -> bool {
    std::fs::read_dir("/proc/self/task").is_ok_and(|threads| threads.count() == 1)
}
