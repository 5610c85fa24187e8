//! A pipeline that has been started.

use core::fmt;
use core::time::Duration;
use std::io;
use std::os::unix::process::ExitStatusExt;
use std::vec::Vec;

use rustix::fd::AsFd;
use rustix::process::WaitIdOptions as Options;
use rustix::termios::Termios;

use super::groups::getpgid;
use super::stage::{ANY_CHANGE, Stage};
use super::terminal::Handover;
use crate::command::Pipes;
use crate::process::{ChildStderr, ChildStdin, ChildStdout, ExitStatus};
use crate::runtime::events::{Backoff, Events, block_on, block_until, deadline_after, pause};
use crate::runtime::procfs;
use crate::supervise::Process;
use crate::{Errno, Pid, Signal};

/// The state of a [`Job`] as a whole. There will be no further variants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JobState {
    /// Some stage is running. From a wait, this means that the job has been continued.
    Running,
    /// Every stage that has not ended is stopped.
    Stopped,
    /// Every stage has ended, and has been reaped.
    Finished,
}

/// The processes of a [`Pipeline`](super::Pipeline), in their group.
///
/// It waits for its own stages only, uses no signal handler, and never signals a later group with
/// the same id. Dropping it takes the terminal back, and like dropping a [`Child`](crate::process::Child) neither kills
/// nor reaps.
#[must_use = "a job has to be waited for"]
pub struct Job {
    /// The first leads the group. It is reaped last, which keeps the group's id ours.
    stages: Vec<Stage>,
    state: JobState,
    handover: Option<Handover>,
    /// How the job had the terminal when it stopped.
    modes: Option<Termios>,
}

impl Job {
    /// The id of the process group, which is that of the first stage.
    pub fn id(&self) -> Pid {
        self.stages[0].child.pid()
    }

    /// The stages' process ids.
    pub fn pids(&self) -> impl ExactSizeIterator<Item = Pid> {
        self.stages.iter().map(|stage| stage.child.pid())
    }

    /// The state that the last wait or resumption left.
    pub fn state(&self) -> JobState {
        self.state
    }

    /// Each stage's status as of the last wait: `None` while it runs, else its end or its stop
    /// (see [`ExitStatusExt::stopped_signal`]).
    pub fn statuses(
        &self,
    ) -> impl ExactSizeIterator<Item = Option<ExitStatus>> + DoubleEndedIterator {
        self.stages.iter().map(|stage| stage.status)
    }

    /// Takes the pipe to a stage's standard input, if that is piped. The waits do not close it.
    pub fn take_stdin(&mut self, stage: usize) -> Option<ChildStdin> {
        self.stages.get_mut(stage)?.child.stdin.take()
    }

    /// Takes the pipe from a stage's standard output, if that is piped.
    pub fn take_stdout(&mut self, stage: usize) -> Option<ChildStdout> {
        self.stages.get_mut(stage)?.child.stdout.take()
    }

    /// Takes the pipe from a stage's standard error, if that is piped.
    pub fn take_stderr(&mut self, stage: usize) -> Option<ChildStderr> {
        self.stages.get_mut(stage)?.child.stderr.take()
    }

    /// Sends `signal` to the whole group, the stages' descendants included.
    ///
    /// # Errors
    ///
    /// `ESRCH` if the job has finished and nothing is left in the group. Before Linux 6.9 a
    /// finished job's group cannot be named safely, and that is `ESRCH` too.
    pub fn signal(&self, signal: Signal) -> io::Result<()> {
        Ok(self.signal_group(signal)?)
    }

    /// Waits until the state changes, and returns the new one. If the job has finished, it returns at once.
    ///
    /// If a job in the foreground stops or finishes, the caller gets the terminal back. The terminal's
    /// settings, such as echo, are also put back as they were before the job. The exception is a job whose stages
    /// all exited by themselves, which keeps its changes so that `stty` works.
    ///
    /// # Errors
    ///
    /// `ECHILD` if other code has reaped a stage.
    pub fn wait(&mut self) -> io::Result<JobState> {
        let mut backoff = Backoff::default();
        loop {
            if let Some(state) = self.try_wait()? {
                return Ok(state);
            }
            // A running job stays so while any one stage does. A stopped one may wake at any.
            let mut alive = self.stages.iter().filter(|stage| !stage.is_done());
            let decisive = match self.state {
                JobState::Running => alive.find(|stage| stage.status.is_none()),
                _ => alive.next().filter(|_| alive.next().is_none()),
            };
            match decisive {
                Some(stage) => _ = stage.peek(ANY_CHANGE)?,
                None => pause(backoff.next()),
            }
        }
    }

    /// Like [`wait`](Self::wait), but `None` if the state has not changed.
    ///
    /// # Errors
    ///
    /// As for [`wait`](Self::wait).
    pub fn try_wait(&mut self) -> io::Result<Option<JobState>> {
        self.refresh()?;
        let state = if self.is_done() {
            self.finish()?;
            JobState::Finished
        } else if self.is_stopped() {
            if let Some(handover) = self.handover.take() {
                self.modes = handover.take_back();
            }
            JobState::Stopped
        } else {
            JobState::Running
        };
        let before = core::mem::replace(&mut self.state, state);
        Ok((state != before || state == JobState::Finished).then_some(state))
    }

    /// Like [`wait`](Self::wait), but `None` after `timeout`. An end wakes it at once; for a stop
    /// or a continuation, which no descriptor reports, it polls every 16 ms.
    ///
    /// # Errors
    ///
    /// As for [`wait`](Self::wait).
    pub fn wait_timeout(&mut self, timeout: Duration) -> io::Result<Option<JobState>> {
        let mut backoff = Backoff::default();
        let change = block_until(deadline_after(timeout), |events| {
            self.watch(events, &mut backoff);
            self.try_wait().transpose()
        });
        change.transpose()
    }

    /// Gives the job `terminal`, with the settings that it last had, and continues it.
    ///
    /// # Errors
    ///
    /// `ENOTTY` unless that is the caller's controlling terminal, and `ESRCH` if the job has finished.
    pub fn resume_foreground(&mut self, terminal: impl AsFd) -> io::Result<()> {
        self.check_unfinished()?;
        let handover = match self.handover.take() {
            Some(handover) => handover,
            None => Handover::new(terminal.as_fd())?,
        };
        handover.hand_to(self.id(), self.modes.as_ref())?;
        self.resume()?;
        (self.handover, self.modes) = (Some(handover), None);
        Ok(())
    }

    /// Continues the job in the background. If it had the terminal, the caller gets that back.
    ///
    /// # Errors
    ///
    /// `ESRCH` if the job has finished.
    pub fn resume_background(&mut self) -> io::Result<()> {
        self.check_unfinished()?;
        if let Some(handover) = self.handover.take() {
            self.modes = handover.take_back();
        }
        Ok(self.resume()?)
    }

    /// Ends the [trees](crate::ending_a_tree) of all stages, and all else in the job's group: `SIGTERM`, or each command's
    /// `terminate_signal`, and after at most `grace`, `SIGKILL`. When it returns, the job is `Finished`.
    ///
    /// It returns early once nothing in the group runs. Without `/proc` it cannot see that, and
    /// takes the whole of `grace`. For a job that has finished before, see [`signal`](Self::signal).
    ///
    /// # Errors
    ///
    /// Those of [`Child::terminate`](crate::process::Child::terminate).
    pub fn terminate(&mut self, grace: Duration) -> io::Result<()> {
        let children = self.stages.iter_mut().map(|stage| &mut stage.child.process);
        let ending = Process::end(&mut Vec::from_iter(children), Some(grace));
        block_on(|events| ending.poll(events))?;
        Ok(self.finish()?)
    }

    pub(super) fn new(started: Vec<(Process, Pipes)>, handover: Option<Handover>) -> Self {
        let mut job = Self {
            stages: started.into_iter().map(Stage::new).collect(),
            state: JobState::Running,
            handover,
            modes: None,
        };
        job.stages[0].child.process.keep_group();
        job.catch_up_with_stops();
        job
    }

    /// Passes on a Ctrl-Z that came before the later stages had joined the group.
    fn catch_up_with_stops(&self) {
        let earlier = self.stages.iter().rev().skip(1);
        let mut stops =
            earlier.filter_map(|stage| stage.peek(Options::STOPPED | Options::NOHANG).ok()?);
        if stops.any(|stop| stop.stopped_signal() == Some(Signal::TSTP.as_raw())) {
            let _ = self.signal_group(Signal::TSTP);
        }
    }

    fn refresh(&mut self) -> Result<(), Errno> {
        let mut for_the_terminal = None;
        for stage in &mut self.stages {
            let stop = stage.refresh()?.and_then(Signal::from_named_raw);
            for_the_terminal = for_the_terminal
                .or(stop.filter(|stop| [Signal::TTIN, Signal::TTOU].contains(stop)));
        }
        // The kernel sends these to the whole group, but the later stages may not have been in it.
        if let Some(signal) = for_the_terminal {
            for stage in self.stages.iter().filter(|stage| stage.status.is_none()) {
                let _ = stage.child.process.signal(signal);
            }
        }
        Ok(())
    }

    fn is_stopped(&self) -> bool {
        let mut alive = self.stages.iter().filter(|stage| !stage.is_done());
        // A stopped stage that is killed has no report until it is dead, and must not count meanwhile.
        alive.clone().all(|stage| stage.status.is_some())
            && (self.state == JobState::Stopped
                || !alive.any(|stage| procfs::is_seen_to_have_woken(stage.child.pid())))
    }

    fn is_done(&self) -> bool {
        self.stages.iter().all(Stage::is_done)
    }

    /// Reaps the stages, which have ended or are about to, and takes the terminal back.
    fn finish(&mut self) -> Result<(), Errno> {
        for stage in self.stages.iter_mut().rev() {
            stage.status = Some(stage.child.process.wait()?);
        }
        self.state = JobState::Finished;
        let has_exited = |status: ExitStatus| status.code().is_some();
        let all_exited = self.statuses().flatten().all(has_exited);
        match self.handover.take() {
            Some(handover) if all_exited => handover.take_back_keeping_modes(),
            handover => drop(handover),
        }
        Ok(())
    }

    fn resume(&mut self) -> Result<(), Errno> {
        let group = self.id();
        match self.signal_group(Signal::CONT) {
            Ok(()) | Err(Errno::SRCH) => {}
            Err(errno) => return Err(errno),
        }
        for stage in self.stages.iter_mut().filter(|stage| !stage.is_done()) {
            if getpgid(stage.child.pid().as_raw_pid()) != Ok(group) {
                stage.child.process.signal(Signal::CONT)?;
            }
            stage.status = None;
        }
        self.state = JobState::Running;
        Ok(())
    }

    fn check_unfinished(&self) -> Result<(), Errno> {
        match self.state {
            JobState::Finished => Err(Errno::SRCH),
            _ => Ok(()),
        }
    }

    fn signal_group(&self, signal: Signal) -> Result<(), Errno> {
        self.stages[0].child.process.handle.signal_led_group(signal)
    }

    /// Asks to be polled when a stage ends, and soon in any case, as no descriptor reports a stop.
    fn watch(&mut self, events: &mut dyn Events, backoff: &mut Backoff) {
        for stage in self.stages.iter_mut().filter(|stage| !stage.is_done()) {
            if !stage.child.process.poll_end(events) {
                break;
            }
        }
        events.poll_within(backoff.next());
    }
}

impl fmt::Debug for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Job")
            .field("state", &self.state)
            .field("stages", &Vec::from_iter(self.pids().zip(self.statuses())))
            .finish_non_exhaustive()
    }
}
