//! How a command is run to its end.

use core::fmt;
use core::time::Duration;

/// The input and the limits for [`Command::run`](crate::process::Command::run).
///
/// By default there is no input, no timeout, and no limit on the output.
#[derive(Clone, Copy)]
#[must_use = "the methods return the changed options"]
pub struct RunOptions<'a> {
    pub(super) input: Option<&'a [u8]>,
    pub(super) timeout: Option<Duration>,
    pub(super) max_output: usize,
    pub(super) grace: Duration,
    pub(super) linger: Duration,
    pub(super) ends_leftovers: bool,
}

impl<'a> RunOptions<'a> {
    /// The default options.
    pub const fn new() -> Self {
        Self {
            input: None,
            timeout: None,
            max_output: usize::MAX,
            grace: Duration::from_secs(1),
            linger: Duration::from_millis(250),
            ends_leftovers: false,
        }
    }

    /// Writes `bytes` to the child's standard input, and then closes it. If the child does not read
    /// them all, that is no error, and the caller gets no `SIGPIPE`.
    pub const fn input(mut self, bytes: &'a [u8]) -> Self {
        self.input = Some(bytes);
        self
    }

    /// Ends the child if it still runs this long after the call, even if it has not reached its program.
    /// The result then has [`timed_out`](crate::process::RunOutput::timed_out) set, and the output so far.
    ///
    /// The child gets `SIGTERM`, and after the [`grace`](Self::grace) `SIGKILL`. So do all its descendants, and its
    /// whole process group and session if it leads them. No other process is ever signalled.
    /// [Ending a tree](crate::ending_a_tree) says what can escape, and which option prevents that.
    ///
    /// If the child exits in time, nothing is signalled, and what it has left running lives on unless
    /// [`end_leftovers`](Self::end_leftovers) is set. The timeout cannot interrupt a `pre_exec_vfork` closure, since
    /// the calling thread sleeps until that has finished.
    pub const fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }

    /// Keeps only the first `bytes` of standard output, and as many of standard error. The rest is read and
    /// dropped, so the child can finish, and the result has [`truncated`](crate::process::RunOutput::truncated) set.
    pub const fn max_output(mut self, bytes: usize) -> Self {
        self.max_output = bytes;
        self
    }

    /// Sets the longest time between `SIGTERM` and `SIGKILL` after a timeout. The default is one second.
    /// `SIGTERM` is sent even if this is zero, so test `timed_out` and not the status.
    pub const fn grace(mut self, grace: Duration) -> Self {
        self.grace = grace;
        self
    }

    /// Sets how long to go on reading after the child has ended, if a process that it left behind still
    /// holds its pipes. The default is 250 ms, and it never lasts beyond the timeout.
    ///
    /// All that the child itself wrote is returned in any case. The other process lives on, but nobody
    /// reads the pipes any more, so it gets `SIGPIPE` if it writes to them.
    pub const fn linger(mut self, linger: Duration) -> Self {
        self.linger = linger;
        self
    }

    /// When the child exits by itself, ends what it has left running, as a timeout would, before the run returns.
    /// The result has the child's own status, and no `timed_out`.
    ///
    /// What the child leaves has lost its parent, and can only be found by its process group or session. So the
    /// command, or each stage of a pipeline, needs [`process_group(0)`](crate::process::Command::process_group),
    /// [`setsid`](crate::process::Command::setsid) or a new [pid namespace](crate::Namespaces::PID). Otherwise the run
    /// fails with `InvalidInput`.
    pub const fn end_leftovers(mut self, end: bool) -> Self {
        self.ends_leftovers = end;
        self
    }
}

impl Default for RunOptions<'_> {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for RunOptions<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The input may be huge, or a secret.
        f.debug_struct("RunOptions")
            .field("input_length", &self.input.map(<[u8]>::len))
            .field("timeout", &self.timeout)
            .field("max_output", &self.max_output)
            .field("grace", &self.grace)
            .field("linger", &self.linger)
            .field("end_leftovers", &self.ends_leftovers)
            .finish()
    }
}
