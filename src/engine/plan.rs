//! Everything that the child is to do, resolved and borrowed.

use core::ffi::{CStr, c_ulong};

use rustix::fd::AsRawFd;
use rustix::process::{getgid, getuid};

use super::StringArray;
use crate::sys::process::NewId;
use crate::{
    Errno, Error, FileAction, Pid, Program, RawFd, Resource, SchedPolicy, Signal, SignalSet,
    SpawnAttr, Step,
};

/// One spawn. The fields stand in the order in which the child applies them.
#[derive(Clone, Copy)]
pub(crate) struct Plan<'a> {
    pub(crate) pidfd: PidfdNeed,
    pub(crate) cgroup: Option<RawFd>,
    pub(crate) default_signals: SignalSet,
    pub(crate) ignored_signals: SignalSet,
    pub(crate) signal_mask: Option<SignalSet>,
    pub(crate) setsid: bool,
    pub(crate) process_group: Option<i32>,
    pub(crate) controlling_terminal: Option<RawFd>,
    pub(crate) limits: &'a [Limit],
    pub(crate) policy: Option<SchedPolicy>,
    pub(crate) priority: Option<i32>,
    pub(crate) nice: Option<i32>,
    pub(crate) affinity: Option<&'a [c_ulong]>,
    pub(crate) root: Option<&'a CStr>,
    pub(crate) ids: Ids<'a>,
    pub(crate) parent_death: Option<ParentDeath>,
    pub(crate) umask: Option<u32>,
    pub(crate) no_new_privs: bool,
    pub(crate) actions: &'a [FileAction<'a>],
    /// A number that the actions use in passing, and that exec is to close.
    pub(crate) spare: Option<RawFd>,
    /// If set, the descriptors that outlive the actions, in rising order.
    pub(crate) keep_only: Option<&'a [RawFd]>,
    pub(crate) directory: Option<&'a CStr>,
    pub(crate) pre_exec: Option<PreExec<'a>>,
    pub(crate) target: Target<'a>,
    pub(crate) argv: StringArray<'a>,
    pub(crate) envp: StringArray<'a>,
}

/// How much the front wants a pidfd.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum PidfdNeed {
    None,
    IfPossible,
    Required,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Limit {
    pub(crate) resource: Resource,
    pub(crate) soft: u64,
    pub(crate) hard: u64,
}

impl Limit {
    /// Whether no descriptor could be given the number `fd` under this limit.
    pub(super) fn excludes(self, fd: RawFd) -> bool {
        self.resource == Resource::Nofile && self.soft <= fd as u64
    }

    /// This limit, raised just enough not to exclude `fd`.
    pub(super) fn admitting(mut self, fd: RawFd) -> Self {
        if self.excludes(fd) {
            self.soft = (fd as u64).saturating_add(1);
            self.hard = self.hard.max(self.soft);
        }
        self
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Ids<'a> {
    pub(crate) groups: Groups<'a>,
    pub(crate) gid: Option<NewId>,
    pub(crate) uid: Option<NewId>,
}

/// The supplementary groups.
#[derive(Clone, Copy, Default)]
pub(crate) enum Groups<'a> {
    #[default]
    Keep,
    DropIfPermitted,
    Set(&'a [u32]),
}

#[derive(Clone, Copy)]
pub(crate) struct ParentDeath {
    pub(crate) signal: Signal,
    /// Any other parent means that this one has died.
    pub(crate) parent: i32,
}

/// Code of the user's that runs in the child. It may use libc, so libc must make the child.
#[derive(Clone, Copy)]
pub(crate) struct PreExec<'a> {
    /// Returns `None` in the child.
    pub(crate) fork: unsafe fn() -> Result<Option<Pid>, Errno>,
    /// Fails with a raw errno.
    pub(crate) run: &'a dyn Fn() -> Result<(), i32>,
}

/// The file to execute.
#[derive(Clone, Copy)]
pub(crate) enum Target<'a> {
    Path(&'a CStr),
    Search {
        name: &'a [u8],
        directories: &'a [u8],
    },
    /// A descriptor that no action names as its source.
    Open(RawFd),
}

impl<'a> From<Program<'a>> for Target<'a> {
    fn from(program: Program<'a>) -> Self {
        const DEFAULT_PATH: &CStr = c"/bin:/usr/bin";
        match program {
            Program::Path(path) => Self::Path(path),
            // An empty name is a path too, so that it is `ENOENT` and not each directory in turn.
            Program::Search { file, .. } if file.is_empty() || file.to_bytes().contains(&b'/') => {
                Self::Path(file)
            }
            Program::Search { file, search_path } => Self::Search {
                name: file.to_bytes(),
                directories: search_path.unwrap_or(DEFAULT_PATH).to_bytes(),
            },
        }
    }
}

impl Target<'_> {
    pub(super) fn descriptor(self) -> Option<RawFd> {
        match self {
            Self::Open(fd) => Some(fd),
            _ => None,
        }
    }
}

impl<'a> Plan<'a> {
    pub(crate) fn new(
        target: Target<'a>,
        argv: StringArray<'a>,
        envp: StringArray<'a>,
        attr: &SpawnAttr<'a>,
    ) -> Self {
        let effective = |id| NewId {
            id,
            effective_only: true,
        };
        Self {
            pidfd: PidfdNeed::None,
            cgroup: attr.cgroup.map(|directory| directory.as_raw_fd()),
            default_signals: attr.default_signals.unwrap_or_default(),
            ignored_signals: SignalSet::empty(),
            signal_mask: attr.signal_mask,
            setsid: attr.setsid,
            process_group: attr.process_group,
            controlling_terminal: None,
            limits: &[],
            policy: attr.policy,
            priority: attr.priority,
            nice: None,
            affinity: None,
            root: None,
            ids: Ids {
                groups: Groups::Keep,
                gid: attr.reset_ids.then(|| effective(getgid().as_raw())),
                uid: attr.reset_ids.then(|| effective(getuid().as_raw())),
            },
            parent_death: None,
            umask: None,
            no_new_privs: false,
            actions: &[],
            spare: None,
            keep_only: None,
            directory: None,
            pre_exec: None,
            target,
            argv,
            envp,
        }
    }

    /// Refuses what can be seen to be wrong, with the errno that the child would have met.
    pub(super) fn check(&self) -> Result<(), Error> {
        match self.process_group {
            Some(..0) => return Err(Error::new(Step::ProcessGroup, Errno::INVAL)),
            Some(_) if self.setsid => return Err(Error::new(Step::ProcessGroup, Errno::PERM)),
            _ => {}
        }
        let priorities = match self.policy {
            Some(SchedPolicy::Fifo | SchedPolicy::RoundRobin) => 1..=99,
            Some(SchedPolicy::Other | SchedPolicy::Batch | SchedPolicy::Idle) => 0..=0,
            None => 0..=99,
        };
        if self.priority.is_some_and(|it| !priorities.contains(&it)) {
            return Err(Error::new(Step::Scheduler, Errno::INVAL));
        }
        for (index, action) in self.actions.iter().enumerate() {
            let is_negative = |fd| matches!(fd, Some(..0));
            if is_negative(action.source())
                || is_negative(action.target())
                || self.evades_limit(action)
            {
                return Err(Error::new(action.step(), Errno::BADF).in_action(index));
            }
        }
        Ok(())
    }

    /// Whether `action` would succeed only because the limit waits for the spare.
    fn evades_limit(&self, action: &FileAction<'_>) -> bool {
        let (Some(spare), &FileAction::Dup2 { from, to }) = (self.spare, action) else {
            return false;
        };
        to != spare && to != from && self.limits.iter().any(|limit| limit.excludes(to))
    }
}
