//! A run whose output is read as it comes.

use core::time::Duration;
use std::io;

use crate::runtime::events::{block_on, block_until, deadline_after};
use crate::supervise::{Cut, Found, Piece, RunOutput, StreamedRun};

/// A run in progress, from [`Command::stream`](super::Command::stream) or [`Pipeline::stream`](crate::job::Pipeline::stream).
///
/// It keeps nothing that it has handed over, but for the [tails](super::RunOptions::keep_tail), so its memory does not grow.
/// It reads output and writes input only while you call it, and a child that gets ahead waits for you. The `timeout` does not
/// wait: the crate's background thread ends the child on time, and its output can still be read. Nor does the `idle_timeout`,
/// once you have read all that the child has printed, nor does `end_leftovers`.
///
/// Dropping it ends the child's [tree](crate::ending_a_tree) as a timeout does, in the background, and leaves no zombie. Once the child has
/// exited and all its output has been fetched, which may be before you have read it, what the child has left behind is spared.
/// To be sure of ending that, set [`end_leftovers`](super::RunOptions::end_leftovers).
#[must_use = "dropping the stream ends the child"]
pub struct RunStream {
    pub(super) stream: StreamedRun,
    read_timeout: Option<Duration>,
}

impl RunStream {
    pub(crate) fn new(stream: StreamedRun) -> Self {
        Self {
            stream,
            read_timeout: None,
        }
    }

    /// Waits for the next line of either stream, and gives `None` once the run is over.
    ///
    /// A line keeps its newline, and is never mixed with one of the other stream. A stream's last line may have no newline. A
    /// line of more than 64 KiB comes in pieces of that size, or a little less so as not to split a character of UTF-8 text. Each stream is in
    /// order, but lines that were written to the two at nearly the same time may come in either order.
    ///
    /// # Errors
    ///
    /// Those of `run` that come after the start. They come in place of the `None`, after all the output. `TimedOut`
    /// means that the [read timeout](Self::set_read_timeout) has passed.
    #[inline]
    pub fn next_line(&mut self) -> io::Result<Option<Piece<'_>>> {
        self.next(Cut::Line)
    }

    /// Waits for any output, and gives `None` once the run is over. Unlike [`next_line`](Self::next_line), it also hands over
    /// a prompt or a progress bar that has no newline yet. The two can be mixed.
    ///
    /// # Errors
    ///
    /// As for `next_line`.
    pub fn next_chunk(&mut self) -> io::Result<Option<Piece<'_>>> {
        self.next(Cut::Chunk)
    }

    /// Limits how long each later `next_line` and `next_chunk` waits. It then fails with `TimedOut`, but nothing is ended and no byte
    /// is lost, so you can call it again. With zero it takes only what has come already. `finish` has no such limit.
    pub fn set_read_timeout(&mut self, timeout: Option<Duration>) {
        self.read_timeout = timeout;
    }

    /// Closes the input, reads the rest of the output, waits for the end of the run, and gives its result. That has only the output which has not been
    /// handed over, but its tails are those of the whole.
    ///
    /// # Errors
    ///
    /// Those of `run` that come after the start. A program that fails or times out is no error.
    pub fn finish(self) -> io::Result<RunOutput> {
        self.collect(false)
    }

    /// Ends the child's [tree](crate::ending_a_tree) with the options' `grace`, and then does as [`finish`](Self::finish) does.
    /// This is no timeout, so `timed_out` is not set for it.
    ///
    /// # Errors
    ///
    /// As for `finish`.
    pub fn terminate(self) -> io::Result<RunOutput> {
        self.collect(true)
    }

    #[inline]
    fn next(&mut self, cut: Cut) -> io::Result<Option<Piece<'_>>> {
        let mut found = self.stream.find(cut);
        if found.is_none() {
            found = self.read_on(cut)?;
        }
        Ok(found.map(|found| self.stream.hand_over(found)))
    }

    fn read_on(&mut self, cut: Cut) -> io::Result<Option<Found>> {
        let deadline = self.read_timeout.and_then(deadline_after);
        let found = block_until(deadline, |events| self.stream.poll_find(cut, events));
        if found.is_none() {
            self.stream.run().step_aside();
        }
        found.ok_or(io::ErrorKind::TimedOut)?
    }

    fn collect(mut self, terminates: bool) -> io::Result<RunOutput> {
        self.stream.stop_handing_over(terminates);
        block_on(|events| self.stream.poll_finish(events))
    }
}
