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
use super::sandbox::Admission;
use super::settings::Shared;
use super::spec::{Closure, INNER_NUL, Spec};
use super::stdio::Stream;
use super::strings::{Builder, Strings, os_str};
use crate::engine::{PidfdNeed, Plan, PreExec, defeat};
use crate::sys::{files, signal};
use crate::{
    Errno, Error, FileAction, Mode, OFlags, OwnedFd, Program, RawFd, Signal, SignalSet, SpawnAttr,
    Step,
};

/// What the method that spawns makes of the standard streams.
#[derive(Clone, Copy)]
pub(crate) struct Streams {
    /// Descriptors for those that the command does not set, or sets to be piped. We have made them.
    pub(crate) given: [Option<RawFd>; 3],
    pub(crate) unset: Unset,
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
    fn resolve(self, number: RawFd, set: Option<&Stream>) -> &Stream {
        match (self, number, set) {
            (Self::Unread, 1.., Some(Stream::MakePipe))
            | (Self::Captured, 0, None)
            | (Self::Null, _, None | Some(Stream::MakePipe)) => &Stream::Null,
            (Self::Captured, _, None) => &Stream::MakePipe,
            (_, _, set) => set.unwrap_or(&Stream::Inherit),
        }
    }
}

impl From<Unset> for Streams {
    fn from(unset: Unset) -> Self {
        let given = [None; 3];
        Self { given, unset }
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
    admission: Option<Admission>,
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
    pub(crate) fn prepare(&mut self, streams: Streams) -> Result<Prepared, SpawnError> {
        let merges_twice = self.stderr_to_stdout && self.streams[2].is_some();
        let admission = self
            .sandbox
            .as_ref()
            .map(|layout| Admission::new(self, layout))
            .transpose()?;
        let conflict = merges_twice.then_some("stderr is both set and sent to stdout");
        if let Some(mistake) = self
            .mistake
            .or(self.settings.as_attr().mistake())
            .or(conflict)
            .or_else(|| self.protection_mistake(admission.is_some()))
        {
            return Err(SpawnError::mistake(mistake));
        }
        let envp = self.environment.build(admission.is_none());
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
                admission,
                finds_program_by_name: self.settings.program_fd.is_none()
                    && self.settings.joined.is_empty(),
            },
            fd_map: FdMap::default(),
            pipes: Pipes::default(),
            child_ends: Vec::new(),
        };
        match self.arrange_descriptors(&mut prepared, streams) {
            Ok(()) => Ok(prepared),
            Err(errno) => Err(SpawnError::at(Step::Prepare, errno)),
        }
    }

    /// Why an option that protects would not take effect.
    fn protection_mistake(&self, is_sandboxed: bool) -> Option<&'static str> {
        if self.process_death_signal.is_some() && self.settings.parent_death_signal.is_some() {
            return Some(
                "a child can have only one of parent_death_signal and process_death_signal",
            );
        }
        // A sandbox makes the child's ids equal, and its maker may signal all in it.
        if is_sandboxed {
            return None;
        }
        defeat(&self.attr())?.reason
    }

    fn attr(&self) -> SpawnAttr<'_> {
        let mut attr = self.settings.as_attr();
        attr.parent_death_signal = self.process_death_signal.or(attr.parent_death_signal);
        attr
    }

    /// Whether the command leaves a standard stream to a pipeline or a run.
    pub(crate) fn takes_pipe(&self, number: usize) -> bool {
        matches!(self.streams[number], None | Some(Stream::MakePipe))
            && !(number == 2 && self.stderr_to_stdout)
    }

    /// The command as messages name it.
    pub(crate) fn line(&mut self) -> CommandLine {
        CommandLine::new(self.program.clone(), self.argv(), self.secrets.clone())
    }

    fn argv(&mut self) -> Arc<Strings> {
        Arc::clone(self.argv.get_or_insert_with(|| {
            let mut argv = Builder::with_room_for(self.args.len(), self.args.len());
            for arg in &self.args {
                argv.push(&[arg.to_bytes()]);
            }
            argv.finish()
        }))
    }

    fn arrange_descriptors(&self, prepared: &mut Prepared, streams: Streams) -> Result<(), Errno> {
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
    pub(crate) fn plan<'a>(&'a self, inputs: &'a Inputs) -> Plan<'a> {
        let mut attr = self.attr();
        let ignored = attr.ignored_signals.unwrap_or_default();
        attr.default_signals =
            Some(attr.default_signals.unwrap_or_default().with(Signal::PIPE) - ignored);
        if let Some(inherited) = inputs.caller_mask {
            attr.signal_mask = Some(attr.mask_after(inherited));
        }
        let (argv, envp) = (inputs.argv.as_array(), inputs.envp.as_array());
        let mut plan = Plan {
            actions: &inputs.actions,
            keep_only: inputs.kept.as_deref(),
            directory: inputs.directory.as_deref().map(CString::as_c_str),
            pidfd: self.pidfd_need(),
            ..Plan::new(inputs.program(), &attr, argv, envp)
        };
        if let Some(admission) = &inputs.admission {
            admission.apply_to(&mut plan);
        }
        plan
    }

    /// Calls `launch` with the whole plan, which lasts only as long as the call.
    pub(crate) fn with_plan<T>(
        &mut self,
        inputs: &Inputs,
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
            ..spec.plan(inputs)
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
    fn open_to_other_users(&self, source: RawFd, streams: Streams) {
        let is_made_here = self.child_ends.iter().any(|end| end.as_raw_fd() == source);
        if is_made_here || streams.given.contains(&Some(source)) {
            let _ = files::open_pipe_to_all(source);
        }
    }

    /// The caller's descriptor that is to become the child's stream `number`, if any.
    fn open(&mut self, number: RawFd, stream: &Stream) -> Result<Option<RawFd>, Errno> {
        let is_input = number == 0;
        let opened = match stream {
            Stream::Inherit => return Ok(None),
            Stream::Fd(fd) => return Ok(Some(fd.0.as_raw_fd())),
            Stream::StaticFd(fd) => return Ok(Some(fd.as_raw_fd())),
            // Opened here, as the child may have another root.
            Stream::Null => {
                let access = match is_input {
                    true => OFlags::RDONLY,
                    false => OFlags::WRONLY,
                };
                let flags = OFlags::CLOEXEC | access;
                retry_on_intr(|| rustix::fs::open(c"/dev/null", flags, Mode::empty()))?
            }
            Stream::MakePipe => {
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

    /// Adds what the failed step was working on.
    pub(crate) fn explain(&self, error: Error) -> SpawnError {
        let to_path = |text: &CStr| PathBuf::from(os_str(text));
        let sandbox = self
            .admission
            .as_ref()
            .map(|admission| admission.layout.clone());
        if let (Some(layout), Step::Sandbox | Step::Namespaces | Step::MapIds) =
            (&sandbox, error.step())
        {
            return SpawnError::in_sandbox(error, layout);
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
