//! Everything that the child is to do, borrowed from a front.

use core::ffi::CStr;

use crate::confine::{Confinement, Confiner};
use crate::sys::clone::NewProcess;
use crate::sys::files::OwnTable;
use crate::sys::strings::StringArray;
use crate::{
    Errno, Error, FileAction, Pid, Program, RawFd, Resource, SchedPolicy, SpawnAttr, Step,
};

/// One spawn.
#[derive(Clone, Copy)]
pub(crate) struct Plan<'a> {
    pub(crate) program: Program<'a>,
    pub(crate) argv: StringArray<'a>,
    pub(crate) envp: StringArray<'a>,
    pub(crate) attr: SpawnAttr<'a>,
    /// It must be that of `attr`.
    pub(crate) confiner: Confiner,
    pub(crate) actions: &'a [FileAction<'a>],
    /// If set, the descriptors that outlive the actions, in rising order.
    pub(crate) keep_only: Option<&'a [RawFd]>,
    /// Whether the others may stay open until exec, which closes thousands of them a tenth faster.
    pub(crate) may_close_at_exec: bool,
    /// Entered after the descriptors are closed, so that its path cannot lead through them.
    pub(crate) directory: Option<&'a CStr>,
    pub(crate) pre_exec: Option<PreExec<'a>>,
    pub(crate) pidfd: PidfdNeed,
    pub(crate) enclosure: Option<&'a dyn Enclosure>,
}

/// Code of the user's.
#[derive(Clone, Copy)]
pub(crate) struct PreExec<'a> {
    /// Fails with a raw errno.
    pub(crate) run: &'a dyn Fn() -> Result<(), i32>,
    /// Whether it may do all that is allowed after libc's `fork`, which must then make the child.
    pub(crate) needs_fork: bool,
}

/// Code of a higher layer's, which makes the child somewhere else than the caller could.
#[allow(unsafe_code)]
pub(crate) trait Enclosure {
    /// Has `child` cloned as the caller's own. Under `CLONE_PIDFD` it may give no pidfd. An error of `Step::Clone` is taken as the kernel's own would be.
    ///
    /// # Safety
    ///
    /// It is sound to make that clone, and all signals are blocked.
    unsafe fn clone_inside(
        &self,
        child: &NewProcess<'_>,
        confinement: &Confinement,
    ) -> Result<Pid, Error>;

    /// Runs in the child while that still has its privilege, under the rules in `child`.
    fn set_up(
        &self,
        attr: &SpawnAttr<'_>,
        confinement: &Confinement,
        table: &OwnTable,
    ) -> Result<(), Error>;

    /// Runs in the child after the file actions.
    fn seal(&self, plan: &Plan<'_>) -> Result<(), Error>;
}

/// How much the front wants a pidfd.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum PidfdNeed {
    #[default]
    None,
    IfPossible,
    Required,
}

impl<'a> Plan<'a> {
    /// It has no arguments and no variables yet.
    #[inline(always)]
    pub(crate) fn new(
        program: Program<'a>,
        actions: &'a [FileAction<'a>],
        attr: &SpawnAttr<'a>,
    ) -> Self {
        Self {
            program,
            argv: StringArray::EMPTY,
            envp: StringArray::EMPTY,
            attr: *attr,
            confiner: Confiner::of(attr),
            actions,
            keep_only: None,
            may_close_at_exec: false,
            directory: None,
            pre_exec: None,
            pidfd: PidfdNeed::None,
            enclosure: None,
        }
    }

    pub(crate) fn needing_pidfd(self) -> Self {
        let pidfd = PidfdNeed::Required;
        Self { pidfd, ..self }
    }

    /// Refuses what can be seen to be wrong, with the errno that the child would have met.
    pub(super) fn check(&self) -> Result<(), Error> {
        let attr = &self.attr;
        if attr.mistake().is_some() {
            return Err(Error::new(Step::Prepare, Errno::INVAL));
        }
        match attr.process_group {
            Some(..0) => return Err(Error::new(Step::ProcessGroup, Errno::INVAL)),
            Some(_) if attr.starts_session() => {
                return Err(Error::new(Step::ProcessGroup, Errno::PERM));
            }
            _ => {}
        }
        if let Some((policy, priority)) = attr.scheduling() {
            let priorities = match policy {
                Some(SchedPolicy::Fifo | SchedPolicy::RoundRobin) => 1..=99,
                Some(SchedPolicy::Other | SchedPolicy::Batch | SchedPolicy::Idle) => 0..=0,
                None => 0..=99,
            };
            if !priorities.contains(&priority) {
                return Err(Error::new(Step::Scheduler, Errno::INVAL));
            }
        }
        for (index, action) in self.actions.iter().enumerate() {
            let is_negative = |fd| matches!(fd, Some(..0));
            if is_negative(action.source())
                || is_negative(action.target())
                || self.breaks_limit(index)
            {
                return Err(Error::new(action.step(), Errno::BADF).in_action(index));
            }
        }
        Ok(())
    }

    /// Whether an action leaves a new descriptor open at or above the limit that comes after it.
    fn breaks_limit(&self, index: usize) -> bool {
        let limit = self.attr.limit_on(Resource::Nofile);
        let (Some(limit), Some([action, later @ ..])) = (limit, self.actions.get(index..)) else {
            return false;
        };
        let fd = match *action {
            FileAction::Open { fd, .. } => fd,
            FileAction::Dup2 { from, to } if from != to => to,
            _ => return false,
        };
        let closes_it = |action: &FileAction<'_>| match *action {
            FileAction::Close(closed) => closed == fd,
            FileAction::CloseFrom(first) => first <= fd,
            _ => false,
        };
        fd as u64 >= limit.soft && !later.iter().rev().any(closes_it)
    }

    pub(super) fn needs_fork(&self) -> bool {
        self.pre_exec.is_some_and(|closure| closure.needs_fork)
    }

    pub(super) fn has_vfork_closure(&self) -> bool {
        self.pre_exec.is_some_and(|closure| !closure.needs_fork)
    }

    /// Whether the child cannot count on the pipe: a filter may forbid the write, and a closure may
    /// close the descriptor. Either may also make it crash.
    pub(super) fn reports_in_memory(&self) -> bool {
        self.attr.seccomp.is_some() || self.has_vfork_closure()
    }

    /// Whether a closure may use the descriptors that `keep_only` leaves out.
    pub(super) fn lends_other_descriptors(&self) -> bool {
        self.pre_exec.is_some() && self.keep_only.is_some()
    }

    /// Until exec, a path can lead through those descriptors by way of `/proc/self/fd`. So they stay only
    /// for a child that could reach their files anyway.
    pub(super) fn closes_at_exec(&self) -> bool {
        let attr = &self.attr;
        let has_other_ids = attr.uid.is_some() || attr.gid.is_some() || attr.groups.is_some();
        let has_other_view = attr.chroot.is_some() || attr.joins_namespaces();
        self.may_close_at_exec && self.directory.is_none() && !has_other_ids && !has_other_view
    }
}
