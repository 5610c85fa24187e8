//! The blocking command.

use core::fmt;
use std::ffi::OsStr;
use std::io;
use std::path::Path;
use std::process::{ExitStatus, Output};

use super::child::Child;
use super::starting::Starting;
use super::stream::RunStream;
use crate::Spawner;
use crate::command::{CommandArgs, CommandEnvs, SpawnError, Spec, Unset, os_str};
use crate::engine::{PipeNeed, Reserve, Return};
use crate::supervise::{self, Run, RunOptions, RunOutput, StreamedRun, WaitForExec};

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
/// The child gets a copy of the caller's environment as it is at the spawn. That is read in a way that is safe beside another
/// thread's `set_var`, and is never written. With glibc, all spawns share one copy until the program changes its environment.
/// Spawning a command again reuses its array of arguments, and after `env_clear` its environment too.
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
        Ok(Run::start(&mut [&mut self.0], options, WaitForExec::UnlessDeadline)?.block()?)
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
        let stream = StreamedRun::start(&mut [&mut self.0], options, false)?;
        Ok(RunStream::new(stream))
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
        self.see_to_the_end(Unset::Captured, Child::wait_with_output)
    }

    /// Runs the program to its end. Streams that were not set are inherited. Output that was set to be
    /// [piped](crate::process::Stdio::piped) is discarded, since nobody could read it.
    ///
    /// # Errors
    ///
    /// Those of [`spawn`](Self::spawn) and [`Child::wait`]. A program that fails is no error.
    pub fn status(&mut self) -> io::Result<ExitStatus> {
        self.see_to_the_end(Unset::Unread, |mut child| child.wait())
    }

    pub(super) fn configure(&mut self, change: impl FnOnce(&mut Spec)) -> &mut Self {
        change(&mut self.0);
        self
    }

    fn launch(&mut self, unset: Unset, when: Return) -> io::Result<Child> {
        let launched = supervise::launch(&mut self.0, unset.into(), when, None);
        launched.map(Child::new).map_err(SpawnError::into_plain)
    }

    /// The end of the child shows a failure to start soon enough.
    fn see_to_the_end<T>(
        &mut self,
        unset: Unset,
        wait: impl FnOnce(Child) -> io::Result<T>,
    ) -> io::Result<T> {
        let mut child = self.launch(unset, Return::Either)?;
        let startup = child.process.startup.take();
        let waited = wait(child);
        match startup.and_then(|mut startup| startup.wait_until(None)) {
            Some(Err(error)) => Err(error.into_plain()),
            _ => waited,
        }
    }

    fn spawn_child(&mut self, reserve: Option<&Reserve>) -> Result<Child, SpawnError> {
        let streams = Unset::Inherited.into();
        let launched = supervise::launch(&mut self.0, streams, Return::AfterExec, reserve);
        let mut child = Child::new(launched?);
        child.process.keep_group();
        Ok(child)
    }
}

/// # Other ways to start
impl Command {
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
            .map_err(|error| error.detailed(&self.0.line()))
    }

    /// Like [`spawn`](Self::spawn), but uses the descriptors that `spawner` has reserved. It gains what
    /// [`reserve_descriptors`](crate::process::reserve_descriptors) gains, for this spawn alone.
    ///
    /// # Errors
    ///
    /// As for [`spawn`](Self::spawn).
    pub fn spawn_with(&mut self, spawner: &mut Spawner) -> io::Result<Child> {
        let child = self.spawn_child(Some(&spawner.reserve));
        child.map_err(SpawnError::into_plain)
    }

    /// Like [`spawn`](Self::spawn), but returns as soon as the child exists, before it has applied
    /// the options or found its program. The command may be changed or dropped meanwhile.
    ///
    /// In [the cases that copy memory](crate::process#the-cases-that-copy-memory), the call takes as long as
    /// `fork`, and the results are the same.
    ///
    /// Until the child executes its program, it holds copies of the caller's descriptors. A file that the
    /// caller has just written may therefore be busy: see [`retry_if_busy`](Self::retry_if_busy).
    ///
    /// # Errors
    ///
    /// Only those that come before there is a child. [`Starting::finish`] gives the rest.
    ///
    /// ```
    /// use rawspawn::process::Command;
    ///
    /// let starting = Command::new("/no/such/program").start()?;
    /// assert_eq!(starting.finish().unwrap_err().kind(), std::io::ErrorKind::NotFound);
    ///
    /// let mut child = Command::new("/no/such/program").start()?.into_child();
    /// assert_eq!(child.wait()?.code(), Some(127));
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn start(&mut self) -> io::Result<Starting> {
        self.launch(Unset::Inherited, Return::AtOnce(PipeNeed::Required))
            .map(Starting::new)
    }

    /// Applies the options to the calling process, and executes the program in its place.
    /// Destructors do not run.
    ///
    /// It returns only on failure. The caller's descriptors and signal mask are then as they were,
    /// but all else may have changed: the directory, the signal actions, close-on-exec flags, and
    /// the calling thread's ids, namespaces and restrictions. Report the error, and exit.
    ///
    /// A [`seccomp`](Self::seccomp) filter stays too, and must allow the calls that put things back, `dup3`,
    /// `close` and `rt_sigprocmask`. If a descriptor above 2 cannot be put back, the process aborts.
    ///
    /// Other threads may be using their descriptors until the exec. So while there are any, a
    /// number given to [`fd`](Self::fd) that is open and not the command's own is `EBUSY`.
    #[must_use = "it returns only on failure"]
    pub fn exec(&mut self) -> io::Error {
        let Err(error) = supervise::exec(&mut self.0);
        error
    }
}

/// # Converting and inspecting
impl Command {
    /// A command with the program, arguments, variables and working directory of one of std's, such as the
    /// `cc` and `xshell` crates hand out.
    ///
    /// **Nothing else is copied**, because std gives no way to read it: not the standard streams,
    /// `env_clear`, `arg0`, user and group ids, the process group, or `pre_exec` closures. If the original may
    /// have had any of those, set them again. Otherwise the child could get more than was meant for it.
    ///
    /// ```
    /// use rawspawn::process::Command;
    ///
    /// let mut theirs = std::process::Command::new("printenv");
    /// theirs.arg("GREETING").env("GREETING", "hello");
    /// assert_eq!(Command::from_std_lossy(&theirs).output()?.stdout, b"hello\n");
    /// # Ok::<(), std::io::Error>(())
    /// ```
    #[must_use]
    pub fn from_std_lossy(original: &std::process::Command) -> Self {
        Self(Spec::from_std(original))
    }

    /// The program, as given to [`new`](Self::new).
    #[must_use]
    pub fn get_program(&self) -> &OsStr {
        os_str(&self.0.program)
    }

    /// The arguments, without the program's name.
    pub fn get_args(&self) -> CommandArgs<'_> {
        self.0.args()
    }

    /// The variables that were set or removed, by name. Inherited ones are not among them.
    pub fn get_envs(&self) -> CommandEnvs<'_> {
        self.0.environment.changes()
    }

    /// The working directory, if one was set.
    #[must_use]
    pub fn get_current_dir(&self) -> Option<&Path> {
        Some(Path::new(os_str(self.0.directory.as_ref()?)))
    }

    /// The old name of [`pre_exec`](Self::pre_exec).
    ///
    /// # Safety
    ///
    /// As for `pre_exec`.
    #[deprecated = "use `pre_exec`"]
    #[allow(unsafe_code)]
    pub unsafe fn before_exec<F>(&mut self, f: F) -> &mut Self
    where
        F: FnMut() -> io::Result<()> + Send + Sync + 'static,
    {
        // SAFETY: the same contract.
        unsafe { self.pre_exec(f) }
    }
}

impl fmt::Debug for Command {
    /// `{:?}` resembles a shell command, though it is not safe to run as one. `{:#?}` shows all.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
