//! What only `/proc` tells of processes.

use std::{format, fs, str};

use crate::Pid;
use crate::sys::process;

/// Whether the group has a member that is no zombie; true also if that cannot be told.
///
/// Signal 0 will not do: it counts zombies, and the group's leader is kept as one.
pub(crate) fn any_may_live(group: Pid) -> bool {
    let Some(mut pids) = all_processes().filter(|_| !hides_processes()) else {
        return true;
    };
    let is_dead = |pid| Stat::of(pid).is_some_and(|stat| stat.is_dead());
    pids.any(|pid| process::group_id(pid) == Ok(group.as_raw_pid()) && !is_dead(pid))
}

/// Whether a process that had stopped runs again, is dying or has died; false if that cannot be told.
pub(crate) fn is_seen_to_have_woken(pid: Pid) -> bool {
    if !is_ours() {
        return false;
    }
    // The first thread may be a zombie for either reason: it has exited, or the process is dying.
    // So it is stopped only if one thread is, and none runs.
    let Ok(threads) = fs::read_dir(format!("/proc/{}/task", pid.as_raw_pid())) else {
        return false;
    };
    let states = threads.filter_map(|entry| Stat::read(&entry.ok()?.path().join("stat")));
    let mut living = states
        .map(|stat| stat.state)
        .filter(|state| !b"ZX".contains(state))
        .peekable();
    living.peek().is_none() || living.any(|state| !b"Tt".contains(&state))
}

/// The ids of the processes that `/proc` shows, unless it is of no use.
pub(crate) fn all_processes() -> Option<impl Iterator<Item = i32>> {
    let entries = fs::read_dir("/proc").ok().filter(|_| is_ours())?;
    Some(entries.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok()))
}

/// It is of no use unless it counts processes as we do.
fn is_ours() -> bool {
    fs::read_link("/proc/self")
        .is_ok_and(|link| link.as_os_str() == &*format!("{}", std::process::id()))
}

/// With `hidepid` it leaves out processes that we may not trace, and those may be our own.
fn hides_processes() -> bool {
    let Ok(mounts) = fs::read("/proc/self/mounts") else {
        return true;
    };
    let mounts = std::string::String::from_utf8_lossy(&mounts);
    let topmost = mounts
        .lines()
        .rfind(|line| line.split(' ').nth(1) == Some("/proc"));
    topmost.is_none_or(|line| line.contains("hidepid="))
}

/// Some fields of `/proc/PID/stat`.
#[derive(Clone, Copy)]
pub(crate) struct Stat {
    state: u8,
    pub(crate) parent: i32,
    pub(crate) group: i32,
    pub(crate) start_time: u64,
    threads: u32,
}

impl Stat {
    pub(crate) fn of(pid: i32) -> Option<Self> {
        Self::read(format!("/proc/{pid}/stat").as_ref())
    }

    fn read(path: &std::path::Path) -> Option<Self> {
        let text = fs::read(path).ok()?;
        // The name before these may hold any byte.
        let after_name = text.rsplit(|&byte| byte == b')').next()?;
        let fields =
            std::vec::Vec::from_iter(str::from_utf8(after_name).ok()?.split_ascii_whitespace());
        // Numbered as in proc(5).
        let field = |number: usize| fields.get(number - 3);
        Some(Self {
            state: field(3)?.bytes().next()?,
            parent: field(4)?.parse().ok()?,
            group: field(5)?.parse().ok()?,
            start_time: field(22)?.parse().ok()?,
            threads: field(20)?.parse().ok()?,
        })
    }

    pub(crate) fn is_running(self) -> bool {
        self.state == b'R'
    }

    /// A process whose first thread has exited shows as a zombie while the others run.
    pub(crate) fn is_dead(self) -> bool {
        b"ZX".contains(&self.state) && self.threads <= 1
    }
}
