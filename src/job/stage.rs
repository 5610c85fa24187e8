//! One process of a job.

use std::os::unix::process::ExitStatusExt;

use rustix::process::WaitIdOptions as Options;

use crate::Errno;
use crate::command::Pipes;
use crate::process::{Child, ExitStatus};
use crate::supervise::Process;

pub(super) struct Stage {
    pub(super) child: Child,
    /// Its stop or its end; `None` while it runs.
    pub(super) status: Option<ExitStatus>,
}

impl Stage {
    pub(super) fn new(started: (Process, Pipes)) -> Self {
        let (mut child, status) = (Child::new(started), None);
        child.process.spare_pidfd();
        Self { child, status }
    }

    /// Whether the last [`refresh`](Self::refresh) found its end.
    pub(super) fn is_done(&self) -> bool {
        self.status
            .is_some_and(|status| status.stopped_signal().is_none())
    }

    /// Learns the stage's state, without reaping it. Returns the signal of a new stop.
    pub(super) fn refresh(&mut self) -> Result<Option<i32>, Errno> {
        let handle = &self.child.process.handle;
        if self.is_done() {
            return Ok(None);
        }
        let Some(mut change) = handle.change(ANY_CHANGE | Options::NOHANG | Options::NOWAIT)?
        else {
            return Ok(None);
        };
        let status = ExitStatus::from_raw(change.status);
        if status.continued() || status.stopped_signal().is_some() {
            // Consume it, or what has replaced it. A zombie has neither, and says `ECHILD`.
            match handle.change(Options::STOPPED | Options::CONTINUED | Options::NOHANG) {
                Ok(Some(latest)) => change = latest,
                Ok(None) | Err(Errno::CHILD) => return self.refresh(),
                Err(errno) => return Err(errno),
            }
        }
        self.status =
            Some(ExitStatus::from_raw(change.status)).filter(|status| !status.continued());
        Ok(self.status.and_then(|status| status.stopped_signal()))
    }
}

pub(super) const ANY_CHANGE: Options = Options::EXITED
    .union(Options::STOPPED)
    .union(Options::CONTINUED);
