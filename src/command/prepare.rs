//! From a [`Command`] to the engine's plan.

use core::cell::RefCell;
use core::mem;
use std::ffi::{CStr, CString};
use std::path::PathBuf;
use std::sync::Arc;
use std::vec::Vec;

use rustix::fd::AsRawFd;
use rustix::io::retry_on_intr;
use rustix::pipe::{PipeFlags, pipe_with};

use super::error::diagnosis::Lookup;
use super::error::text::CommandLine;
use super::error::{SpawnError, Subject};
use super::fd_map::FdMap;
use super::settings::Shared;
use super::spec::{Closure, Spec};
use super::stdio::StdioKind;
use super::strings::{Strings, os_str};
use crate::confine::check_credentials;
use crate::engine::{PidfdNeed, Plan, PreExec};
use crate::error::INNER_NUL;
use crate::sandbox;
use crate::sys::{files, signal};
use crate::{
    BorrowedFd, Errno, Error, FileAction, Mode, OFlags, OwnedFd, Program, RawFd, Signal, SignalSet,
    SpawnAttr, Step,
};

/// What the method that spawns makes of the standard streams.
#[derive(Clone, Copy)]
pub(crate) struct Streams<'a> {
    /// Descriptors for those that the command does not set, or sets to be piped. We have made them.
    pub(crate) given: [Option<RawFd>; 3],
    pub(crate) unset: Unset,
    /// The child's controlling terminal, for this one spawn.
    pub(crate) terminal: Option<BorrowedFd<'a>>,
}

/// What becomes of a standard stream that is neither set nor given.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Unset {
    Inherited,
    /// The same, but nobody will read, so a pipe for output is `/dev/null`.
    Unread,
    /// Input is `/dev/null`, and output goes to pipes.
    Captured,
    /// It is `/dev/null`, and so is one that is piped.
    Null,
}

impl Unset {
    fn resolve(self, number: RawFd, set: Option<&StdioKind>) -> &StdioKind {
        match (self, number, set) {
            (Self::Unread, 1.., Some(StdioKind::MakePipe))
            | (Self::Captured, 0, None)
            | (Self::Null, _, None | Some(StdioKind::MakePipe)) => &StdioKind::Null,
            (Self::Captured, _, None) => &StdioKind::MakePipe,
            (_, _, set) => set.unwrap_or(&StdioKind::Inherit),
        }
    }
}

impl From<Unset> for Streams<'_> {
    fn from(unset: Unset) -> Self {
        Self {
            given: [None; 3],
            unset,
            terminal: None,
        }
    }
}

/// The caller's ends of the standard streams that are pipes.
pub(crate) type Pipes = [Option<OwnedFd>; 3];

/// The memory that a plan borrows. It stays put when this moves.
pub(crate) struct Inputs {
    program: Arc<CString>,
    directory: Option<Arc<CString>>,
    root: Option<Arc<CString>>,
    argv: Arc<Strings>,
    envp: Arc<Strings>,
    actions: Vec<FileAction<'static>>,
    kept: Option<Vec<RawFd>>,
    _options: Vec<Shared>,
    /// The mask for a child that a thread of its own makes, as that thread blocks all signals.
    caller_mask: Option<SignalSet>,
    sandbox: Option<Arc<sandbox::Launch>>,
    /// Whether the caller can look for the program as the child does.
    finds_program_by_name: bool,
}

/// One spawn of a command.
pub(crate) struct Prepared {
    pub(crate) inputs: Inputs,
    pub(crate) fd_map: FdMap,
    pub(crate) pipes: Pipes,
    /// Opened for the child, and needed until it is cloned.
    pub(crate) child_ends: Vec<OwnedFd>,
}

impl Spec {
    pub(crate) fn prepare(&mut self, streams: Streams<'_>) -> Result<Prepared, SpawnError> {
        let mut sandbox = None;
        if let Some(described) = &self.sandbox {
            let launch =
                sandbox::Launch::new(described, &self.attr(streams.terminal), self.needs_fork);
            sandbox = Some(Arc::new(launch.map_err(SpawnError::refused)?));
        }
        let mistake = self.mistake.or(self.settings.as_attr().mistake());
        if let Some(mistake) = mistake.or_else(|| self.conflict()) {
            return Err(SpawnError::mistake(mistake));
        }
        let base = self.sandbox.as_ref().map(|sandbox| sandbox.variables());
        let envp = self.environment.build(base);
        let envp = envp.ok_or(SpawnError::mistake(INNER_NUL))?;
        let argv = self.argv();
        let mut caller_mask = None;
        if self.process_death_signal.is_some() {
            let mask = signal::block(SignalSet::empty());
            caller_mask = Some(mask.map_err(|errno| SpawnError::at(Step::Signals, errno))?);
        }
        let mut prepared = Prepared {
            inputs: Inputs {
                program: self.program.clone(),
                directory: self.directory.clone(),
                root: self.settings.chroot.clone(),
                argv,
                envp,
                actions: Vec::new(),
                kept: None,
                _options: self.settings.share(),
                caller_mask,
                sandbox,
                finds_program_by_name: self.settings.program_fd.is_none()
                    && self.settings.joined.is_empty(),
            },
            fd_map: FdMap::default(),
            pipes: Pipes::default(),
            child_ends: Vec::new(),
        };
        let arranged = self.arrange_descriptors(&mut prepared, streams);
        arranged.map_err(|errno| SpawnError::at(Step::Prepare, errno))?;
        Ok(prepared)
    }

    /// Why an option would not take effect.
    fn conflict(&self) -> Option<&'static str> {
        if self.stderr_to_stdout && self.streams[2].is_some() {
            return Some("stderr is both set and sent to stdout");
        }
        if self.process_death_signal.is_some() && self.settings.parent_death_signal.is_some() {
            return Some(
                "a child can have only one of parent_death_signal and process_death_signal",
            );
        }
        // A sandbox makes the child's ids equal, and its maker may signal all in it.
        if self.sandbox.is_some() {
            return None;
        }
        check_credentials(&self.attr(None)).err()?.1
    }

    fn attr<'a>(&'a self, terminal: Option<BorrowedFd<'a>>) -> SpawnAttr<'a> {
        let mut attr = self.settings.as_attr();
        attr.parent_death_signal = self.process_death_signal.or(attr.parent_death_signal);
        if terminal.is_some() {
            // Its session brings the group that the command may have asked for.
            (attr.controlling_terminal, attr.process_group) = (terminal, None);
        }
        attr
    }

    /// Whether the command leaves a standard stream to a pipeline or a run.
    pub(crate) fn takes_pipe(&self, number: usize) -> bool {
        matches!(self.streams[number], None | Some(StdioKind::MakePipe))
            && !(number == 2 && self.stderr_to_stdout)
    }

    /// The command as messages name it.
    pub(crate) fn line(&mut self) -> CommandLine {
        CommandLine::new(self.program.clone(), self.argv(), self.secrets.clone())
    }

    fn argv(&mut self) -> Arc<Strings> {
        let args = self.args.iter().map(|arg| [arg.to_bytes()]);
        Arc::clone(self.argv.get_or_insert_with(|| Strings::new(args)))
    }

    fn arrange_descriptors(
        &self,
        prepared: &mut Prepared,
        streams: Streams<'_>,
    ) -> Result<(), Errno> {
        let mut previous = 0;
        for (number, stream) in (0..).zip(&self.streams) {
            let source = match streams.given[number as usize] {
                _ if number == 2 && self.stderr_to_stdout => Some(previous),
                Some(given) if self.takes_pipe(number as usize) => Some(given),
                _ => prepared.open(number, streams.unset.resolve(number, stream.as_ref()))?,
            };
            if let Some(source) = source {
                if self.settings.uid.is_some() && self.takes_pipe(number as usize) {
                    prepared.open_to_other_users(source, streams);
                }
                prepared.fd_map.push(source, number);
            }
            previous = source.unwrap_or(number);
        }
        for (&number, fd) in &self.fds {
            prepared.fd_map.push(fd.as_raw_fd(), number);
        }

        let temporary = prepared.fd_map.schedule(&mut prepared.inputs.actions)?;
        prepared.child_ends.extend(temporary);
        if self.close_other_fds || self.sandbox.is_some() {
            prepared.inputs.kept = Some((0..3).chain(self.fds.keys().copied()).collect());
        }
        Ok(())
    }

    /// The plan for `inputs`, which came from this command, without the closures. Apart from descriptors, it
    /// borrows only memory that `inputs` keeps alive and unchanged.
    fn plan<'a>(&'a self, inputs: &'a Inputs, terminal: Option<BorrowedFd<'a>>) -> Plan<'a> {
        let mut attr = self.attr(terminal);
        let ignored = attr.ignored_signals.unwrap_or_default();
        let mut defaults = attr.default_signals.unwrap_or_default().with(Signal::PIPE);
        if terminal.is_some() {
            // The keys are to act, though a caller that was started with `&` ignores their signals.
            defaults = defaults.with(Signal::INT).with(Signal::QUIT);
        }
        attr.default_signals = Some(defaults - ignored);
        if let Some(inherited) = inputs.caller_mask {
            attr.signal_mask = Some(attr.mask_after(inherited));
        }
        let mut plan = Plan {
            argv: inputs.argv.as_array(),
            envp: inputs.envp.as_array(),
            keep_only: inputs.kept.as_deref(),
            directory: inputs.directory.as_deref().map(CString::as_c_str),
            pidfd: self.pidfd_need(),
            ..Plan::new(inputs.program(), &inputs.actions, &attr)
        };
        if let Some(sandbox) = &inputs.sandbox {
            sandbox.apply_to(&mut plan);
        }
        plan
    }

    /// Calls `launch` with the whole plan, which lasts only as long as the call.
    pub(crate) fn with_plan<T>(
        &mut self,
        inputs: &Inputs,
        terminal: Option<BorrowedFd<'_>>,
        launch: impl FnOnce(Plan<'_>) -> T,
    ) -> T {
        // The closures are put back even if the call unwinds.
        struct Lent<'a>(&'a mut Spec, Vec<Closure>);
        impl Drop for Lent<'_> {
            fn drop(&mut self) {
                self.0.closures = mem::take(&mut self.1);
            }
        }
        let closures = mem::take(&mut self.closures);
        let Lent(spec, closures) = &mut Lent(self, closures);
        let (has_closures, needs_fork) = (!closures.is_empty(), spec.needs_fork);
        let closures = RefCell::new(closures);
        let run = &|| {
            let mut closures = closures.borrow_mut();
            let ran = closures.iter_mut().try_for_each(|closure| closure());
            ran.map_err(|error| error.raw_os_error().unwrap_or(Errno::INVAL.raw_os_error()))
        };
        launch(Plan {
            pre_exec: has_closures.then_some(PreExec { run, needs_fork }),
            ..spec.plan(inputs, terminal)
        })
    }

    /// An id stays the child's until it is reaped, so a pidfd, which is not free, can wait. That
    /// does not hold if the kernel or a `SIGCHLD` handler may reap behind the handle's back.
    fn pidfd_need(&self) -> PidfdNeed {
        if self.create_pidfd || !signal::sigchld_is_untouched() {
            PidfdNeed::IfPossible
        } else {
            PidfdNeed::None
        }
    }
}

impl Prepared {
    /// A pipe is its maker's alone, so another user could not open it as `/dev/stderr`. Nobody else gains by this, as
    /// a pipe can be reached only through a process that has it. The child works without it, so an error is passed over.
    fn open_to_other_users(&self, source: RawFd, streams: Streams<'_>) {
        let is_made_here = self.child_ends.iter().any(|end| end.as_raw_fd() == source);
        if is_made_here || streams.given.contains(&Some(source)) {
            let _ = files::open_pipe_to_all(source);
        }
    }

    /// The caller's descriptor that is to become the child's stream `number`, if any.
    fn open(&mut self, number: RawFd, stream: &StdioKind) -> Result<Option<RawFd>, Errno> {
        let is_input = number == 0;
        let opened = match stream {
            StdioKind::Inherit => return Ok(None),
            StdioKind::Fd(fd) => return Ok(Some(fd.0.as_raw_fd())),
            StdioKind::StaticFd(fd) => return Ok(Some(fd.as_raw_fd())),
            // Opened here, as the child may have another root.
            StdioKind::Null => {
                let mut flags = OFlags::CLOEXEC;
                flags.set(OFlags::WRONLY, !is_input);
                retry_on_intr(|| rustix::fs::open(c"/dev/null", flags, Mode::empty()))?
            }
            StdioKind::MakePipe => {
                let (reader, writer) = pipe_with(PipeFlags::CLOEXEC)?;
                let (theirs, ours) = match is_input {
                    true => (reader, writer),
                    false => (writer, reader),
                };
                self.pipes[number as usize] = Some(ours);
                theirs
            }
        };
        let source = opened.as_raw_fd();
        self.child_ends.push(opened);
        Ok(Some(source))
    }
}

impl Inputs {
    fn program(&self) -> Program<'_> {
        let searches = !self.program.to_bytes().contains(&b'/');
        Program::Search {
            file: &self.program,
            search_path: searches.then(|| self.envp.search_path()).flatten(),
        }
    }

    /// A pidfd of process 1 of the child's pid namespace, and a socket to it, if that was made for the child.
    pub(crate) fn take_init(&self) -> Option<[OwnedFd; 2]> {
        self.sandbox.as_ref()?.take_init()
    }

    /// Adds what the failed step was working on.
    pub(crate) fn explain(&self, error: Error) -> SpawnError {
        let to_path = |text: &CStr| PathBuf::from(os_str(text));
        let sandbox = self.sandbox.as_ref().map(|launch| launch.layout.clone());
        if let Some(why) = sandbox.as_ref().and_then(|layout| layout.explain(&error)) {
            return SpawnError::about(error, Some(Subject::Sandbox(why)));
        }
        let path = match error.step() {
            Step::Exec if self.finds_program_by_name => {
                let lookup = Lookup {
                    program: to_path(&self.program),
                    search_path: self.envp.search_path().map(|value| os_str(value).into()),
                    directory: self.directory.as_deref().map(|path| to_path(path)),
                    root: self.root.as_deref().map(|path| to_path(path)),
                    sandbox,
                };
                return SpawnError::about(error, Some(Subject::Program(lookup.into())));
            }
            Step::Exec => Some(&self.program),
            Step::Chdir => self.directory.as_ref(),
            Step::Chroot => self.root.as_ref(),
            _ => None,
        };
        let action = error.action().and_then(|index| self.actions.get(index));
        let target = action.and_then(FileAction::target);
        let path = path.map(|path| Subject::Path(to_path(path)));
        SpawnError::about(error, path.or(target.map(Subject::ChildFd)))
    }
}
