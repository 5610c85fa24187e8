//! A list of all processes, which everyone who needs one at about the same time shares.
//!
//! The kernel cannot list the members of a process group or a session, so each process has to be asked. That costs
//! what the whole machine costs, and so the pause between two snapshots grows with the time that one takes.

use core::time::Duration;
use std::format;
use std::sync::{Arc, Mutex};
use std::time::Instant;
use std::vec::Vec;

use super::local::{ProcessLocal, lock};
use super::procfs::{self, DENIED_BY_HIDEPID, Stat};
use crate::Errno;
use crate::sys::process;

static LATEST: ProcessLocal<Mutex<Option<Arc<ProcessSnapshot>>>> = ProcessLocal::new();

pub(crate) struct ProcessSnapshot {
    began: Instant,
    /// The next one does not begin before this.
    rests_until: Instant,
    /// Whether it has each process's parent too, which takes ten times as long to find out.
    has_parents: bool,
    /// Whether `/proc` has shown every process.
    pub(crate) is_whole: bool,
    /// The id of a group, a session or a parent, with a process that has it. They are sorted.
    links: Vec<(i32, i32)>,
}

impl ProcessSnapshot {
    /// A snapshot that began at `time` or later. `None` if it is too soon after the last one to take another.
    pub(crate) fn since(time: Instant, with_parents: bool) -> Result<Option<Arc<Self>>, Errno> {
        let mut latest = lock(LATEST.get());
        if let Some(snapshot) = &*latest {
            if snapshot.began >= time && snapshot.has_parents >= with_parents {
                return Ok(Some(snapshot.clone()));
            }
            if Instant::now() < snapshot.rests_until {
                return Ok(None);
            }
        }
        *latest = Some(Arc::new(Self::take(with_parents)?));
        Ok(latest.clone())
    }

    /// The members of the group and of the session that `leader` founded, and its children if those are listed.
    pub(crate) fn related_to(&self, leader: i32) -> impl Iterator<Item = i32> {
        let first = self.links.partition_point(|&(id, _)| id < leader);
        let links = self.links[first..].iter();
        links.map_while(move |&(id, pid)| (id == leader).then_some(pid))
    }

    fn take(has_parents: bool) -> Result<Self, Errno> {
        const LONGEST_REST: Duration = Duration::from_millis(250);
        let began = Instant::now();
        let (mut links, mut is_whole) = (Vec::new(), false);
        if procfs::is_usable()? {
            is_whole = !procfs::hides_processes()?;
            let describe = |pid| Ok(Some((pid, ids_of(pid, has_parents))));
            for (pid, ids) in procfs::list("/proc", describe)? {
                match ids {
                    Err(DENIED_BY_HIDEPID) => is_whole = false,
                    ids => links.extend(ids?.into_iter().flatten().map(|id| (id, pid))),
                }
            }
        }
        links.sort_unstable();
        links.dedup();
        Ok(Self {
            began,
            rests_until: Instant::now() + LONGEST_REST.min(4 * began.elapsed()),
            has_parents,
            is_whole,
            links,
        })
    }
}

/// The group, the session and perhaps the parent of `pid`, unless it has gone.
fn ids_of(pid: i32, with_parent: bool) -> Result<Option<[i32; 3]>, Errno> {
    if !with_parent {
        match (process::group_id(pid), process::session_id(pid)) {
            (Ok(group), Ok(session)) => return Ok(Some([group, session, session])),
            (Err(Errno::SRCH), _) | (_, Err(Errno::SRCH)) => return Ok(None),
            // A filter or a security module refuses the quick way.
            _ => {}
        }
    }
    let stat = Stat::read(&format!("/proc/{pid}/stat"), pid)?;
    Ok(stat.map(|stat| [stat.group, stat.session, stat.parent]))
}
