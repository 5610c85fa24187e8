//! From a [`Command`] to the engine's plan.

use core::cell::RefCell;
use std::sync::Arc;
use std::vec::Vec;

use rustix::fd::AsRawFd;
use rustix::io::retry_on_intr;
use rustix::pipe::{PipeFlags, pipe_with};

use super::command::{INNER_NUL, os_str};
use super::error::Subject;
use super::fd_map::FdMap;
use super::settings::Settings;
use super::stdio::Stream;
use super::strings::{Builder, Strings};
use super::{Command, SpawnError, unix};
use crate::engine::{Groups, Ids, ParentDeath, Plan, PreExec, Target};
use crate::sys::process::NewId;
use crate::{
    Errno, Error, FileAction, Mode, OFlags, OwnedFd, Program, RawFd, Signal, SpawnAttr, Step,
};

/// What the standard streams are if the command does not say.
pub(super) type DefaultStreams = [Stream; 3];

pub(super) const INHERITED: DefaultStreams = [Stream::Inherit, Stream::Inherit, Stream::Inherit];
pub(super) const CAPTURED: DefaultStreams = [Stream::Null, Stream::MakePipe, Stream::MakePipe];

/// The caller's ends of the standard streams that are pipes.
pub(super) type Pipes = [Option<OwnedFd>; 3];

/// All the memory that a plan borrows. It is on the heap, so it stays put when this moves.
pub(super) struct Inputs {
    settings: Arc<Settings>,
    argv: Arc<Strings>,
    envp: Arc<Strings>,
    actions: Vec<FileAction<'static>>,
    spare: Option<RawFd>,
    kept: Vec<RawFd>,
}

/// One spawn of a command.
pub(super) struct Prepared {
    pub(super) inputs: Inputs,
    pub(super) fd_map: FdMap,
    pub(super) pipes: Pipes,
    /// Opened for the child, and needed until it is cloned.
    pub(super) lent: Vec<OwnedFd>,
}

impl Command {
    pub(super) fn prepare(&mut self, defaults: &DefaultStreams) -> Result<Prepared, SpawnError> {
        let merges_twice = self.settings.stderr_to_stdout && self.streams[2].is_some();
        let conflict = merges_twice.then_some("stderr is both set and sent to stdout");
        if let Some(mistake) = self.mistake.or(self.settings.mistake()).or(conflict) {
            return Err(SpawnError::mistake(mistake));
        }
        let envp = self
            .environment
            .build()
            .ok_or(SpawnError::mistake(INNER_NUL))?;
        let argv = Arc::clone(self.argv.get_or_insert_with(|| {
            let mut argv = Builder::with_room_for(self.args.len());
            self.args
                .iter()
                .for_each(|arg| argv.push(&[arg.to_bytes()]));
            argv.finish()
        }));
        let mut prepared = Prepared {
            inputs: Inputs {
                settings: self.settings.clone(),
                argv,
                envp,
                actions: Vec::new(),
                spare: None,
                kept: Vec::new(),
            },
            fd_map: FdMap::default(),
            pipes: Pipes::default(),
            lent: Vec::new(),
        };
        match self.arrange_descriptors(&mut prepared, defaults) {
            Ok(()) => Ok(prepared),
            Err(errno) => Err(SpawnError::from_engine(Error::new(Step::Prepare, errno))),
        }
    }

    fn arrange_descriptors(
        &self,
        prepared: &mut Prepared,
        defaults: &DefaultStreams,
    ) -> Result<(), Errno> {
        let mut previous = 0;
        for (number, (stream, default)) in (0..).zip(self.streams.iter().zip(defaults)) {
            let source = match number {
                2 if self.settings.stderr_to_stdout => Some(previous),
                _ => prepared.open(number, stream.as_ref().unwrap_or(default))?,
            };
            if let Some(source) = source {
                prepared.fd_map.push(source, number);
            }
            previous = source.unwrap_or(number);
        }
        for (&number, fd) in &self.fds {
            prepared.fd_map.push(fd.as_raw_fd(), number);
        }

        let Inputs {
            actions,
            spare,
            kept,
            ..
        } = &mut prepared.inputs;
        // First, while the number still means the caller's descriptor.
        actions.extend(raw(&self.foreground).map(FileAction::Tcsetpgrp));
        let placeholder = prepared.fd_map.schedule(actions)?;
        *spare = raw(&placeholder);
        prepared.lent.extend(placeholder);
        if self.settings.close_other_fds {
            kept.extend((0..3).chain(self.fds.keys().copied()));
        }
        Ok(())
    }

    /// Calls `launch` with the plan for `inputs`, which came from this command.
    pub(super) fn with_plan<T>(
        &mut self,
        inputs: &Inputs,
        launch: impl FnOnce(Plan<'_>) -> Result<T, Error>,
    ) -> Result<T, SpawnError> {
        let mut plan = inputs.plan();
        plan.cgroup = raw(&self.cgroup);
        plan.controlling_terminal = raw(&self.controlling_terminal);
        plan.setsid |= self.controlling_terminal.is_some();
        if self.foreground.is_some() && !plan.setsid {
            plan.process_group.get_or_insert(0);
        }
        if let Some(fd) = raw(&self.program_fd) {
            plan.target = Target::Open(fd);
        }
        let has_closures = !self.closures.is_empty();
        let closures = RefCell::new(&mut self.closures);
        let run = || {
            let ran = closures.borrow_mut().iter_mut().try_for_each(|it| it());
            ran.map_err(|error| error.raw_os_error().unwrap_or(Errno::INVAL.raw_os_error()))
        };
        plan.pre_exec = has_closures.then_some(PreExec {
            fork: unix::libc_fork,
            run: &run,
        });
        launch(plan).map_err(|error| inputs.explain(error))
    }

    /// Whether the command chooses its own session or process group.
    pub(crate) fn has_own_group(&self) -> bool {
        self.settings.setsid
            || self.settings.process_group.is_some()
            || self.controlling_terminal.is_some()
            || self.foreground.is_some()
    }

    /// Sets a standard stream, unless the command has.
    pub(crate) fn default_stream(&mut self, number: usize, fd: OwnedFd) {
        self.streams[number].get_or_insert(super::Stdio::from(fd).0);
    }
}

fn raw(fd: &Option<OwnedFd>) -> Option<RawFd> {
    fd.as_ref().map(AsRawFd::as_raw_fd)
}

impl Prepared {
    /// The caller's descriptor that is to become the child's stream `number`, if any.
    fn open(&mut self, number: RawFd, stream: &Stream) -> Result<Option<RawFd>, Errno> {
        let is_input = number == 0;
        let lent = match stream {
            Stream::Inherit => return Ok(None),
            Stream::Fd(fd) => return Ok(Some(fd.0.as_raw_fd())),
            Stream::StaticFd(fd) => return Ok(Some(fd.as_raw_fd())),
            // Opened here, as the child may have another root.
            Stream::Null => {
                let flags = OFlags::CLOEXEC
                    | if is_input {
                        OFlags::RDONLY
                    } else {
                        OFlags::WRONLY
                    };
                retry_on_intr(|| rustix::fs::open(c"/dev/null", flags, Mode::empty()))?
            }
            Stream::MakePipe => {
                let (reader, writer) = pipe_with(PipeFlags::CLOEXEC)?;
                let (theirs, ours) = if is_input {
                    (reader, writer)
                } else {
                    (writer, reader)
                };
                self.pipes[number as usize] = Some(ours);
                theirs
            }
        };
        let source = lent.as_raw_fd();
        self.lent.push(lent);
        Ok(Some(source))
    }
}

impl Inputs {
    fn plan(&self) -> Plan<'_> {
        let it = &*self.settings;
        let searches = !it.program.to_bytes().contains(&b'/');
        let program = Program::Search {
            file: &it.program,
            search_path: searches.then(|| self.envp.find(b"PATH=")).flatten(),
        };
        let for_good = |id| NewId {
            id,
            effective_only: false,
        };
        let (argv, envp) = (self.argv.as_array(), self.envp.as_array());
        Plan {
            default_signals: it.default_signals.with(Signal::PIPE),
            ignored_signals: it.ignored_signals,
            signal_mask: it.signal_mask,
            setsid: it.setsid,
            process_group: it.process_group,
            limits: &it.limits,
            policy: it.scheduler.map(|(policy, _)| policy),
            priority: it.scheduler.map(|(_, priority)| priority),
            nice: it.nice,
            affinity: it.affinity.as_deref(),
            root: it.root.as_deref(),
            ids: Ids {
                groups: match &it.groups {
                    Some(groups) => Groups::Set(groups),
                    // Or the new user would keep the old one's groups, root's among them.
                    None if it.uid.is_some() => Groups::DropIfPermitted,
                    None => Groups::Keep,
                },
                gid: it.gid.map(for_good),
                uid: it.uid.map(for_good),
            },
            parent_death: it.parent_death_signal.map(|signal| ParentDeath {
                signal,
                parent: rustix::process::getpid().as_raw_pid(),
            }),
            umask: it.umask,
            no_new_privs: it.no_new_privs,
            actions: &self.actions,
            spare: self.spare,
            keep_only: it.close_other_fds.then_some(&self.kept),
            directory: it.directory.as_deref(),
            ..Plan::new(program.into(), argv, envp, &SpawnAttr::new())
        }
    }

    /// Adds what the failed step was working on.
    fn explain(&self, error: Error) -> SpawnError {
        let path = match error.step() {
            Step::Exec => Some(&self.settings.program),
            Step::Chdir => self.settings.directory.as_ref(),
            Step::Chroot => self.settings.root.as_ref(),
            _ => None,
        };
        let target = error
            .action()
            .and_then(|index| self.actions.get(index)?.target());
        let path = path.map(|path| Subject::Path(os_str(path).into()));
        SpawnError::from_engine(error).about(path.or(target.map(Subject::ChildFd)))
    }
}
