//! Whether anything in a process group still runs.

use std::{format, fs};

use crate::Pid;
use crate::sys::process;

/// Whether the group has a member that is no zombie; true also if that cannot be told.
///
/// Signal 0 will not do: it counts zombies, and the group's leader is kept as one.
pub(super) fn any_may_live(group: Pid) -> bool {
    // The listing is of no use unless it counts processes as we do.
    let shows_us =
        fs::read_link("/proc/self").is_ok_and(|it| it == *format!("{}", std::process::id()));
    let (true, Ok(entries)) = (shows_us, fs::read_dir("/proc")) else {
        return true;
    };
    let mut pids = entries.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    pids.any(|pid| process::group_id(pid) == Ok(group.as_raw_pid()) && !is_dead(pid))
}

fn is_dead(pid: i32) -> bool {
    // A process whose first thread has exited shows as a zombie while the others run.
    fs::read(format!("/proc/{pid}/status")).is_ok_and(|status| {
        let has = |start: &[u8]| {
            status
                .split_inclusive(|&it| it == b'\n')
                .any(|it| it.starts_with(start))
        };
        has(b"State:\tZ") && has(b"Threads:\t1\n")
    })
}
