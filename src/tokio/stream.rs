//! A run whose output is awaited as it comes.

use std::io;

use super::reactor::Reactor;
#[cfg(doc)]
use crate::process;
use crate::supervise::{Cut, Found, Piece, RunOutput, StreamedRun};

/// A run in progress, from [`Command::stream`](super::Command::stream). It is the async [`process::RunStream`].
///
/// Dropping it, or a future that has taken it, has the same effect as there. Do not keep a future of `next_line` or `next_chunk`
/// without polling it: the child gets the end of its input only once that is polled or dropped.
#[must_use = "dropping the stream ends the child"]
pub struct RunStream {
    pub(super) stream: StreamedRun,
    reactor: Reactor,
}

impl RunStream {
    pub(super) fn new(stream: StreamedRun) -> Self {
        let reactor = Reactor::default();
        Self { stream, reactor }
    }

    /// The async [`process::RunStream::next_line`], which gives the next line of either stream, or `None` at the end.
    ///
    /// It is safe to cancel, as by `select!` or `tokio::time::timeout`: no byte is lost or repeated.
    ///
    /// # Errors
    ///
    /// Those of `run` that come after the start. They come in place of the `None`, after all the output.
    #[inline]
    pub async fn next_line(&mut self) -> io::Result<Option<Piece<'_>>> {
        // This is not shared with `next_chunk`, since a second future for each line is measurably slower.
        let found = match self.stream.find(Cut::Line) {
            None => self.read_on(Cut::Line).await?,
            found => found,
        };
        Ok(found.map(|found| self.stream.hand_over(found)))
    }

    /// The async [`process::RunStream::next_chunk`], which gives any output, or `None` at the end.
    ///
    /// It is safe to cancel, as by `select!` or `tokio::time::timeout`: no byte is lost or repeated.
    ///
    /// # Errors
    ///
    /// As for `next_line`.
    pub async fn next_chunk(&mut self) -> io::Result<Option<Piece<'_>>> {
        let found = match self.stream.find(Cut::Chunk) {
            None => self.read_on(Cut::Chunk).await?,
            found => found,
        };
        Ok(found.map(|found| self.stream.hand_over(found)))
    }

    /// The async [`process::RunStream::finish`], which closes the input, reads the rest and gives the result.
    ///
    /// # Errors
    ///
    /// Those of `run` that come after the start. A program that fails or times out is no error.
    pub async fn finish(self) -> io::Result<RunOutput> {
        self.collect(false).await
    }

    /// The async [`process::RunStream::terminate`], which ends the tree and then gives the result.
    ///
    /// # Errors
    ///
    /// As for `finish`.
    pub async fn terminate(self) -> io::Result<RunOutput> {
        self.collect(true).await
    }

    async fn read_on(&mut self, cut: Cut) -> io::Result<Option<Found>> {
        self.reactor
            .drive_on(|events| self.stream.poll_find(cut, events))
            .await
    }

    async fn collect(mut self, terminates: bool) -> io::Result<RunOutput> {
        self.stream.stop_handing_over(terminates);
        self.reactor
            .drive(|events| self.stream.poll_finish(events))
            .await
    }
}
