//! Building a command: its arguments, environment, streams, descriptors and options.

mod debug;
mod environment;
mod exec;
mod fd_map;
pub(crate) mod methods;
pub(crate) mod prepare;
pub(crate) mod reserve;
pub(crate) mod settings;
mod spawn;
pub(crate) mod stdio;
pub(crate) mod strings;

use core::{fmt, slice};
use std::boxed::Box;
use std::collections::BTreeMap;
use std::ffi::{CStr, CString, OsStr};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::vec::Vec;

pub use self::environment::CommandEnvs;
use self::environment::Environment;
use self::methods::building_methods;
use self::settings::Settings;
use self::stdio::{Stdio, Stream};
use self::strings::Strings;
use crate::options::HIGHEST_CPU;
use crate::{Limit, OwnedFd, RawFd, Signal};

type Closure = Box<dyn FnMut() -> io::Result<()> + Send + Sync>;

const INNER_NUL: &str = "nul byte found in provided data";
/// What a command holds in place of a string with a NUL in it, here and in std.
const HAD_NUL: &CStr = c"<string-with-nul>";

/// A program to run, and how. It stands in for [`std::process::Command`].
///
/// No method panics on bad input: the spawn fails with `InvalidInput` or the kernel's errno. A
/// command can be spawned again and again, and keeps the descriptors given to it until it is
/// dropped. So drop it before waiting for end-of-file on a pipe that it holds, and pass a `try_clone` of
/// a descriptor that you still need.
///
/// The child's signal mask and ignored signals are the calling thread's, but `SIGPIPE`, which
/// Rust's runtime ignores, gets its default action.
///
/// The caller's environment is read through `std::env` at each spawn, so another thread's `set_var` is safe.
/// It is never written. Spawning a command again reuses its array of arguments, and after `env_clear` its
/// environment too.
pub struct Command {
    program: Arc<CString>,
    /// With the program's name.
    args: Vec<CString>,
    /// `args`, laid out by the last spawn.
    argv: Option<Arc<Strings>>,
    pub(crate) environment: Environment,
    pub(crate) directory: Option<Arc<CString>>,
    /// By number; `None` leaves the choice to the method that spawns.
    pub(crate) streams: [Option<Stream>; 3],
    pub(crate) stderr_to_stdout: bool,
    /// By the child's number, which is above those of the streams.
    fds: BTreeMap<RawFd, OwnedFd>,
    pub(crate) close_other_fds: bool,
    pub(crate) settings: Settings,
    pub(crate) closures: Vec<Closure>,
    /// Whether any of them came from `pre_exec`.
    pub(crate) needs_fork: bool,
    pub(crate) process_death_signal: Option<Signal>,
    pub(crate) create_pidfd: bool,
    #[cfg(feature = "tokio")]
    pub(crate) kill_on_drop: bool,
    /// Input that could not even be stored.
    mistake: Option<&'static str>,
}

impl Command {
    /// A command with no arguments that inherits the caller's environment and working directory.
    ///
    /// A `program` without a slash is looked for in the *child's* `PATH`, or in `/bin:/usr/bin` if
    /// it has none. A relative path starts at the child's working directory.
    pub fn new<S: AsRef<OsStr>>(program: S) -> Self {
        let mut mistake = None;
        let program = c_string(program.as_ref(), &mut mistake);
        Self {
            args: std::vec![program.clone()],
            program: Arc::new(program),
            argv: None,
            environment: Environment::default(),
            directory: None,
            streams: [None, None, None],
            stderr_to_stdout: false,
            fds: BTreeMap::new(),
            close_other_fds: false,
            settings: Settings::default(),
            closures: Vec::new(),
            needs_fork: false,
            process_death_signal: None,
            create_pidfd: false,
            #[cfg(feature = "tokio")]
            kill_on_drop: false,
            mistake,
        }
    }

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
        let mut command = Self::new(original.get_program());
        command.args(original.get_args());
        for (name, value) in original.get_envs() {
            match value {
                Some(value) => command.env(name, value),
                None => command.env_remove(name),
            };
        }
        if let Some(directory) = original.get_current_dir() {
            command.current_dir(directory);
        }
        // std would have refused to spawn, and so must we.
        let mut texts = command.args.iter().chain(command.directory.as_deref());
        if texts.any(|text| **text == *HAD_NUL) {
            command.mistake = Some(INNER_NUL);
        }
        command
    }

    /// The program, as given to [`new`](Self::new).
    #[must_use]
    pub fn get_program(&self) -> &OsStr {
        os_str(&self.program)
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
        Some(Path::new(os_str(self.directory.as_ref()?)))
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

building_methods!(Command);

/// What the building methods are made of.
impl Command {
    fn configure(&mut self, change: impl FnOnce(&mut Self)) -> &mut Self {
        change(self);
        self
    }

    pub(crate) fn push_arg(&mut self, arg: &OsStr) {
        self.args.push(c_string(arg, &mut self.mistake));
        self.argv = None;
    }

    pub(crate) fn set_arg0(&mut self, arg: &OsStr) {
        self.args[0] = c_string(arg, &mut self.mistake);
        self.argv = None;
    }

    pub(crate) fn c_path(&mut self, path: &Path) -> Arc<CString> {
        Arc::new(c_string(path.as_os_str(), &mut self.mistake))
    }

    pub(crate) fn set_stream(&mut self, number: usize, stdio: Stdio) {
        self.streams[number] = Some(stdio.0);
    }

    /// Sets a standard stream, unless the command has.
    pub(crate) fn default_stream(&mut self, number: usize, fd: OwnedFd) {
        self.streams[number].get_or_insert(Stdio::from(fd).0);
    }

    pub(crate) fn set_fd(&mut self, child_fd: RawFd, fd: OwnedFd) {
        match child_fd {
            ..0 => self.mistake = Some("a descriptor's number cannot be negative"),
            0..3 => self.set_stream(child_fd as usize, fd.into()),
            3.. => drop(self.fds.insert(child_fd, fd)),
        }
    }

    pub(crate) fn set_limit(&mut self, limit: Limit) {
        let limits = Arc::make_mut(self.settings.rlimits.get_or_insert_default());
        limits.retain(|it| it.resource != limit.resource);
        limits.push(limit);
    }

    pub(crate) fn set_cpus(&mut self, cpus: &mut dyn Iterator<Item = usize>) {
        let mut list = Vec::new();
        for cpu in cpus {
            list.push(cpu);
            // That one is enough to refuse the list, which may have no end.
            if cpu > HIGHEST_CPU {
                break;
            }
        }
        self.settings.cpu_affinity = Some(Arc::new(list));
    }

    /// Whether the command chooses its own session or process group.
    pub(crate) fn has_own_group(&self) -> bool {
        let attr = self.settings.as_attr();
        attr.starts_session() || attr.group_to_join().is_some()
    }
}

fn c_string(text: &OsStr, mistake: &mut Option<&'static str>) -> CString {
    CString::new(text.as_bytes()).unwrap_or_else(|_| {
        *mistake = Some(INNER_NUL);
        HAD_NUL.into()
    })
}

pub(crate) fn os_str(text: &CStr) -> &OsStr {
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
