//! What the building methods of a command have stored.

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
use super::secrets::Secrets;
use super::settings::Settings;
use super::stdio::{Stdio, StdioKind};
use super::strings::{Strings, os_str};
use crate::error::INNER_NUL;
use crate::options::HIGHEST_CPU;
use crate::sandbox::Sandbox;
use crate::{Limit, Namespaces, OwnedFd, RawFd, Resource, Signal};

pub(super) type Closure = Box<dyn FnMut() -> io::Result<()> + Send + Sync>;

/// What a command holds in place of a string with a NUL in it, here and in std.
const HAD_NUL: &CStr = c"<string-with-nul>";

/// How a child's tree is asked to end.
#[derive(Clone, Copy, Default)]
pub(crate) struct Termination {
    /// In place of `SIGTERM`.
    pub(crate) signal: Option<Signal>,
    /// Whether only the child gets that signal.
    pub(crate) is_child_first: bool,
}

/// A program to run, and how. Each front's `Command` is one of these.
#[derive(Default)]
pub(crate) struct Spec {
    pub(crate) program: Arc<CString>,
    /// With the program's name.
    pub(super) args: Vec<CString>,
    /// `args`, laid out by the last spawn.
    pub(super) argv: Option<Arc<Strings>>,
    pub(super) secrets: Secrets,
    pub(crate) environment: Environment,
    pub(crate) directory: Option<Arc<CString>>,
    /// By number; `None` leaves the choice to the method that spawns.
    pub(crate) streams: [Option<StdioKind>; 3],
    pub(crate) stderr_to_stdout: bool,
    /// By the child's number, which is above those of the streams.
    pub(super) fds: BTreeMap<RawFd, OwnedFd>,
    pub(crate) close_other_fds: bool,
    pub(crate) settings: Settings,
    pub(crate) sandbox: Option<Arc<Sandbox>>,
    pub(crate) closures: Vec<Closure>,
    /// Whether any of them came from `pre_exec`.
    pub(crate) needs_fork: bool,
    pub(crate) process_death_signal: Option<Signal>,
    pub(crate) create_pidfd: bool,
    pub(crate) kill_on_drop: bool,
    pub(crate) termination: Termination,
    /// Input that could not even be stored.
    pub(super) mistake: Option<&'static str>,
}

impl Spec {
    pub(crate) fn new(program: &OsStr) -> Self {
        let mut spec = Self::default();
        spec.push_arg(program);
        spec.program = Arc::new(spec.args[0].clone());
        spec
    }

    pub(crate) fn from_std(original: &std::process::Command) -> Self {
        let mut spec = Self::new(original.get_program());
        for arg in original.get_args() {
            spec.push_arg(arg);
        }
        for (name, value) in original.get_envs() {
            match value {
                Some(value) => spec.environment.set(name, value),
                None => spec.environment.remove(name),
            }
        }
        if let Some(directory) = original.get_current_dir() {
            spec.directory = Some(spec.c_path(directory));
        }
        // std would have refused to spawn, and so must we.
        let mut texts = spec.args.iter().chain(spec.directory.as_deref());
        if texts.any(|text| **text == *HAD_NUL) {
            spec.mistake = Some(INNER_NUL);
        }
        spec
    }

    pub(crate) fn args(&self) -> CommandArgs<'_> {
        CommandArgs(self.args[1..].iter(), &self.secrets)
    }

    pub(crate) fn push_arg(&mut self, arg: &OsStr) {
        self.args.push(c_string(arg, &mut self.mistake));
        self.argv = None;
    }

    pub(crate) fn push_secret_arg(&mut self, arg: &OsStr) {
        self.push_arg(arg);
        self.secrets.add(arg.as_bytes());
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

    pub(crate) fn set_fd(&mut self, child_fd: RawFd, fd: OwnedFd) {
        match child_fd {
            ..0 => self.mistake = Some("a descriptor's number cannot be negative"),
            0..3 => self.set_stream(child_fd as usize, fd.into()),
            3.. => drop(self.fds.insert(child_fd, fd)),
        }
    }

    pub(crate) fn set_limit(&mut self, resource: Resource, soft: u64, hard: u64) {
        let limits = Arc::make_mut(self.settings.rlimits.get_or_insert_default());
        limits.retain(|earlier| earlier.resource != resource);
        limits.push(Limit {
            resource,
            soft,
            hard,
        });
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

    /// Whether the child is to lead a new process group.
    pub(crate) fn founds_group(&self) -> bool {
        let attr = self.settings.as_attr();
        self.sandbox.is_some() || attr.starts_session() || attr.group_to_join() == Some(0)
    }

    /// Whether what the child leaves running can still be found, or ends with it.
    pub(crate) fn contains_leftovers(&self) -> bool {
        self.founds_group() || self.settings.as_attr().creates(Namespaces::PID)
    }

    /// The user that the child becomes, unless that has another number for the caller.
    pub(crate) fn uid_on_the_host(&self) -> Option<u32> {
        let attr = self.settings.as_attr();
        attr.uid
            .filter(|_| !attr.creates(Namespaces::USER) && !attr.joins_namespaces())
    }

    /// Whether the command chooses its own session or process group.
    pub(crate) fn has_own_group(&self) -> bool {
        self.founds_group() || self.settings.as_attr().group_to_join().is_some()
    }
}

fn c_string(text: &OsStr, mistake: &mut Option<&'static str>) -> CString {
    CString::new(text.as_bytes()).unwrap_or_else(|_| {
        *mistake = Some(INNER_NUL);
        HAD_NUL.into()
    })
}

/// The arguments of a command. See [`Command::get_args`](crate::process::Command::get_args).
#[must_use = "an iterator does nothing until it is consumed"]
pub struct CommandArgs<'a>(slice::Iter<'a, CString>, &'a Secrets);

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
        let shown = Vec::from_iter(self.0.clone().map(|arg| self.1.hide_in_c_str(arg)));
        f.debug_struct("CommandArgs")
            .field("inner", &shown)
            .finish()
    }
}
