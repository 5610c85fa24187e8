//! How a command is run to its end.

use core::fmt;
use core::time::Duration;

/// The input and the limits for [`Command::run`](crate::process::Command::run) and [`stream`](crate::process::Command::stream).
///
/// By default there is no input, no timeout, and no limit on the output.
#[derive(Clone, Copy)]
#[must_use = "the methods return the changed options"]
pub struct RunOptions<'a> {
    pub(super) input: Option<&'a [u8]>,
    pub(super) timeout: Option<Duration>,
    pub(super) idle_timeout: Option<Duration>,
    pub(super) max_output: usize,
    pub(super) tail: usize,
    pub(crate) terminal: Option<(u16, u16)>,
    pub(super) grace: Duration,
    pub(super) linger: Duration,
    pub(super) ends_leftovers: bool,
    pub(super) is_interactive: bool,
}

impl<'a> RunOptions<'a> {
    /// The default options.
    pub const fn new() -> Self {
        Self {
            input: None,
            timeout: None,
            idle_timeout: None,
            max_output: usize::MAX,
            tail: 0,
            terminal: None,
            grace: Duration::from_secs(1),
            linger: Duration::from_millis(250),
            ends_leftovers: false,
            is_interactive: false,
        }
    }

    /// Writes `bytes` to the child's standard input, and then closes it. If the child does not read
    /// them all, that is no error, and the caller gets no `SIGPIPE`.
    pub const fn input(mut self, bytes: &'a [u8]) -> Self {
        self.input = Some(bytes);
        self
    }

    /// Keeps the child's input open after the [`input`](Self::input), if any, so that a stream can [`send`](crate::process::RunStream::send)
    /// more. In a pipeline it is the first stage's input. It is `InvalidInput` for `run`, and if the command sets `stdin`.
    pub const fn interactive(mut self, interactive: bool) -> Self {
        self.is_interactive = interactive;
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

    /// Ends the child as a [`timeout`](Self::timeout) does, if it prints nothing for this long. The result then has both
    /// `timed_out` and [`went_idle`](crate::process::RunOutput::went_idle) set.
    ///
    /// A stream's `send` restarts the clock, and so does any output that the command does not send elsewhere. The clock does not run
    /// while output waits to be read, or while the child waits for its `input`. So a caller that is slow to poll does not make it idle.
    pub const fn idle_timeout(mut self, timeout: Duration) -> Self {
        self.idle_timeout = Some(timeout);
        self
    }

    /// Keeps only the first `bytes` of standard output, and as many of standard error. The rest is read and
    /// dropped, so the child can finish, and the result has [`truncated`](crate::process::RunOutput::truncated) set.
    ///
    /// A stream hands over all the output whatever this is. It limits what `finish` and `terminate` collect: they keep the first
    /// `bytes` of what has not been handed over, and `truncated` says whether there was more of that.
    pub const fn max_output(mut self, bytes: usize) -> Self {
        self.max_output = bytes;
        self
    }

    /// Keeps the last `bytes` of each stream too, in [`stdout_tail`](crate::process::RunOutput::stdout_tail) and `stderr_tail`.
    /// That is where a long build says why it failed. They may overlap with what [`max_output`](Self::max_output) keeps.
    pub const fn keep_tail(mut self, bytes: usize) -> Self {
        self.tail = bytes;
        self
    }

    /// Runs the child in a new session, on a new terminal of this size. Programs then print in colour, and line by line.
    ///
    /// The terminal takes the place of each standard stream that the command does not set. All that it shows arrives as
    /// standard output, and each newline becomes `\r\n` there. The caller's own Ctrl-C does not reach the child.
    ///
    /// The [`input`](Self::input) is typed, so control characters act as keys do: byte 3 is Ctrl-C, even if the caller ignores `SIGINT`. It is not echoed, unless
    /// the program turns echo on. Unless the run is interactive, Ctrl-D follows it, even if there is no input. That is end-of-file for one reader only, so set
    /// a timeout for a program that may read again. The kernel would cut a line of more than 4,095 bytes, so a Ctrl-D
    /// after each 4,000 sends a long line in parts. A program that reads single keys sees those too, as
    /// a byte 0 if they were typed before it switched the terminal to that mode. A `send` adds none while the terminal is in that mode, as it
    /// is at a shell's prompt, so do not send a long line before its reader has started.
    ///
    /// It is `InvalidInput` for a pipeline, and for a command that names another terminal or a process group to join.
    pub const fn terminal(mut self, rows: u16, columns: u16) -> Self {
        self.terminal = Some((rows, columns));
        self
    }

    /// Sets the longest time between `SIGTERM` and `SIGKILL` after a timeout. The default is one second.
    /// `SIGTERM` is sent even if this is zero, so test `timed_out` and not the status.
    pub const fn grace(mut self, grace: Duration) -> Self {
        self.grace = grace;
        self
    }

    /// Sets how long to go on reading after the child has ended, if a process that it left behind still
    /// holds its pipes. The default is 250 ms. It never lasts beyond the timeout, but on a terminal, by up to 250 ms.
    ///
    /// All that the child itself wrote is returned in any case. The other process lives on, but nobody
    /// reads the pipes any more, so it gets `SIGPIPE` if it writes to them. The result then has
    /// [`pipes_left_open`](crate::process::RunOutput::pipes_left_open) set. This time passes while the reader of a stream
    /// is busy too, so give a slow one more if such a process has much to say.
    pub const fn linger(mut self, linger: Duration) -> Self {
        self.linger = linger;
        self
    }

    /// When the child exits by itself, ends what it has left running, as a timeout would, before the run returns.
    /// The result has the child's own status, and no `timed_out`.
    ///
    /// What the child leaves has lost its parent, and can only be found by its process group or session. So the
    /// command, or each stage of a pipeline, needs [`process_group(0)`](crate::process::Command::process_group),
    /// [`setsid`](crate::process::Command::setsid) or a new [pid namespace](crate::Namespaces::PID), unless there is a
    /// [`terminal`](Self::terminal). Otherwise the run
    /// fails with `InvalidInput`.
    pub const fn end_leftovers(mut self, end: bool) -> Self {
        self.ends_leftovers = end;
        self
    }

    pub(super) fn without_input(self) -> RunOptions<'static> {
        RunOptions {
            input: None,
            ..self
        }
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
            .field("idle_timeout", &self.idle_timeout)
            .field("max_output", &self.max_output)
            .field("keep_tail", &self.tail)
            .field("terminal", &self.terminal)
            .field("grace", &self.grace)
            .field("linger", &self.linger)
            .field("end_leftovers", &self.ends_leftovers)
            .field("interactive", &self.is_interactive)
            .finish()
    }
}
