//! The child's descriptor table, and the file actions on it.
//!
//! The table holds some descriptors of ours: the error pipe, the program, parked copies. The
//! actions must not notice. To them such a number is closed, and if they want it, we move.

use core::ffi::CStr;

use linux_raw_sys::general::{AT_FDCWD, O_CLOEXEC, O_WRONLY};

use super::sweep::sweep;
use crate::engine::Plan;
use crate::engine::frame::{Birth, Way};
use crate::engine::reserve::SLOTS;
use crate::sys::files::{self, OwnTable};
use crate::sys::{process, signal};
use crate::{Errno, FileAction, Mode, OFlags, RawFd, Signal};

/// A descriptor of ours.
#[derive(Clone, Copy, Default)]
struct Hidden {
    fd: Option<RawFd>,
    /// The caller's number for it, by which actions may name it.
    alias: Option<RawFd>,
}

const PIPE: usize = 0;
const PROGRAM: usize = 1;
const FIRST_PARKED: usize = 2;

pub(super) struct Descriptors {
    table: OwnTable,
    hidden: [Hidden; FIRST_PARKED + SLOTS],
    can_report_without_pipe: bool,
}

impl Descriptors {
    pub(super) fn new(
        table: OwnTable,
        plan: &Plan<'_>,
        birth: &Birth,
        pidfd: Option<RawFd>,
    ) -> Self {
        let program = plan.target.descriptor();
        let mut hidden = [Hidden::default(); FIRST_PARKED + SLOTS];
        let [pipe, program_entry, parked_entries @ ..] = &mut hidden;
        pipe.fd = birth.pipe;
        program_entry.fd = program;
        for (entry, parked) in parked_entries.iter_mut().zip(birth.parked.iter().flatten()) {
            if Some(parked.number) == program {
                program_entry.fd = Some(parked.slot);
            } else {
                (entry.fd, entry.alias) = (Some(parked.slot), Some(parked.number));
            }
        }
        // Without actions nobody could see these, and exec closes them.
        if !plan.actions.is_empty() {
            for &stray in birth.strays.iter().chain([&pidfd]).flatten() {
                let _ = table.close(stray);
            }
        }
        Self {
            table,
            hidden,
            can_report_without_pipe: birth.way != Way::Copy,
        }
    }

    pub(super) fn table(&self) -> &OwnTable {
        &self.table
    }

    pub(super) fn pipe(&self) -> Option<RawFd> {
        self.hidden[PIPE].fd
    }

    pub(super) fn program(&self) -> Option<RawFd> {
        self.hidden[PROGRAM].fd
    }

    /// Where the descriptor that the plan calls `number` really is.
    pub(super) fn source(&self, number: RawFd) -> Result<RawFd, Errno> {
        match self.hidden.iter().find(|it| it.alias == Some(number)) {
            Some(parked) => parked.fd.ok_or(Errno::BADF),
            None if self.is_hidden(number) => Err(Errno::BADF),
            None => Ok(number),
        }
    }

    pub(super) fn apply(&mut self, action: &FileAction<'_>) -> Result<(), Errno> {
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
            FileAction::CloseFrom(first) => self.close_range(first, RawFd::MAX, false),
            FileAction::Tcsetpgrp(fd) => take_foreground(self.source(fd)?),
        }
    }

    /// Closes, or only marks close-on-exec, all but `kept`, which is in rising order.
    pub(super) fn keep_only(&mut self, kept: &[RawFd], only_mark: bool) -> Result<(), Errno> {
        let mut first = 0;
        for &fd in kept {
            self.close_range(first, fd.saturating_sub(1), only_mark)?;
            first = fd.saturating_add(1);
        }
        self.close_range(first, RawFd::MAX, only_mark)
    }

    /// Runs code that knows nothing of the pipe. If that takes its number, we do without it.
    pub(super) fn lend<T>(&mut self, foreign: impl FnOnce() -> T) -> Result<T, Errno> {
        let Some(pipe) = self.pipe() else {
            return Ok(foreign());
        };
        let (before, result) = (files::identity(pipe)?, foreign());
        match files::identity(pipe) {
            Ok(after) if after == before => {}
            Ok(_) | Err(Errno::BADF) => self.hidden[PIPE].fd = None,
            Err(errno) => return Err(errno),
        }
        Ok(result)
    }

    /// What `CLONE_INTO_CGROUP` does, by hand.
    pub(super) fn enter_cgroup(&self, directory: RawFd) -> Result<(), Errno> {
        let flags = O_WRONLY | O_CLOEXEC;
        let members = files::open(self.source(directory)?, c"cgroup.procs", flags, 0)?;
        let written = files::write(members, b"0");
        written.and(self.table.close(members))
    }

    fn open(&mut self, target: RawFd, path: &CStr, flags: OFlags, mode: Mode) -> Result<(), Errno> {
        // Closing first makes room in a full table.
        self.vacate(target)?;
        self.table.close(target)?;
        let opened = self.follow_path(|| files::open(AT_FDCWD, path, flags.bits(), mode.bits()))?;
        // A path such as /dev/stdout leads to the pipe if that has taken the number.
        if let Some(pipe) = self.pipe()
            && files::identity(opened)? == files::identity(pipe)?
        {
            return Err(Errno::NOENT);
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
                call()
                    .err()
                    .filter(|&it| it == Errno::NOENT)
                    .unwrap_or(errno)
            }
            _ => errno,
        })
    }

    fn close(&mut self, fd: RawFd) -> Result<(), Errno> {
        self.forget_alias(fd);
        if self.is_hidden(fd) {
            Ok(())
        } else {
            self.table.close(fd)
        }
    }

    fn dup2(&mut self, from: RawFd, to: RawFd) -> Result<(), Errno> {
        let mut source = self.source(from)?;
        if self.is_hidden(to) {
            // What we move could land on a closed `from`, or be the parked `from` itself.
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
    fn close_range(&mut self, mut first: RawFd, last: RawFd, only_mark: bool) -> Result<(), Errno> {
        // The parked copies have served, and a later path must not find them under /dev/fd.
        for parked in self.hidden.iter_mut().skip(FIRST_PARKED) {
            if let Some(slot) = core::mem::take(parked).fd {
                let _ = self.table.close(slot);
            }
        }
        while first <= last {
            let ours = self.hidden.iter().filter_map(|it| it.fd);
            let Some(next) = ours.filter(|fd| (first..=last).contains(fd)).min() else {
                return sweep(&self.table, first, last, only_mark);
            };
            if first < next {
                sweep(&self.table, first, next.saturating_sub(1), only_mark)?;
            }
            let Some(after) = next.checked_add(1) else {
                break;
            };
            first = after;
        }
        Ok(())
    }

    fn is_hidden(&self, fd: RawFd) -> bool {
        self.hidden.iter().any(|it| it.fd == Some(fd))
    }

    /// Notes that the actions have closed or replaced this number.
    fn forget_alias(&mut self, number: RawFd) {
        for hidden in &mut self.hidden {
            hidden.alias.take_if(|alias| *alias == number);
        }
    }

    /// Makes `fd` free for an action to replace.
    fn vacate(&mut self, fd: RawFd) -> Result<(), Errno> {
        self.forget_alias(fd);
        self.move_away(fd)
    }

    /// Carries on with a copy of `fd` if it is ours. The caller replaces or closes the original.
    fn move_away(&mut self, fd: RawFd) -> Result<(), Errno> {
        let mut entries = self.hidden.iter_mut().enumerate();
        if let Some((index, hidden)) = entries.find(|(_, it)| it.fd == Some(fd)) {
            hidden.fd = match files::duplicate(fd) {
                Ok(copy) => Some(copy),
                Err(Errno::MFILE) if index == PIPE && self.can_report_without_pipe => None,
                Err(errno) => return Err(errno),
            };
        }
        Ok(())
    }
}

fn take_foreground(terminal: RawFd) -> Result<(), Errno> {
    // From the background this raises SIGTTOU, unless that is blocked.
    let mask = signal::block(Signal::TTOU.into())?;
    files::tcsetpgrp(terminal, process::group_id(0)?)?;
    signal::set_mask(mask)
}
