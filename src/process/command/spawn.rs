//! The methods that spawn a command and return once its program runs.

use std::io;

use rustix::fd::AsRawFd;
use rustix::process::getrlimit;

use super::Command;
use super::prepare::{CAPTURED, DefaultStreams, INHERITED};
use crate::engine::{self, PidfdNeed, Plan};
use crate::process::child::handle::Handle;
use crate::process::{Child, ExitStatus, Output, SpawnError};
use crate::sys::signal;
use crate::{OwnedFd, Resource, Spawner};

impl Command {
    /// Starts the program. Streams that were not set are inherited.
    ///
    /// # Errors
    ///
    /// `InvalidInput` for a mistake in the command, and else the errno of the step that failed; no
    /// child is left. A missing program and a missing directory are both `NotFound`, as in std:
    /// [`spawn_detailed`](Self::spawn_detailed) tells them apart.
    pub fn spawn(&mut self) -> io::Result<Child> {
        self.spawn_detailed().map_err(|error| error.to_plain())
    }

    /// Like [`spawn`](Self::spawn), with an error that says what failed.
    ///
    /// # Errors
    ///
    /// As for `spawn`, with the step and its path.
    ///
    /// ```
    /// use rawspawn::process::Command;
    ///
    /// let error = Command::new("ls").current_dir("/no/such/place").spawn_detailed().unwrap_err();
    /// assert_eq!(
    ///     error.to_string(),
    ///     r#"cannot change the working directory "/no/such/place": No such file or directory (os error 2)"#,
    /// );
    /// ```
    pub fn spawn_detailed(&mut self) -> Result<Child, SpawnError> {
        self.launch(&INHERITED, self.pidfd_need(), None)
    }

    /// Like [`spawn`](Self::spawn), but uses the descriptors that `spawner` has reserved. This is
    /// about 8% faster.
    ///
    /// # Errors
    ///
    /// As for [`spawn`](Self::spawn).
    pub fn spawn_with(&mut self, spawner: &mut Spawner) -> io::Result<Child> {
        let child = self.launch(&INHERITED, self.pidfd_need(), Some(spawner));
        child.map_err(|error| error.to_plain())
    }

    /// Runs the program to its end. Streams that were not set are inherited.
    ///
    /// # Errors
    ///
    /// Those of [`spawn`](Self::spawn) and [`Child::wait`]. A program that fails is no error.
    pub fn status(&mut self) -> io::Result<ExitStatus> {
        let child = self.launch(&INHERITED, PidfdNeed::None, None);
        child.map_err(|error| error.to_plain())?.wait()
    }

    /// Runs the program to its end, and collects its standard output and error unless those were
    /// set. Standard input is `/dev/null` unless it was set.
    ///
    /// # Errors
    ///
    /// Those of [`spawn`](Self::spawn) and [`Child::wait_with_output`].
    pub fn output(&mut self) -> io::Result<Output> {
        let child = self.launch(&CAPTURED, PidfdNeed::None, None);
        child.map_err(|error| error.to_plain())?.wait_with_output()
    }

    fn launch(
        &mut self,
        defaults: &DefaultStreams,
        pidfd: PidfdNeed,
        spawner: Option<&mut Spawner>,
    ) -> Result<Child, SpawnError> {
        let prepared = self.prepare(defaults)?;
        let reserve = spawner.map(|spawner| &spawner.reserve);
        let spawned = self.with_plan(&prepared.inputs, |plan| {
            engine::spawn(&Plan { pidfd, ..plan }, reserve)
        })?;
        let handle = Handle::new(spawned.pid, self.affordable(spawned.pidfd));
        Ok(Child::new(handle, prepared.pipes))
    }

    /// An id stays the child's until it is reaped, so a pidfd, which is not free, can wait. That
    /// does not hold if the kernel or a `SIGCHLD` handler may reap behind the `Child`'s back.
    pub(crate) fn pidfd_need(&self) -> PidfdNeed {
        if self.create_pidfd || !signal::sigchld_is_untouched() {
            PidfdNeed::IfPossible
        } else {
            PidfdNeed::None
        }
    }

    /// Pidfds that nobody asked for must not use up the caller's descriptors.
    pub(crate) fn affordable(&self, pidfd: Option<OwnedFd>) -> Option<OwnedFd> {
        let limit = || getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        pidfd.filter(|pidfd| self.create_pidfd || (pidfd.as_raw_fd() as u64) < limit() / 2)
    }
}
