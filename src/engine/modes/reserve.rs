//! Low descriptor numbers that are kept free for spawns, so that a partial table can reach high sources.

#![allow(unsafe_code)]

use core::sync::atomic::{AtomicI32, AtomicU32, Ordering};

use rustix::fd::{AsRawFd, FromRawFd, IntoRawFd};
use rustix::fs::{MemfdFlags, memfd_create};
use rustix::io::fcntl_dupfd_cloexec;
use rustix::pipe::{PipeFlags, pipe_with};

use crate::sys::files::{self, FileKind, FileStatus};
use crate::sys::fork;
use crate::{Errno, FileAction, OwnedFd, RawFd};

/// For one spawn: the standard streams, a terminal, a cgroup, the program and two more.
pub(in crate::engine) const MOST_MOVED: usize = 8;

/// Numbers 0 to 2 are left alone even if they are free: programs replace those at will.
const LOWEST: RawFd = 3;

const NO_FD: RawFd = -1;
const NO_PROCESS: u32 = 0;

pub(crate) struct Reserve {
    /// What a slot holds a copy of while no spawn uses it.
    placeholder: OwnedFd,
    /// No other file has this, as it would if the placeholder were an eventfd.
    identity: FileStatus,
    slots: [Slot; Self::MOST_SLOTS],
}

/// A descriptor that the reserve owns, and whose file a spawn may replace.
struct Slot {
    fd: AtomicI32,
    /// The key of the process whose spawn uses the slot. In a fork that spawn does not exist, so the slot is free.
    user: AtomicU32,
}

/// A high descriptor that the child finds under a low number.
#[derive(Clone, Copy)]
pub(in crate::engine) struct Moved {
    pub(in crate::engine) from: RawFd,
    pub(in crate::engine) to: RawFd,
}

impl Reserve {
    pub(crate) const FOR_ONE_SPAWN: usize = MOST_MOVED;
    /// The standard streams of eight spawns at once.
    pub(crate) const MOST_SLOTS: usize = 24;

    pub(crate) fn new(size: usize) -> Result<Self, Errno> {
        // This maps a page once, which no spawn is to do.
        fork::generation();
        let mut placeholder = match memfd_create(c"rawspawn-reserve", MemfdFlags::CLOEXEC) {
            Ok(file) => file,
            Err(_) => pipe_with(PipeFlags::CLOEXEC)?.0,
        };
        if placeholder.as_raw_fd() < LOWEST {
            placeholder = fcntl_dupfd_cloexec(placeholder, LOWEST)?;
        }
        let slots = core::array::from_fn(|_| Slot {
            fd: AtomicI32::new(NO_FD),
            user: AtomicU32::new(NO_PROCESS),
        });
        let identity = files::status(placeholder.as_raw_fd())?;
        let mut reserve = Self {
            placeholder,
            identity,
            slots,
        };
        for slot in reserve.slots.iter_mut().take(size) {
            *slot.fd.get_mut() = fcntl_dupfd_cloexec(&reserve.placeholder, LOWEST)?.into_raw_fd();
        }
        Ok(reserve)
    }

    /// False if the program has closed all its descriptors, as daemons do. The numbers may then name its own files.
    pub(super) fn is_open(&self) -> bool {
        self.is_placeholder(self.placeholder.as_raw_fd())
    }

    fn is_placeholder(&self, fd: RawFd) -> bool {
        files::status(fd) == Ok(self.identity)
    }

    fn take_slot_below(&self, end: RawFd, us: u32) -> Option<&Slot> {
        let mut slots = self.slots.iter();
        loop {
            let slot = slots.find(|slot| slot.fd().is_some_and(|fd| fd < end))?;
            if slot.take(us, self) {
                return Some(slot);
            }
        }
    }

    /// Whether an action names one of its numbers, or has a path that could lead to one.
    pub(in crate::engine) fn may_be_seen_by(&self, actions: &[FileAction<'_>]) -> bool {
        let names_ours =
            |action: &FileAction<'_>| self.numbers().any(|fd| action.source() == Some(fd));
        actions
            .iter()
            .any(|action| action.path().is_some() || names_ours(action))
    }

    /// All of its descriptors.
    pub(in crate::engine) fn numbers(&self) -> impl Iterator<Item = RawFd> {
        let slots = self.slots.iter().filter_map(Slot::fd);
        slots.chain([self.placeholder.as_raw_fd()])
    }
}

impl Slot {
    fn fd(&self) -> Option<RawFd> {
        Some(self.fd.load(Ordering::Relaxed)).filter(|&fd| fd != NO_FD)
    }

    /// Marks the slot as used by the process `us`, and returns whether a spawn may fill it.
    /// If it may not, the mark stays, and so the slot is never tried again.
    fn take(&self, us: u32, reserve: &Reserve) -> bool {
        match self.user.swap(us, Ordering::Acquire) {
            user if user == us => false,
            // We were forked during a spawn, whose file is still here.
            1.. => self.fd().is_some_and(closing_a_copy_is_harmless),
            _ => self.fd().is_some_and(|fd| reserve.is_placeholder(fd)),
        }
    }

    fn release(&self) {
        self.user.store(NO_PROCESS, Ordering::Release);
    }

    fn close(&self) {
        let fd = self.fd.swap(NO_FD, Ordering::Relaxed);
        if fd != NO_FD {
            // SAFETY: the slot owned the descriptor, and has just let go of it.
            drop(unsafe { OwnedFd::from_raw_fd(fd) });
        }
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.close();
    }
}

/// The slots that one spawn uses. Dropping this empties them and gives them back.
pub(in crate::engine) struct Borrowed<'a> {
    reserve: Option<&'a Reserve>,
    used: [Option<(&'a Slot, RawFd)>; MOST_MOVED],
}

impl<'a> Borrowed<'a> {
    pub(super) fn new(reserve: Option<&'a Reserve>) -> Self {
        let used = [None; MOST_MOVED];
        Self { reserve, used }
    }

    /// Copies `source` into a slot, and returns its number there. `None` if no lower slot is free, or if
    /// emptying it again would do harm.
    #[inline(never)]
    pub(super) fn copy(&mut self, source: RawFd) -> Option<RawFd> {
        let reserve = self.reserve?;
        let mut entries = self.used.iter_mut();
        let entry = entries.find(|entry| entry.is_none_or(|(_, held)| held == source))?;
        if let Some((slot, _)) = entry {
            return slot.fd();
        }
        if !closing_a_copy_is_harmless(source) {
            return None;
        }
        let slot = reserve.take_slot_below(source, fork::process_key())?;
        let number = slot.fd()?;
        // SAFETY: the number is the slot's, which is ours now.
        if unsafe { files::copy_onto(source, number) }.is_err() {
            slot.release();
            return None;
        }
        *entry = Some((slot, source));
        Some(number)
    }

    pub(super) fn moved(&self) -> [Option<Moved>; MOST_MOVED] {
        self.used.map(|entry| {
            let (slot, from) = entry?;
            slot.fd().map(|to| Moved { from, to })
        })
    }
}

impl Drop for Borrowed<'_> {
    fn drop(&mut self) {
        let Some(reserve) = self.reserve else { return };
        for (slot, _) in self.used.iter().flatten() {
            if let Some(fd) = slot.fd() {
                // SAFETY: the number is the slot's, which is still ours.
                if unsafe { files::copy_onto(reserve.placeholder.as_raw_fd(), fd) }.is_err() {
                    // The caller's file must go, at the price of the slot.
                    slot.close();
                }
            }
            slot.release();
        }
    }
}

/// The kernel ties two things to the process and the file, and ends them when *any* copy of the
/// descriptor is closed: record locks, and the `F_NOTIFY` watch on a directory.
fn closing_a_copy_is_harmless(fd: RawFd) -> bool {
    match files::is_locked(fd) {
        Ok(false) => files::status(fd).is_ok_and(|status| status.kind != FileKind::Directory),
        // An `O_PATH` descriptor, which can have neither.
        Err(Errno::BADF) => true,
        Ok(true) | Err(_) => false,
    }
}
