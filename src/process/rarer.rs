//! The rarer ways to start a command, and those to look into one.

use std::ffi::OsStr;
use std::io;
use std::path::Path;

use super::{Child, Command, CommandArgs, CommandEnvs, SpawnError, Starting};
use crate::command::{Spec, Unset};
use crate::engine::{PipeNeed, Return};
use crate::{Spawner, supervise};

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
        self.0.program()
    }

    /// The arguments, without the program's name.
    pub fn get_args(&self) -> CommandArgs<'_> {
        self.0.args()
    }

    /// The variables that were set or removed, by name. Inherited ones are not among them.
    pub fn get_envs(&self) -> CommandEnvs<'_> {
        self.0.envs()
    }

    /// The working directory, if one was set.
    #[must_use]
    pub fn get_current_dir(&self) -> Option<&Path> {
        self.0.directory()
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
