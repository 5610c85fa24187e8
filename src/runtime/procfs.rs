//! What only `/proc` tells of processes.
//!
//! An error here never means that a process is gone: that is `Ok(None)`, or an empty list.

use core::mem::MaybeUninit;
use std::vec::Vec;
use std::{format, str};

use rustix::fs::{RawDir, open};
use rustix::io::retry_on_intr;
use rustix::process::test_kill_process;

use crate::sys::threads::with_own_descriptors;
use crate::{Errno, Mode, OFlags, OwnedFd, Pid};

/// The error for a process that exists, and that `/proc` does not show us. Asking again will not help.
pub(crate) const DENIED_BY_HIDEPID: Errno = Errno::PERM;

/// Whether `/proc` is there, and numbers processes as we do. One that belongs to an outer pid namespace does not,
/// even if our own id happens to be the same there.
pub(crate) fn is_usable() -> Result<bool, Errno> {
    let status = match read("/proc/self/status") {
        Err(Errno::NOENT | Errno::NOTDIR | DENIED_BY_HIDEPID) => return Ok(false),
        status => status?,
    };
    let field = |name: &[u8]| {
        let mut lines = status.split(|&byte| byte == b'\n');
        lines.find_map(|line| line.strip_prefix(name))
    };
    // `NSpid` has our id in each namespace, from that of `/proc` inwards. Old kernels lack it.
    let ids = field(b"NSpid:").or(field(b"Pid:")).unwrap_or_default();
    Ok(numbers(ids).eq([std::process::id() as i32]))
}

/// Whether it is mounted with `hidepid`, which leaves out the processes that we may not trace.
pub(super) fn hides_processes() -> Result<bool, Errno> {
    let mounts = match read("/proc/self/mounts") {
        Err(Errno::NOENT | DENIED_BY_HIDEPID) => return Ok(true),
        mounts => mounts?,
    };
    let mounts = std::string::String::from_utf8_lossy(&mounts);
    let is_proc = |line: &&str| line.split(' ').nth(1) == Some("/proc");
    let topmost = mounts.lines().rfind(is_proc);
    Ok(topmost.is_none_or(|line| line.contains("hidepid=")))
}

/// Whether a process that had stopped runs again, is dying or has died; false if that cannot be told.
pub(crate) fn is_seen_to_have_woken(pid: Pid) -> bool {
    if is_usable() != Ok(true) {
        return false;
    }
    // The first thread may be a zombie for either reason: it has exited, or the process is dying.
    // So it is stopped only if one thread is, and none runs.
    threads(pid.as_raw_pid()).is_ok_and(|threads| {
        let mut states = threads.iter().map(|thread| thread.state);
        !states.clone().any(|state| state == State::Stopped)
            || states.any(|state| !matches!(state, State::Stopped | State::Exited))
    })
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum State {
    /// It runs, or a signal would wake it.
    Awake,
    /// It waits where only `SIGKILL` wakes it, if even that: for a disk, or for the child of a `vfork`.
    Blocked,
    Stopped,
    Exited,
}

/// Some fields of `/proc/PID/stat`, for a process or for one thread.
#[derive(Clone, Copy)]
pub(crate) struct Stat {
    pub(crate) id: i32,
    pub(crate) state: State,
    pub(crate) parent: i32,
    pub(crate) group: i32,
    pub(crate) session: i32,
    /// This tells the process from a later one with the same id.
    pub(crate) start_time: u64,
    pub(crate) threads: usize,
    /// Whether the thread has exited, or sleeps with `PF_EXITING`. One that is still freeing its memory runs, or is blocked.
    pub(crate) is_spent: bool,
}

impl Stat {
    pub(crate) fn of(pid: i32) -> Result<Option<Self>, Errno> {
        if let Some(stat) = Self::read(&format!("/proc/{pid}/stat"), pid)? {
            return Ok(Some(stat));
        }
        match Pid::from_raw(pid).map(test_kill_process) {
            None | Some(Err(Errno::SRCH)) => Ok(None),
            Some(Ok(())) => Err(DENIED_BY_HIDEPID),
            Some(Err(errno)) => Err(errno),
        }
    }

    /// `None` if there is no such file.
    pub(super) fn read(path: &str, id: i32) -> Result<Option<Self>, Errno> {
        match read(path) {
            Err(Errno::NOENT | Errno::SRCH) => Ok(None),
            text => Self::parse(&text?, id).map(Some).ok_or(Errno::IO),
        }
    }

    fn parse(text: &[u8], id: i32) -> Option<Self> {
        const PF_EXITING: u32 = 4;
        // The name before these may hold any byte.
        let after_name = text.rsplit(|&byte| byte == b')').next()?;
        let fields = str::from_utf8(after_name).ok()?.split_ascii_whitespace();
        let fields = Vec::from_iter(fields.take(20));
        // They are numbered as in proc(5).
        let field = |number: usize| fields.get(number - 3);
        let flags: u32 = field(9)?.parse().ok()?;
        Some(Self {
            id,
            state: match *field(3)? {
                "Z" | "X" => State::Exited,
                "T" | "t" => State::Stopped,
                "D" => State::Blocked,
                _ => State::Awake,
            },
            parent: field(4)?.parse().ok()?,
            group: field(5)?.parse().ok()?,
            session: field(6)?.parse().ok()?,
            start_time: field(22)?.parse().ok()?,
            threads: field(20)?.parse().ok()?,
            is_spent: flags & PF_EXITING != 0 && !matches!(*field(3)?, "R" | "D" | "t"),
        })
    }

    /// A process whose first thread has exited shows as a zombie while the others run.
    pub(crate) fn is_dead(self) -> bool {
        self.state == State::Exited && self.threads <= 1
    }
}

pub(crate) fn threads(pid: i32) -> Result<Vec<Stat>, Errno> {
    let read_thread = |id| Stat::read(&format!("/proc/{pid}/task/{id}/stat"), id);
    match list(&format!("/proc/{pid}/task"), read_thread) {
        Err(Errno::NOENT | Errno::SRCH) => Ok(Vec::new()),
        threads => threads,
    }
}

/// The children of one thread. The list is whole only if the process is stopped. It is `None` if there is no such
/// file, because the thread has exited or the kernel was built without these lists.
pub(crate) fn children(pid: i32, thread: i32) -> Result<Option<Vec<i32>>, Errno> {
    match read(&format!("/proc/{pid}/task/{thread}/children")) {
        Err(Errno::NOENT | Errno::SRCH) => Ok(None),
        text => Ok(Some(numbers(&text?).collect())),
    }
}

/// What `describe` makes of each entry of `directory` whose name is a number.
pub(super) fn list<T: Send>(
    directory: &str,
    describe: impl Fn(i32) -> Result<Option<T>, Errno> + Sync,
) -> Result<Vec<T>, Errno> {
    with_file(directory, |directory| {
        let (mut buffer, mut described) = ([MaybeUninit::uninit(); 4096], Vec::new());
        let mut entries = RawDir::new(directory, &mut buffer);
        while let Some(entry) = entries.next() {
            if let Some(number) = numbers(entry?.file_name().to_bytes()).next() {
                described.extend(describe(number)?);
            }
        }
        Ok(described)
    })
}

fn numbers(text: &[u8]) -> impl Iterator<Item = i32> {
    let words = text.split(u8::is_ascii_whitespace);
    words.filter_map(|word| str::from_utf8(word).ok()?.parse().ok())
}

fn read(path: &str) -> Result<Vec<u8>, Errno> {
    with_file(path, |file| {
        let (mut buffer, mut text) = ([0; 2048], Vec::new());
        loop {
            match retry_on_intr(|| rustix::io::read(&file, &mut buffer))? {
                0 => return Ok(text),
                length => text.extend_from_slice(&buffer[..length]),
            }
        }
    })
}

/// Opens `path` for `act`. If the caller's descriptor table is full, a thread with a table of its own does that.
fn with_file<T: Send>(
    path: &str,
    act: impl Fn(OwnedFd) -> Result<T, Errno> + Sync,
) -> Result<T, Errno> {
    let open_file = || retry_on_intr(|| open(path, OFlags::CLOEXEC, Mode::empty()));
    let attempt = || act(open_file()?);
    match attempt() {
        Err(Errno::MFILE) => with_own_descriptors(attempt).unwrap_or(Err(Errno::MFILE)),
        Err(Errno::ACCESS) => Err(DENIED_BY_HIDEPID),
        result => result,
    }
}
