//! The child's descriptor table, and the file actions on it.
//!
//! The table holds some *private* descriptors: the error pipe, the program, and copies in reserved
//! numbers. The actions must not notice. To them such a number is closed, and if they want it, we move.

use core::ffi::CStr;
use core::sync::atomic::Ordering;

use linux_raw_sys::general::AT_FDCWD;
use rustix::fd::AsRawFd;

use super::frame::Context;
use super::modes::{self, MOST_MOVED};
use crate::confine::ChildFds;
use crate::sys::close_range::{close_range, for_each_open};
use crate::sys::files::{self, FileStatus, OwnTable};
use crate::sys::{process, signal};
use crate::{Errno, FileAction, Mode, OFlags, RawFd, Signal};

#[derive(Clone, Copy, Default)]
struct Private {
    fd: Option<RawFd>,
    /// The caller's number for it, by which actions may name it.
    alias: Option<RawFd>,
}

const PIPE: usize = 0;
const PROGRAM: usize = 1;
const FIRST_MOVED: usize = 2;

pub(super) struct Descriptors {
    table: OwnTable,
    private: [Private; FIRST_MOVED + MOST_MOVED],
    /// No descriptor has a higher number, but for private ones. The kernel visits each number of a range, open or not.
    highest: RawFd,
    /// Whether the parent can tell the exec without the pipe.
    can_spare_pipe: bool,
    /// Whether code that owns descriptors may yet run in this process. Closing is then left to exec.
    only_marks: bool,
    /// Whether there may be close-on-exec descriptors that nothing needs any more.
    has_leftovers: bool,
    /// Which file the pipe was before the closures ran.
    pipe_before: Option<FileStatus>,
}

impl Descriptors {
    pub(super) fn new(table: OwnTable, context: &Context<'_>) -> Self {
        let Context { plan, setup, .. } = context;
        let mut descriptors = Self {
            table,
            private: Default::default(),
            highest: RawFd::MAX,
            can_spare_pipe: !setup.mode.copies_memory(),
            only_marks: plan.lends_other_descriptors() || setup.mode == modes::Mode::InPlace,
            has_leftovers: setup.mode != modes::Mode::InPlace,
            pipe_before: None,
        };
        let [pipe, program, copies @ ..] = &mut descriptors.private;
        let writer = setup.pipe.map(|(_, writer)| writer);
        let program_fd = plan.attr.program_fd.map(|fd| fd.as_raw_fd());
        (pipe.fd, program.fd) = (writer, program_fd);
        if let Some(table) = &setup.partial_table {
            descriptors.highest = table.end.saturating_sub(1);
            for (entry, moved) in copies.iter_mut().zip(table.moved.iter().flatten()) {
                match Some(moved.from) {
                    from if from == program_fd => program.fd = Some(moved.to),
                    from if from == writer => pipe.fd = Some(moved.to),
                    from => (entry.fd, entry.alias) = (Some(moved.to), from),
                }
            }
        }
        // Exec closes the others of ours, so only actions could see them. But a child in copied memory
        // will lock the pipe, and closing either end after that would release the lock.
        if !plan.actions.is_empty() || setup.mode.copies_memory() {
            descriptors.close_unused(context);
        }
        descriptors
    }

    #[inline(never)]
    fn close_unused(&self, context: &Context<'_>) {
        let Context { plan, setup, .. } = context;
        let close = |fd| {
            if fd >= 0 && !self.is_private(fd) {
                let _ = self.table.close(fd);
            }
        };
        if let Some(reserve) = setup.reserve.filter(|it| it.may_be_seen_by(plan.actions)) {
            for fd in reserve.numbers() {
                close(fd);
            }
        }
        if let Some((reader, _)) = setup.pipe {
            close(reader);
        }
        // A pidfd is made in the caller's table, so a child that shared that has one too.
        if setup.partial_table.is_some() {
            close(context.status.pidfd.load(Ordering::Relaxed));
        }
    }

    pub(super) fn pipe(&self) -> Option<RawFd> {
        self.private[PIPE].fd
    }

    pub(super) fn program(&self) -> Option<RawFd> {
        self.private[PROGRAM].fd
    }

    pub(super) fn apply(&mut self, action: &FileAction<'_>) -> Result<(), Errno> {
        self.highest = self.highest.max(action.target().unwrap_or(0));
        match *action {
            FileAction::Open {
                fd,
                path,
                flags,
                mode,
            } => self.open(fd, path, flags, mode),
            FileAction::Close(fd) => self.close(fd),
            FileAction::Dup2 { from, to } => self.dup2(from, to),
            FileAction::Chdir(path) => self.follow_path(|| process::chdir(path)),
            FileAction::Fchdir(fd) => files::fchdir(self.source(fd)?),
            FileAction::CloseFrom(first) => self.close_range(first, self.highest),
            FileAction::Tcsetpgrp(fd) => take_foreground(self.source(fd)?),
        }
    }

    /// Closes all but `kept`, which is in rising order.
    #[inline(never)]
    pub(super) fn keep_only(&mut self, kept: &[RawFd], may_mark: bool) -> Result<(), Errno> {
        let mut first = 0;
        for &fd in kept {
            self.close_range(first, fd.saturating_sub(1))?;
            first = fd.saturating_add(1);
        }
        if may_mark && self.table.close_range(first, self.highest, true).is_ok() {
            return Ok(());
        }
        self.close_range(first, self.highest)
    }

    /// Closes what exec would close, as far as that can be done. Only the first call does anything.
    #[cold]
    pub(super) fn close_ahead_of_exec(&mut self) {
        if core::mem::take(&mut self.has_leftovers) {
            let _ = for_each_open(&self.table, &|fd| {
                if !self.is_private(fd) && files::is_cloexec(fd) == Ok(true) {
                    let _ = self.table.close(fd);
                }
                Ok(())
            });
        }
    }

    /// Takes a record lock on the pipe, which exec releases. Returns whether that worked.
    pub(super) fn lock_pipe(&self) -> bool {
        self.pipe().is_some_and(|pipe| files::lock(pipe).is_ok())
    }

    /// For code that knows nothing of the pipe, and may take its number.
    pub(super) fn remember_pipe(&mut self) -> Result<(), Errno> {
        self.pipe_before = self.pipe().map(files::status).transpose()?;
        Ok(())
    }

    pub(super) fn pipe_is_intact(&self) -> Result<bool, Errno> {
        let Some((pipe, before)) = self.pipe().zip(self.pipe_before) else {
            return Ok(true);
        };
        match files::status(pipe) {
            Err(Errno::BADF) => Ok(false),
            now => Ok(now? == before),
        }
    }

    fn open(&mut self, target: RawFd, path: &CStr, flags: OFlags, mode: Mode) -> Result<(), Errno> {
        // Closing first makes room in a full table.
        self.vacate(target)?;
        self.table.close(target)?;
        let opened = self.follow_path(|| files::open(AT_FDCWD, path, flags.bits(), mode.bits()))?;
        // A path such as /dev/stdout leads to the pipe if that has taken the number.
        if let Some(pipe) = self.pipe() {
            if files::status(opened)? == files::status(pipe)? {
                return Err(Errno::NOENT);
            }
        }
        if opened != target {
            self.table
                .dup3(opened, target, flags.contains(OFlags::CLOEXEC))?;
            self.table.close(opened)?;
        }
        Ok(())
    }

    /// Makes a call that takes a path. If that led to the pipe, the errno is the pipe's; asking
    /// again with the pipe elsewhere gives the one that the caller should get.
    fn follow_path<T>(&mut self, call: impl Fn() -> Result<T, Errno>) -> Result<T, Errno> {
        call().map_err(|errno| match self.pipe() {
            Some(pipe)
                if matches!(errno, Errno::ACCESS | Errno::NOTDIR)
                    && self.move_away(pipe).is_ok() =>
            {
                let _ = self.table.close(pipe);
                match call() {
                    Err(Errno::NOENT) => Errno::NOENT,
                    _ => errno,
                }
            }
            _ => errno,
        })
    }

    fn dup2(&mut self, from: RawFd, to: RawFd) -> Result<(), Errno> {
        let mut source = self.source(from)?;
        if self.is_private(to) {
            // What we move could land on a closed `from`, or be the copy of `from` itself.
            files::is_cloexec(source)?;
            self.move_away(to)?;
            source = self.source(from)?;
        }
        self.forget_alias(to);
        if source == to {
            self.table.set_cloexec(to, false)
        } else {
            self.table.dup3(source, to, false)
        }
    }

    /// Works round the pipe and the program, which exec closes.
    fn close_range(&mut self, mut first: RawFd, last: RawFd) -> Result<(), Errno> {
        // The moved sources have served, and a later path must not find them under /dev/fd.
        for moved in self.private.iter_mut().skip(FIRST_MOVED) {
            if let Some(slot) = core::mem::take(moved).fd {
                let _ = self.table.close(slot);
            }
        }
        while first <= last {
            let ours = self.private.iter().filter_map(|entry| entry.fd);
            let Some(next) = ours.filter(|fd| (first..=last).contains(fd)).min() else {
                return close_range(&self.table, first, last, self.only_marks);
            };
            if first < next {
                close_range(&self.table, first, next.saturating_sub(1), self.only_marks)?;
            }
            let Some(after) = next.checked_add(1) else {
                break;
            };
            first = after;
        }
        Ok(())
    }

    fn is_private(&self, fd: RawFd) -> bool {
        self.private.iter().any(|entry| entry.fd == Some(fd))
    }

    /// Notes that the actions have closed or replaced this number.
    fn forget_alias(&mut self, number: RawFd) {
        for entry in &mut self.private {
            if entry.alias == Some(number) {
                entry.alias = None;
            }
        }
    }

    /// Makes `fd` free for an action to replace.
    fn vacate(&mut self, fd: RawFd) -> Result<(), Errno> {
        self.forget_alias(fd);
        self.move_away(fd)
    }

    /// Carries on with a copy of `fd` if it is ours. The caller replaces or closes the original.
    fn move_away(&mut self, fd: RawFd) -> Result<(), Errno> {
        let mut entries = self.private.iter_mut().enumerate();
        if let Some((index, entry)) = entries.find(|(_, entry)| entry.fd == Some(fd)) {
            entry.fd = match files::duplicate(fd) {
                Ok(copy) => Some(copy),
                Err(Errno::MFILE) if index == PIPE && self.can_spare_pipe => None,
                Err(errno) => return Err(errno),
            };
        }
        Ok(())
    }
}

impl ChildFds for Descriptors {
    fn table(&self) -> &OwnTable {
        &self.table
    }

    fn source(&self, number: RawFd) -> Result<RawFd, Errno> {
        match self.private.iter().find(|it| it.alias == Some(number)) {
            Some(moved) => moved.fd.ok_or(Errno::BADF),
            None if self.is_private(number) => Err(Errno::BADF),
            None => Ok(number),
        }
    }

    fn close(&mut self, fd: RawFd) -> Result<(), Errno> {
        self.forget_alias(fd);
        if self.is_private(fd) {
            Ok(())
        } else if self.only_marks {
            self.table.mark_if_open(fd)
        } else {
            self.table.close(fd)
        }
    }
}

fn take_foreground(terminal: RawFd) -> Result<(), Errno> {
    // From the background this raises SIGTTOU, unless that is blocked.
    let mask = signal::block(Signal::TTOU.into())?;
    files::tcsetpgrp(terminal, process::group_id(0)?)?;
    signal::set_mask(mask)
}
