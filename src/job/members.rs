//! What only `/proc` tells of a job's processes.

use std::vec::Vec;
use std::{format, fs};

use crate::Pid;
use crate::sys::process;

/// Whether the group has a member that is no zombie; true also if that cannot be told.
///
/// Signal 0 will not do: it counts zombies, and the group's leader is kept as one.
pub(super) fn any_may_live(group: Pid) -> bool {
    let (true, Ok(entries)) = (proc_is_ours(), fs::read_dir("/proc")) else {
        return true;
    };
    let is_dead = |pid| Status::of(pid).is_some_and(|it| it.is_dead());
    let mut pids = entries.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    pids.any(|pid| process::group_id(pid) == Ok(group.as_raw_pid()) && !is_dead(pid))
}

/// Whether a process that had stopped runs again or has died; false if that cannot be told.
pub(super) fn is_seen_to_have_woken(pid: Pid) -> bool {
    let is_awake = |it: Status| it.is_dead() || b"RSD".iter().any(|&state| it.is_in(state));
    proc_is_ours() && Status::of(pid.as_raw_pid()).is_some_and(is_awake)
}

/// It is of no use unless it counts processes as we do.
fn proc_is_ours() -> bool {
    fs::read_link("/proc/self").is_ok_and(|it| it == *format!("{}", std::process::id()))
}

/// The text of `/proc/PID/status`.
struct Status(Vec<u8>);

impl Status {
    fn of(pid: i32) -> Option<Self> {
        fs::read(format!("/proc/{pid}/status")).ok().map(Self)
    }

    /// A process whose first thread has exited shows as a zombie while the others run.
    fn is_dead(&self) -> bool {
        self.is_in(b'Z') && self.value(b"Threads:\t") == Some(b"1")
    }

    fn is_in(&self, state: u8) -> bool {
        self.value(b"State:\t").and_then(<[u8]>::first) == Some(&state)
    }

    fn value(&self, label: &[u8]) -> Option<&[u8]> {
        let mut lines = self.0.split(|&it| it == b'\n');
        lines.find_map(|line| line.strip_prefix(label))
    }
}
