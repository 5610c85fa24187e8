//! The blocking command.

use core::fmt;
use std::ffi::OsStr;
use std::io;
use std::process::{ExitStatus, Output};

use super::child::Child;
use super::stream::RunStream;
use crate::command::{SpawnError, Spec, Unset};
use crate::engine::{Reserve, Return};
use crate::supervise::{self, Patience, Run, RunOptions, RunOutput, Stream};

/// A program to run, and how. It stands in for [`std::process::Command`].
///
/// Set it up, and then call [`run`](Self::run), [`stream`](Self::stream) or [`spawn`](Self::spawn). The order in which options are set does not
/// matter, and a second call replaces the first, even for `seccomp` and `landlock`. Only closures, `join_namespace` and
/// `rlimit` add up. A value that a method's doc calls *invalid* makes the spawn fail with `InvalidInput`.
///
/// No method panics on bad input: the spawn fails with `InvalidInput` or the kernel's errno. A
/// command can be spawned again and again, and keeps the descriptors given to it until it is
/// dropped. So drop it before waiting for end-of-file on a pipe that it holds, and pass a `try_clone` of
/// a descriptor that you still need.
///
/// The child's signal mask and ignored signals are the calling thread's, but `SIGPIPE`, which
/// Rust's runtime ignores, gets its default action.
///
/// The caller's environment is read at each spawn, in a way that is safe beside another thread's `set_var`. It is never
/// written. With glibc it is not even copied, until the program changes it. Spawning a command again reuses its array of arguments, and after `env_clear` its
/// environment too.
pub struct Command(pub(crate) Spec);

/// # Making and running a command
impl Command {
    /// A command with no arguments that inherits the caller's environment and working directory.
    ///
    /// A `program` without a slash is looked for in the *child's* `PATH`, or in `/bin:/usr/bin` if
    /// it has none. A relative path starts at the child's working directory.
    pub fn new<S: AsRef<OsStr>>(program: S) -> Self {
        Self(Spec::new(program.as_ref()))
    }

    /// Runs the program to its end: gives it its input, collects its output, and ends it if it takes too
    /// long. This uses no thread, and cannot deadlock on a full pipe.
    ///
    /// ```
    /// use rawspawn::process::{Command, RunOptions};
    /// use std::time::Duration;
    ///
    /// let options = RunOptions::new().input(b"b\na\n").timeout(Duration::from_secs(60));
    /// let sorted = Command::new("sort").run(options)?.check()?;
    /// assert_eq!(sorted.stdout, b"a\nb\n");
    /// # Ok::<(), std::io::Error>(())
    /// ```
    ///
    /// Standard output and error are collected, unless the command sends them elsewhere. Standard input
    /// is the options' [`input`](RunOptions::input), or else what the command sets, or else `/dev/null`.
    /// The child stays in the caller's process group unless the command says otherwise, so Ctrl-C
    /// reaches it.
    ///
    /// # Errors
    ///
    /// A program that fails or times out is no error here: [`RunOutput::check`] makes it one.
    ///
    /// If the program cannot be started, the error holds the [`SpawnError`](super::SpawnError) of
    /// [`spawn_detailed`](Self::spawn_detailed), and has its kind. It is `InvalidInput` to give `input` to a
    /// command that sets its own standard input, unless to be [piped](super::Stdio::piped). If the timeout passes and a process of the child's tree may
    /// live on, the error is that of [`Child::terminate`], such as `PermissionDenied`.
    pub fn run(&mut self, options: RunOptions<'_>) -> io::Result<RunOutput> {
        Ok(Run::start(&mut [&mut self.0], options, Patience::Some)?.block()?)
    }

    /// Starts a run whose output you read as it comes. The options and the streams are as for [`run`](Self::run), and the
    /// input is copied.
    ///
    /// ```
    /// use rawspawn::process::{Command, RunOptions, Source};
    /// use std::time::Duration;
    ///
    /// let options = RunOptions::new().idle_timeout(Duration::from_secs(60));
    /// let mut stream = Command::new("sh").args(["-c", "echo building; echo warning >&2"]).stream(options)?;
    /// while let Some(line) = stream.next_line()? {
    ///     let mark = if line.source == Source::Stderr { '!' } else { ' ' };
    ///     print!("{mark} {}", String::from_utf8_lossy(line.bytes));
    /// }
    /// stream.finish()?.check()?;
    /// # Ok::<(), std::io::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Those of `run` for a program that cannot be started. It is `EAGAIN` if there is a timeout, and no thread can be made to keep it.
    pub fn stream(&mut self, options: RunOptions<'_>) -> io::Result<RunStream> {
        Ok(RunStream::new(Stream::start(
            &mut [&mut self.0],
            options,
            false,
        )?))
    }

    /// Starts the program. Streams that were not set are inherited.
    ///
    /// # Errors
    ///
    /// `InvalidInput` for a mistake in the command, and else the errno of the step that failed; no
    /// child is left. A missing program and a missing directory are both `NotFound`, as in std:
    /// [`spawn_detailed`](Self::spawn_detailed) tells them apart.
    pub fn spawn(&mut self) -> io::Result<Child> {
        self.spawn_child(None).map_err(SpawnError::into_plain)
    }

    /// Runs the program to its end, and collects its standard output and error unless those were
    /// set. Standard input is `/dev/null` unless it was set.
    ///
    /// # Errors
    ///
    /// Those of [`spawn`](Self::spawn) and [`Child::wait_with_output`].
    pub fn output(&mut self) -> io::Result<Output> {
        self.launch(Unset::Captured, Return::AfterExec)?
            .wait_with_output()
    }

    /// Runs the program to its end. Streams that were not set are inherited. Output that was set to be
    /// [piped](crate::process::Stdio::piped) is discarded, since nobody could read it.
    ///
    /// # Errors
    ///
    /// Those of [`spawn`](Self::spawn) and [`Child::wait`]. A program that fails is no error.
    pub fn status(&mut self) -> io::Result<ExitStatus> {
        self.launch(Unset::Unread, Return::AfterExec)?.wait()
    }

    pub(super) fn configure(&mut self, change: impl FnOnce(&mut Spec)) -> &mut Self {
        change(&mut self.0);
        self
    }

    pub(super) fn launch(&mut self, unset: Unset, when: Return) -> io::Result<Child> {
        let launched = supervise::launch(&mut self.0, unset.into(), when, None);
        launched.map(Child::new).map_err(SpawnError::into_plain)
    }

    pub(super) fn spawn_child(&mut self, reserve: Option<&Reserve>) -> Result<Child, SpawnError> {
        let streams = Unset::Inherited.into();
        let launched = supervise::launch(&mut self.0, streams, Return::AfterExec, reserve);
        let mut child = Child::new(launched?);
        child.process.keep_group();
        Ok(child)
    }
}

impl fmt::Debug for Command {
    /// `{:?}` resembles a shell command, though it is not safe to run as one. `{:#?}` shows all.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
