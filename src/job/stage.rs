//! One process of a job.

use std::os::unix::process::ExitStatusExt;

use rustix::process::WaitIdOptions as Options;

use crate::process::{Child, ExitStatus};
use crate::{Errno, Signal};

/// No report is consumed before the job ends, so the kernel's answer is always the present state.
pub(super) struct Stage {
    pub(super) child: Child,
    pub(super) phase: Phase,
}

#[derive(Clone, Copy)]
pub(super) enum Phase {
    Running,
    Stopped(ExitStatus),
    /// It had stopped so, and is now on its way out.
    Dying(ExitStatus),
    Ended(ExitStatus),
}

impl Stage {
    /// Its stop or its end; `None` while it runs.
    pub(super) fn status(&self) -> Option<ExitStatus> {
        match self.phase {
            Phase::Running => None,
            Phase::Stopped(status) | Phase::Dying(status) | Phase::Ended(status) => Some(status),
        }
    }

    pub(super) fn is_running(&self) -> bool {
        matches!(self.phase, Phase::Running)
    }

    pub(super) fn is_dying(&self) -> bool {
        matches!(self.phase, Phase::Dying(_))
    }

    pub(super) fn has_ended(&self) -> bool {
        matches!(self.phase, Phase::Ended(_))
    }

    /// The phase that the stage is in now.
    pub(super) fn look(&self) -> Result<Phase, Errno> {
        if self.has_ended() {
            return Ok(self.phase);
        }
        let any = Options::EXITED | Options::STOPPED | Options::CONTINUED;
        let change = self
            .child
            .handle
            .change(any | Options::NOHANG | Options::NOWAIT)?;
        Ok(match change.map(|it| ExitStatus::from_raw(it.status)) {
            Some(status) if status.continued() => Phase::Running,
            Some(status) if status.stopped_signal().is_some() => Phase::Stopped(status),
            Some(status) => Phase::Ended(status),
            // Only a process's end withdraws a stop and leaves no report in its place.
            None => self.status().map_or(Phase::Running, Phase::Dying),
        })
    }

    /// Blocks until the stage has left its phase.
    pub(super) fn await_change(&self) -> Result<(), Errno> {
        let or_else = match self.phase {
            Phase::Running => Options::STOPPED,
            _ => Options::CONTINUED,
        };
        let options = Options::EXITED | or_else | Options::NOWAIT;
        self.child.handle.change(options).map(drop)
    }
}

impl Phase {
    pub(super) fn is_stopped_by(self, signal: Signal) -> bool {
        matches!(self, Self::Stopped(status) if status.stopped_signal() == Some(signal.as_raw()))
    }
}
