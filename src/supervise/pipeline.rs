//! The one loop that starts commands and joins them by pipes, for a run and for a job.

use std::time::Instant;
use std::vec::Vec;

use rustix::fd::AsRawFd;
use rustix::pipe::{PipeFlags, pipe_with};

use super::launch::launch;
use super::process::{OnDrop, Process};
use crate::command::{Pipes, SpawnError, Spec, Streams};
use crate::engine::Return;
use crate::runtime::events::block_on;
use crate::{Errno, OwnedFd, Pid, Step};

/// How the stages are started.
#[derive(Clone, Copy)]
pub(crate) struct Wiring<'a> {
    /// The first stage's input, the last stage's output, and every stage's standard error.
    pub(crate) streams: Streams<'a>,
    pub(crate) when: Return,
    /// Whether each stage is seen to run its program before the loop goes on.
    pub(crate) awaits_exec: bool,
    /// If this passes while a stage is awaited, the later stages are not started.
    pub(crate) deadline: Option<Instant>,
}

/// Why a stage, counted from 0, did not start.
pub(crate) struct StageError(pub(crate) usize, pub(crate) SpawnError);

/// Starts the stages, or leaves none. `place` may change a command first, given the first stage's id.
pub(crate) fn start(
    stages: &mut [&mut Spec],
    wiring: Wiring<'_>,
    mut place: impl FnMut(&mut Spec, Option<Pid>) -> Result<(), Errno>,
) -> Result<Vec<(Process, Pipes)>, StageError> {
    let (mut started, mut input) = (Vec::<(Process, Pipes)>::new(), None);
    let count = stages.len();
    for (stage, spec) in stages.iter_mut().enumerate() {
        let first = started.first().map(|(child, _)| child.handle.pid);
        let launched = match place(spec, first) {
            Ok(()) => start_stage(spec, wiring, &mut input, stage + 1 == count),
            Err(errno) => Err(SpawnError::at(Step::Prepare, errno)),
        };
        match launched {
            Ok((child, pipes)) => {
                let is_stuck = wiring.awaits_exec && child.startup.is_some();
                started.push((child, pipes));
                if is_stuck {
                    break;
                }
            }
            Err(error) => {
                abort(started.into_iter().map(|(child, _)| child).collect());
                return Err(StageError(stage, error.detailed(&spec.line())));
            }
        }
    }
    Ok(started)
}

/// Gives the stage its `input` from the one before, and leaves the next one's there.
fn start_stage(
    spec: &mut Spec,
    wiring: Wiring<'_>,
    input: &mut Option<OwnedFd>,
    is_last: bool,
) -> Result<(Process, Pipes), SpawnError> {
    let (mut streams, own_input) = (wiring.streams, input.take());
    let (next_input, output) =
        pipe_if(!is_last).map_err(|errno| SpawnError::at(Step::Prepare, errno))?;
    *input = next_input;
    for (given, pipe) in streams.given.iter_mut().zip([&own_input, &output]) {
        *given = pipe.as_ref().map(AsRawFd::as_raw_fd).or(*given);
    }
    let (mut child, pipes) = launch(spec, streams, wiring.when, None)?;
    if wiring.awaits_exec {
        child.await_exec(wiring.deadline).transpose()?;
    }
    child.spare_error_pipe();
    Ok((child, pipes))
}

/// Kills and reaps what was started of a pipeline that failed.
fn abort(mut children: Vec<Process>) {
    if children.is_empty() {
        return;
    }
    let ending = Process::end(&mut Vec::from_iter(&mut children), None);
    let _ = block_on(|events| ending.poll(events));
    for child in children.iter_mut().rev() {
        // One that has become another user's cannot be killed, and is reaped whenever it ends.
        child.on_drop = OnDrop::Reap;
        let _ = child.try_wait();
    }
}

/// The reading and the writing end of a new pipe, if one is wanted.
pub(super) fn pipe_if(is_wanted: bool) -> Result<(Option<OwnedFd>, Option<OwnedFd>), Errno> {
    if !is_wanted {
        return Ok((None, None));
    }
    let (reader, writer) = pipe_with(PipeFlags::CLOEXEC)?;
    Ok((Some(reader), Some(writer)))
}
