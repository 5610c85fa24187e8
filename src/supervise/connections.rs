//! Starting the children of a run, with the pipes or the terminal that connect them to us.

use core::mem;
use std::borrow::Cow;
use std::vec::Vec;

use rustix::fd::{AsFd, AsRawFd};
use rustix::io::fcntl_dupfd_cloexec;
use rustix::pipe::{PipeFlags, pipe_with};

use super::capture::Capture;
use super::feed::Feed;
use super::options::RunOptions;
use super::pipeline::{self, StageError, Wiring, pipe_if};
use super::process::{OnDrop, Process};
use super::terminal;
use crate::command::{Spec, Streams, Unset};
use crate::{Errno, OwnedFd};

pub(super) struct Connections<'a> {
    /// It is `None` once all is written, and no more can come.
    pub(super) feed: Option<Feed<'a>>,
    pub(super) capture: Capture,
    /// The children's ends of the output, until they have started.
    writers: [Option<OwnedFd>; 2],
    /// While we hold it too, the master cannot end under a child that will open `/dev/tty` again.
    pub(super) terminal: Option<OwnedFd>,
}

/// Why the options do not go with these commands.
pub(super) fn mistake(specs: &[&mut Spec], options: &RunOptions<'_>) -> Option<&'static str> {
    let has_terminal = options.terminal.is_some();
    let settings = &specs[0].settings;
    let has_own_terminal = settings.controlling_terminal.is_some() || settings.foreground.is_some();
    let joins_group = settings.process_group.is_some_and(|group| group != 0);
    let finds_leftovers = has_terminal || specs.iter().all(|spec| spec.contains_leftovers());
    if options.ends_leftovers && !finds_leftovers {
        Some("end_leftovers needs process_group(0), setsid or a new pid namespace")
    } else if (options.input.is_some() || options.is_interactive) && !specs[0].takes_pipe(0) {
        Some("there is input, but stdin is set")
    } else if has_terminal && (has_own_terminal || joins_group) {
        Some(
            "terminal starts a new session, so the command cannot name a terminal or a process group",
        )
    } else {
        None
    }
}

impl<'a> Connections<'a> {
    pub(super) fn new(
        specs: &[&mut Spec],
        input: Option<Cow<'a, [u8]>>,
        options: &RunOptions<'_>,
    ) -> Result<Self, Errno> {
        let mut connections = match options.terminal {
            Some(size) => Self::by_terminal(specs[0], size, input.unwrap_or_default())?,
            None => Self::by_pipes(specs, input.or(options.is_interactive.then(Cow::default)))?,
        };
        if let (Some(feed), false) = (&mut connections.feed, options.is_interactive) {
            feed.close();
        }
        // Short input is there before the child, which saves waiting to write it. But keys act only on a session.
        if let (Some(feed), None) = (&mut connections.feed, options.terminal) {
            feed.write()?;
        }
        Ok(connections)
    }

    fn by_pipes(specs: &[&mut Spec], input: Option<Cow<'a, [u8]>>) -> Result<Self, Errno> {
        let mut feed = None;
        if let Some(input) = input {
            let (reader, writer) = pipe_with(PipeFlags::CLOEXEC)?;
            feed = Some(Feed::new(Some(reader), writer, input)?);
        }
        let (stdout, stdout_writer) = pipe_if(specs.last().is_some_and(|spec| spec.takes_pipe(1)))?;
        let (stderr, stderr_writer) = pipe_if(specs.iter().any(|spec| spec.takes_pipe(2)))?;
        Ok(Self {
            feed,
            capture: Capture::new([stdout, stderr]),
            writers: [stdout_writer, stderr_writer],
            terminal: None,
        })
    }

    fn by_terminal(spec: &Spec, size: (u16, u16), input: Cow<'a, [u8]>) -> Result<Self, Errno> {
        let (master, terminal) = terminal::open(size, spec.uid_on_the_host())?;
        // A driver watches each descriptor in one direction only.
        let keyboard = fcntl_dupfd_cloexec(&master, 0)?;
        Ok(Self {
            feed: Some(Feed::new(None, keyboard, input)?),
            capture: Capture::of_terminal(master),
            writers: [None, None],
            terminal: Some(terminal),
        })
    }

    /// Starts the children. `wiring` is completed with their streams.
    pub(super) fn start(
        &mut self,
        specs: &mut [&mut Spec],
        wiring: impl FnOnce(Streams<'_>) -> Wiring<'_>,
    ) -> Result<Vec<Process>, StageError> {
        let reader = self.feed.as_ref().and_then(|feed| feed.reader.as_ref());
        let [stdout, stderr] = mem::take(&mut self.writers);
        let ends = [reader, stdout.as_ref(), stderr.as_ref()];
        let wiring = wiring(Streams {
            given: ends.map(|end| end.or(self.terminal.as_ref()).map(AsRawFd::as_raw_fd)),
            unset: Unset::Null,
            terminal: self.terminal.as_ref().map(AsFd::as_fd),
        });
        let started = pipeline::start(specs, wiring, |_, _| Ok(()));
        let mut children = Vec::from_iter(started?.into_iter().map(|(child, _)| child));
        for child in &mut children {
            child.on_drop = OnDrop::Reap;
        }
        // A sender is to learn when the child has closed its end.
        if let Some(feed) = self.feed.as_mut().filter(|feed| feed.is_open) {
            feed.reader = None;
            // The read that would find the pipe empty then comes after the next send, and may find its answer.
            self.capture.turn = 1;
        }
        self.close_input_if_done();
        Ok(children)
    }

    pub(super) fn close_input_if_done(&mut self) {
        if self.feed.as_ref().is_some_and(Feed::is_done) {
            self.feed = None;
        }
    }
}
