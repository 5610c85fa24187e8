//! Feeding a child and capturing its output, without an allocator.

use core::time::Duration;

use rustix::event::PollFlags;
use rustix::fd::{AsFd, AsRawFd};
use rustix::io::{fcntl_dupfd_cloexec, ioctl_fionbio, ioctl_fionread, read, retry_on_intr, write};
use rustix::pipe::{PipeFlags, pipe_with};
use rustix::process::kill_process;

use crate::error::During;
use crate::waiting::Watch;
use crate::{Errno, Error, FileAction, OwnedFd, Pid, Signal, Step, WaitStatus, try_wait, wait};

/// Runs a program with `input`, hands its output to two functions as it comes, and gives up after `timeout`.
///
/// `start` gets the three file actions that connect the child's standard streams, and passes them to any of the core's ways
/// to spawn. The result is the child's status, or `None` if it had to be killed with `SIGKILL`. It is reaped in any case.
///
/// ```
/// use core::time::Duration;
/// use rawspawn::{SpawnAttr, communicate, spawnp};
///
/// let (mut sorted, mut length) = ([0; 64], 0);
/// let keep = |bytes: &[u8]| {
///     for (place, &byte) in sorted[length..].iter_mut().zip(bytes) {
///         (*place, length) = (byte, length + 1);
///     }
/// };
/// let start = |streams: [_; 3]| spawnp(c"sort", None, &streams, &SpawnAttr::new(), &[c"sort"], &[]);
/// let status = communicate(start, b"pear\napple\n", Duration::from_secs(60), keep, |_stderr| {})?;
/// assert_eq!(status.and_then(|status| status.exit_status()), Some(0));
/// assert_eq!(&sorted[..length], b"apple\npear\n");
/// # Ok::<(), rawspawn::Error>(())
/// ```
///
/// No amount of input or output can deadlock it, and the caller gets no `SIGPIPE` if the child does not read. It returns when
/// the child has ended, with all that the child wrote, even if a process that it left behind still holds the pipes. Only the
/// child is killed, and not its descendants. The time counts from the return of `start`, and `Duration::MAX` means no limit.
///
/// # Errors
///
/// That of `start`, or [`Step::Prepare`] if there are not six descriptors to be had. Any later one has [`Step::Communicate`]:
/// those of [`wait`], and `EPERM` if the child has become another user's and cannot be killed, in which case it runs on.
pub fn communicate(
    start: impl FnOnce([FileAction<'static>; 3]) -> Result<Pid, Error>,
    input: &[u8],
    timeout: Duration,
    mut on_stdout: impl FnMut(&[u8]),
    mut on_stderr: impl FnMut(&[u8]),
) -> Result<Option<WaitStatus>, Error> {
    // While we hold the child's end of its input too, no write raises `SIGPIPE`.
    let (child_stdin, stdin) = pipe(true).during(Step::Prepare)?;
    let (child_stdout, stdout) = pipe(false).during(Step::Prepare)?;
    let (child_stderr, stderr) = pipe(false).during(Step::Prepare)?;
    let ends = [(&child_stdin, 0), (&child_stdout, 1), (&child_stderr, 2)];
    let ends = ends.map(|(end, to)| (end.as_raw_fd(), to));
    let pid = start(ends.map(|(from, to)| FileAction::Dup2 { from, to }))?;
    drop((child_stdout, child_stderr));

    let mut streams = Streams {
        stdin: Some(stdin),
        input,
        outputs: [
            (Some(stdout), &mut on_stdout),
            (Some(stderr), &mut on_stderr),
        ],
    };
    // It is dropped first, so that a child which is killed never sees the end of a part of its input.
    let mut child = KilledOnDrop(Some(pid));
    let mut finish = || {
        let status = streams.serve(pid, timeout)?;
        match status {
            Some(_) => child.0 = None,
            None => child.kill()?,
        }
        streams.drain()?;
        Ok(status)
    };
    finish().during(Step::Communicate)
}

/// The child's end and ours. Neither has the number of a standard stream, which an action would replace.
fn pipe(is_input: bool) -> Result<(OwnedFd, OwnedFd), Errno> {
    let raise = |end: OwnedFd| match end.as_raw_fd() {
        0..3 => fcntl_dupfd_cloexec(end, 3),
        _ => Ok(end),
    };
    let (reader, writer) = pipe_with(PipeFlags::CLOEXEC)?;
    let (reader, writer) = (raise(reader)?, raise(writer)?);
    let (theirs, ours) = match is_input {
        true => (reader, writer),
        false => (writer, reader),
    };
    ioctl_fionbio(&ours, true)?;
    Ok((theirs, ours))
}

/// An error, or a panic in a callback, must leave no child.
struct KilledOnDrop(Option<Pid>);

impl KilledOnDrop {
    fn kill(&mut self) -> Result<(), Errno> {
        let Some(pid) = self.0.take() else {
            return Ok(());
        };
        // The id is only ours to signal while it is that of an unreaped child.
        if !matches!(try_wait(pid), Ok(Some(_)) | Err(Errno::CHILD)) {
            kill_process(pid, Signal::KILL)?;
            wait(pid)?;
        }
        Ok(())
    }
}

impl Drop for KilledOnDrop {
    fn drop(&mut self) {
        let _ = self.kill();
    }
}

/// A pipe, until it ends, and who gets its bytes.
type Output<'a> = (Option<OwnedFd>, &'a mut dyn FnMut(&[u8]));

struct Streams<'a> {
    stdin: Option<OwnedFd>,
    /// What remains to be written.
    input: &'a [u8],
    outputs: [Output<'a>; 2],
}

impl Streams<'_> {
    /// Gives `None` if the time is up before the child has ended.
    fn serve(&mut self, pid: Pid, timeout: Duration) -> Result<Option<WaitStatus>, Errno> {
        /// One turn is bounded, so that a flood does not starve the clock.
        const MOST_PER_TURN: u64 = 64 * 1024;
        let mut watch = Watch::new(pid, timeout)?;
        loop {
            self.feed()?;
            for output in &mut self.outputs {
                pass_on(output, MOST_PER_TURN)?;
            }
            let time_left = watch.time_left()?;
            let status = try_wait(pid)?;
            if status.is_some() || time_left.is_zero() {
                return Ok(status);
            }
            let [(stdout, _), (stderr, _)] = &self.outputs;
            let pipes = [
                (&self.stdin, PollFlags::OUT),
                (stdout, PollFlags::IN),
                (stderr, PollFlags::IN),
            ];
            let pipes = pipes.map(|(pipe, flags)| Some((pipe.as_ref()?.as_fd(), flags)));
            watch.sleep(pipes, time_left);
        }
    }

    fn feed(&mut self) -> Result<(), Errno> {
        let Some(stdin) = &self.stdin else {
            return Ok(());
        };
        match retry_on_intr(|| write(stdin, self.input)) {
            Ok(length) => self.input = &self.input[length..],
            Err(Errno::AGAIN) => {}
            Err(errno) => return Err(errno),
        }
        if self.input.is_empty() {
            self.stdin = None;
        }
        Ok(())
    }

    /// Passes on what the pipes hold now, however much more is coming.
    fn drain(&mut self) -> Result<(), Errno> {
        for output in &mut self.outputs {
            pass_on(output, output.0.as_ref().map_or(Ok(0), ioctl_fionread)?)?;
        }
        Ok(())
    }
}

/// Reads until the pipe is empty, or has given about `most` bytes.
fn pass_on((pipe, take): &mut Output<'_>, most: u64) -> Result<(), Errno> {
    let (mut buffer, mut total) = ([0; 4096], 0);
    while let (Some(reader), true) = (&pipe, total < most) {
        match retry_on_intr(|| read(reader, &mut buffer)) {
            Ok(0) => *pipe = None,
            Ok(length) => {
                take(&buffer[..length]);
                total += length as u64;
            }
            Err(Errno::AGAIN) => break,
            Err(errno) => return Err(errno),
        }
    }
    Ok(())
}
