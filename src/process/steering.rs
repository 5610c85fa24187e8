//! The methods of a stream that never wait. Both streams load this file as a module.

use core::fmt;
use std::io;

use super::RunStream;
use crate::Signal;

impl RunStream {
    /// The process id of the child, or of a pipeline's last stage.
    #[must_use]
    pub fn id(&self) -> u32 {
        self.stream.id
    }

    /// Gives `bytes` to the child of an [`interactive`](crate::process::RunOptions::interactive) run. It never blocks: what does not fit is
    /// queued, without limit, and goes out in order while you read the stream. On a [`terminal`](crate::process::RunOptions::terminal) the bytes are typed.
    ///
    /// # Errors
    ///
    /// `BrokenPipe` if the child has closed its input or is being ended. The queue is then lost, but the output can still be read, and
    /// the caller gets no `SIGPIPE`. `InvalidInput` without `interactive`, or after [`close_input`](Self::close_input).
    pub fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.stream.run().send(bytes)
    }

    /// Gives the child end-of-file after what is queued. On a terminal that is Ctrl-D, twice after half a line, and it is lost if it waits there
    /// while the reader turns between lines and single keys. A shell does so for each command, so send it `exit` instead.
    pub fn close_input(&mut self) {
        self.stream.run().close_input();
    }

    /// Changes the size of the run's [`terminal`](crate::process::RunOptions::terminal). The job in its foreground gets `SIGWINCH`.
    ///
    /// # Errors
    ///
    /// `InvalidInput` if the run has no terminal.
    pub fn resize(&self, rows: u16, columns: u16) -> io::Result<()> {
        self.stream.run().resize((rows, columns))
    }

    /// Sends `signal` to the child alone, or to each stage of a pipeline.
    ///
    /// # Errors
    ///
    /// The first error, as for [`Child::signal`](crate::process::Child::signal). The other stages are signalled even so.
    pub fn signal(&self, signal: Signal) -> io::Result<()> {
        self.stream.run().signal(signal)
    }
}

impl fmt::Debug for RunStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RunStream")
            .field("id", &self.id())
            .finish_non_exhaustive()
    }
}
