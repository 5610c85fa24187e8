//! The builder, and the methods of it that std has on every system.

use core::{fmt, slice};
use std::boxed::Box;
use std::collections::BTreeMap;
use std::ffi::{CStr, CString, OsStr};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::vec::Vec;

use super::environment::Environment;
use super::settings::Settings;
use super::stdio::Stream;
use super::strings::Strings;
use super::{CommandEnvs, Stdio};
use crate::{OwnedFd, RawFd};

pub(super) type Closure = Box<dyn FnMut() -> io::Result<()> + Send + Sync>;

pub(super) const INNER_NUL: &str = "nul byte found in provided data";

/// A program to run, and how. It stands in for [`std::process::Command`].
///
/// No method panics on bad input: the spawn fails with `InvalidInput` or the kernel's errno. A
/// command can be spawned again and again, and keeps the descriptors given to it until it is
/// dropped, so drop it before waiting for end-of-file on a pipe that it holds.
///
/// The child's signal mask and ignored signals are the calling thread's, but `SIGPIPE`, which
/// Rust's runtime ignores, gets its default action.
pub struct Command {
    pub(super) settings: Arc<Settings>,
    /// With the program's name.
    pub(super) args: Vec<CString>,
    /// `args`, laid out by the last spawn.
    pub(super) argv: Option<Arc<Strings>>,
    pub(super) environment: Environment,
    /// By number; `None` leaves the choice to the method that spawns.
    pub(super) streams: [Option<Stream>; 3],
    /// By the child's number, which is above those of the streams.
    pub(super) fds: BTreeMap<RawFd, OwnedFd>,
    pub(super) cgroup: Option<OwnedFd>,
    pub(super) controlling_terminal: Option<OwnedFd>,
    pub(super) foreground: Option<OwnedFd>,
    pub(super) program_fd: Option<OwnedFd>,
    pub(super) closures: Vec<Closure>,
    /// Input that could not even be stored.
    pub(super) mistake: Option<&'static str>,
}

impl Command {
    /// A command with no arguments that inherits the caller's environment and working directory.
    ///
    /// A `program` without a slash is looked for in the *child's* `PATH`, or in `/bin:/usr/bin` if
    /// it has none. A relative path starts at the child's working directory.
    pub fn new<S: AsRef<OsStr>>(program: S) -> Self {
        let mut command = Self {
            settings: Arc::default(),
            args: Vec::new(),
            argv: None,
            environment: Environment::default(),
            streams: [None, None, None],
            fds: BTreeMap::new(),
            cgroup: None,
            controlling_terminal: None,
            foreground: None,
            program_fd: None,
            closures: Vec::new(),
            mistake: None,
        };
        let program = command.c_string(program.as_ref());
        command.args.push(program.clone());
        command.set(|it| it.program = program);
        command
    }

    /// Adds an argument. It reaches the program as it is: no shell sees it.
    pub fn arg<S: AsRef<OsStr>>(&mut self, arg: S) -> &mut Self {
        let arg = self.c_string(arg.as_ref());
        self.args.push(arg);
        self.argv = None;
        self
    }

    /// Adds several arguments.
    pub fn args<I, S>(&mut self, args: I) -> &mut Self
    where
        I: IntoIterator<Item = S>,
        S: AsRef<OsStr>,
    {
        args.into_iter().fold(self, Self::arg)
    }

    /// Sets a variable in the child's environment.
    pub fn env<K, V>(&mut self, key: K, val: V) -> &mut Self
    where
        K: AsRef<OsStr>,
        V: AsRef<OsStr>,
    {
        self.environment.set(key.as_ref(), val.as_ref());
        self
    }

    /// Sets several variables.
    pub fn envs<I, K, V>(&mut self, vars: I) -> &mut Self
    where
        I: IntoIterator<Item = (K, V)>,
        K: AsRef<OsStr>,
        V: AsRef<OsStr>,
    {
        vars.into_iter()
            .fold(self, |it, (key, val)| it.env(key, val))
    }

    /// Keeps a variable from the child, be it inherited or set.
    pub fn env_remove<K: AsRef<OsStr>>(&mut self, key: K) -> &mut Self {
        self.environment.remove(key.as_ref());
        self
    }

    /// Forgets the variables set so far, and inherits none.
    pub fn env_clear(&mut self) -> &mut Self {
        self.environment.clear();
        self
    }

    /// Sets the child's working directory. It is entered with the child's ids, inside its root.
    pub fn current_dir<P: AsRef<Path>>(&mut self, dir: P) -> &mut Self {
        let directory = self.c_string(dir.as_ref().as_os_str());
        self.set(|it| it.directory = Some(directory))
    }

    /// Sets standard input. It is inherited by default, but `/dev/null` for [`output`](Self::output).
    pub fn stdin<T: Into<Stdio>>(&mut self, cfg: T) -> &mut Self {
        self.stream(0, cfg.into())
    }

    /// Sets standard output. It is inherited by default, but a pipe for [`output`](Self::output).
    pub fn stdout<T: Into<Stdio>>(&mut self, cfg: T) -> &mut Self {
        self.stream(1, cfg.into())
    }

    /// Sets standard error. It is inherited by default, but a pipe for [`output`](Self::output).
    pub fn stderr<T: Into<Stdio>>(&mut self, cfg: T) -> &mut Self {
        self.stream(2, cfg.into())
    }

    /// The program, as given to [`new`](Self::new).
    #[must_use]
    pub fn get_program(&self) -> &OsStr {
        os_str(&self.settings.program)
    }

    /// The arguments, without the program's name.
    pub fn get_args(&self) -> CommandArgs<'_> {
        CommandArgs(self.args[1..].iter())
    }

    /// The variables that were set or removed, by name. Inherited ones are not among them.
    pub fn get_envs(&self) -> CommandEnvs<'_> {
        self.environment.changes()
    }

    /// The working directory, if one was set.
    #[must_use]
    pub fn get_current_dir(&self) -> Option<&Path> {
        self.settings
            .directory
            .as_deref()
            .map(os_str)
            .map(Path::new)
    }

    pub(super) fn stream(&mut self, number: usize, stdio: Stdio) -> &mut Self {
        self.streams[number] = Some(stdio.0);
        self
    }

    /// Changes the settings, on a copy if a child that is still starting reads the old ones.
    pub(super) fn set(&mut self, change: impl FnOnce(&mut Settings)) -> &mut Self {
        change(Arc::make_mut(&mut self.settings));
        self
    }

    pub(super) fn c_string(&mut self, text: &OsStr) -> CString {
        CString::new(text.as_bytes()).unwrap_or_else(|_| {
            self.mistake = Some(INNER_NUL);
            c"<string-with-nul>".into()
        })
    }
}

pub(super) fn os_str(text: &CStr) -> &OsStr {
    OsStr::from_bytes(text.to_bytes())
}

/// The arguments of a command. See [`Command::get_args`].
#[must_use = "an iterator does nothing until it is consumed"]
pub struct CommandArgs<'a>(slice::Iter<'a, CString>);

impl<'a> Iterator for CommandArgs<'a> {
    type Item = &'a OsStr;

    fn next(&mut self) -> Option<&'a OsStr> {
        self.0.next().map(|arg| os_str(arg))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl ExactSizeIterator for CommandArgs<'_> {}

impl fmt::Debug for CommandArgs<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CommandArgs")
            .field("inner", &self.0.as_slice())
            .finish()
    }
}
