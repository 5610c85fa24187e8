//! A run whose output is handed over piece by piece, whichever driver polls it.
//!
//! The run is polled only when no piece is left, so a slow consumer makes the child wait. Its ending cannot wait, and so
//! the background thread shares the run.

use std::borrow::Cow;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard};

use super::options::RunOptions;
use super::output::RunOutput;
use super::piece::{Backlog, Cut, Piece, Source};
use super::pipeline::StageError;
use super::run::{Run, RunFailure, WaitForExec};
use crate::command::{SpawnError, Spec};
use crate::runtime::background::{self, Task, Ticket};
use crate::runtime::events::{Events, earliest};
use crate::runtime::local::lock;
use crate::{Errno, Step};

pub(crate) struct StreamedRun {
    run: Arc<Mutex<Run<'static>>>,
    watch: Option<Ticket>,
    backlogs: [Backlog; 2],
    max_output: usize,
    pub(crate) id: u32,
}

/// A piece that is ready to be handed over. Finding one changes nothing, so a future that is dropped loses none.
#[derive(Clone, Copy)]
pub(crate) struct Found(Source, usize);

impl StreamedRun {
    pub(crate) fn start(
        specs: &mut [&mut Spec],
        options: RunOptions<'_>,
        kills_on_drop: bool,
    ) -> Result<Self, RunFailure> {
        let first_deadline = earliest(options.timeout, options.idle_timeout);
        if first_deadline.is_some() && !background::is_available() {
            let error = SpawnError::at(Step::Prepare, Errno::AGAIN).detailed(&specs[0].line());
            return Err(RunFailure::Spawn(StageError(0, error)));
        }
        let input = options.input.map(|input| Cow::Owned(input.into()));
        let unlimited = options.max_output(usize::MAX);
        let mut run = Run::with_input(specs, unlimited, input, WaitForExec::Always)?;
        run.kills_on_drop = kills_on_drop;
        let (id, delay) = (run.id(), run.keep_watch());
        let run = Arc::new(Mutex::new(run));
        let mut watch = None;
        if let Some(delay) = delay {
            let shared = Arc::downgrade(&run);
            let keep_watch = move || lock(&*shared.upgrade()?).keep_watch();
            watch = Some(Task::new(keep_watch).submit(delay));
        }
        Ok(Self {
            run,
            watch,
            backlogs: Default::default(),
            max_output: options.max_output,
            id,
        })
    }

    pub(crate) fn run(&self) -> MutexGuard<'_, Run<'static>> {
        lock(&self.run)
    }

    /// A piece of what has been read already.
    #[inline]
    pub(crate) fn find(&mut self, cut: Cut) -> Option<Found> {
        let [stdout, stderr] = &mut self.backlogs;
        match stdout.next_length(cut) {
            Some(length) => Some(Found(Source::Stdout, length)),
            None => Some(Found(Source::Stderr, stderr.next_length(cut)?)),
        }
    }

    /// Reads on, for when [`find`](Self::find) has nothing. The result is `None` at the end of the run.
    pub(crate) fn poll_find(
        &mut self,
        cut: Cut,
        events: &mut dyn Events,
    ) -> Option<io::Result<Option<Found>>> {
        let mut run = lock(&self.run);
        let is_over = run.advance(events);
        for (backlog, (new, has_ended)) in self.backlogs.iter_mut().zip(run.capture().kept()) {
            backlog.add(new, has_ended);
        }
        drop(run);
        match self.find(cut) {
            None if is_over => Some(self.run().check_for_trouble().map(|()| None)),
            None => None,
            found => {
                self.run().step_aside();
                Some(Ok(found))
            }
        }
    }

    #[inline]
    pub(crate) fn hand_over(&mut self, Found(source, length): Found) -> Piece<'_> {
        let bytes = self.backlogs[source as usize].hand_over(length);
        Piece { source, bytes }
    }

    /// From now on the output is collected, as by `run`. If it `terminates`, the tree is ended too.
    pub(crate) fn stop_handing_over(&mut self, terminates: bool) {
        let mut run = lock(&self.run);
        for (backlog, (later, _)) in self.backlogs.iter_mut().zip(run.capture().kept()) {
            backlog.give_back(later);
        }
        run.capture().keep_first(self.max_output);
        match terminates {
            true => run.terminate(),
            false => run.close_input(),
        }
    }

    pub(crate) fn poll_finish(&mut self, events: &mut dyn Events) -> Option<io::Result<RunOutput>> {
        Some(self.run().poll(events)?.map_err(io::Error::from))
    }
}

impl Drop for StreamedRun {
    fn drop(&mut self) {
        if let Some(ticket) = self.watch {
            ticket.cancel();
        }
        self.run().give_up();
    }
}
