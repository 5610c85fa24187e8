//! The methods that spawn a command and return once its program runs.

use std::io;

use super::Command;
use super::prepare::{Pipes, Streams};
use crate::Spawner;
use crate::engine::{self, Reserve};
use crate::process::child::handle::Handle;
use crate::process::child::parent::Parent;
use crate::process::{Child, ExitStatus, Output, SpawnError};

impl Command {
    /// Starts the program. Streams that were not set are inherited.
    ///
    /// # Errors
    ///
    /// `InvalidInput` for a mistake in the command, and else the errno of the step that failed; no
    /// child is left. A missing program and a missing directory are both `NotFound`, as in std:
    /// [`spawn_detailed`](Self::spawn_detailed) tells them apart.
    pub fn spawn(&mut self) -> io::Result<Child> {
        self.spawn_child(None).map_err(|error| error.to_plain())
    }

    /// Like [`spawn`](Self::spawn), with an error that says what failed.
    ///
    /// # Errors
    ///
    /// As for `spawn`. The message names the step, its path and the command. If the program could not be
    /// executed, it also gives the cause that the files show, such as a script's missing interpreter.
    ///
    /// ```
    /// use rawspawn::process::Command;
    ///
    /// let error = Command::new("ls").current_dir("/no/such/place").spawn_detailed().unwrap_err();
    /// assert_eq!(
    ///     error.to_string(),
    ///     "cannot change the working directory \"/no/such/place\": No such file or directory (os error 2); \
    ///      the command was `ls`",
    /// );
    /// ```
    pub fn spawn_detailed(&mut self) -> Result<Child, SpawnError> {
        self.spawn_child(None)
            .map_err(|error| error.detailed(&self.line()))
    }

    /// Like [`spawn`](Self::spawn), but uses the descriptors that `spawner` has reserved. It gains what
    /// [`reserve_descriptors`](crate::process::reserve_descriptors) gains, for this spawn alone.
    ///
    /// # Errors
    ///
    /// As for [`spawn`](Self::spawn).
    pub fn spawn_with(&mut self, spawner: &mut Spawner) -> io::Result<Child> {
        let child = self.spawn_child(Some(&spawner.reserve));
        child.map_err(|error| error.to_plain())
    }

    /// Runs the program to its end. Streams that were not set are inherited. Output that was set to be
    /// [piped](crate::process::Stdio::piped) is discarded, since nobody could read it.
    ///
    /// # Errors
    ///
    /// Those of [`spawn`](Self::spawn) and [`Child::wait`]. A program that fails is no error.
    pub fn status(&mut self) -> io::Result<ExitStatus> {
        let (handle, pipes) = self
            .launch(Streams::Unread, None)
            .map_err(|it| it.to_plain())?;
        Child::new(handle, pipes).wait()
    }

    /// Runs the program to its end, and collects its standard output and error unless those were
    /// set. Standard input is `/dev/null` unless it was set.
    ///
    /// # Errors
    ///
    /// Those of [`spawn`](Self::spawn) and [`Child::wait_with_output`].
    pub fn output(&mut self) -> io::Result<Output> {
        let (handle, pipes) = self
            .launch(Streams::Captured, None)
            .map_err(|it| it.to_plain())?;
        Child::new(handle, pipes).wait_with_output()
    }

    fn spawn_child(&mut self, reserve: Option<&Reserve>) -> Result<Child, SpawnError> {
        let (mut handle, pipes) = self.launch(Streams::Inherited, reserve)?;
        handle.keep_group();
        Ok(Child::new(handle, pipes))
    }

    /// Makes the child, and waits until it runs its program.
    #[allow(unsafe_code)]
    pub(crate) fn launch(
        &mut self,
        streams: Streams,
        reserve: Option<&Reserve>,
    ) -> Result<(Handle, Pipes), SpawnError> {
        let prepared = self.prepare(streams)?;
        let parent = Parent::for_command(self);
        let reserve = reserve.or(super::reserve::of_this_process());
        let spawned = self.with_plan(&prepared.inputs, |mut plan| {
            // A caller that gets its thread back must find the child holding nothing else.
            plan.may_close_at_exec = streams != Streams::Inherited;
            // SAFETY: the plan borrows plain data and closures that are `Send`, and the result is a
            // process id and a descriptor.
            unsafe { parent.create(|| engine::spawn(&plan, reserve), |it| it.pid) }
        })?;
        Ok((
            Handle::new(spawned.pid, spawned.pidfd, self.create_pidfd),
            prepared.pipes,
        ))
    }
}
