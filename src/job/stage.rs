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
        matches!(self.status, Some(status) if status.stopped_signal().is_none())
    }

    /// The next change among `options`, which stays there for the next look.
    pub(super) fn peek(&self, options: Options) -> Result<Option<ExitStatus>, Errno> {
        let handle = &self.child.process.handle;
        let change = handle.change(options | Options::NOWAIT)?;
        Ok(change.map(|change| ExitStatus::from_raw(change.status)))
    }

    /// Learns the stage's state, without reaping it. Returns the signal of a new stop.
    pub(super) fn refresh(&mut self) -> Result<Option<i32>, Errno> {
        if self.is_done() {
            return Ok(None);
        }
        let Some(mut status) = self.peek(ANY_CHANGE | Options::NOHANG)? else {
            return Ok(None);
        };
        if status.continued() || status.stopped_signal().is_some() {
            // Consume it, or what has replaced it. A zombie has neither, and says `ECHILD`.
            let options = Options::STOPPED | Options::CONTINUED | Options::NOHANG;
            match self.child.process.handle.change(options) {
                Ok(Some(latest)) => status = ExitStatus::from_raw(latest.status),
                Ok(None) | Err(Errno::CHILD) => return self.refresh(),
                Err(errno) => return Err(errno),
            }
        }
        self.status = (!status.continued()).then_some(status);
        Ok(status.stopped_signal())
    }
}

pub(super) const ANY_CHANGE: Options = Options::EXITED
    .union(Options::STOPPED)
    .union(Options::CONTINUED);
