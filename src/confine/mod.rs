//! The options that protect: cgroups, namespaces, ids, capabilities, restrictions and the death signal. And who may trace whom.
//!
//! The parent calls [`Confiner::prepare_child`]. The child calls [`Confinement::enter`] and [`Confinement::restrict`], which keep
//! to the rules in `engine::child`.

mod capabilities;
mod cgroup;
mod check;
mod credentials;
mod death_signal;
mod dumpable;
mod namespaces;
mod pid_namespace;

use rustix::fd::AsRawFd;
use rustix::process::{getegid, geteuid, getpid, getppid};

pub(crate) use self::cgroup::check_cgroup;
pub(crate) use self::check::check_credentials;
pub(crate) use self::credentials::take_ids;
use self::dumpable::Precaution;
pub(crate) use self::dumpable::{NotDumpable, may_be_dumpable};
pub(crate) use self::namespaces::map_ids;
pub(crate) use self::pid_namespace::PidNamespace;
use crate::error::During;
use crate::sys::files::OwnTable;
use crate::sys::{confinement, process};
use crate::{Errno, Error, Namespaces, OwnedFd, Pid, RawFd, SpawnAttr, Step};

/// What the parent has worked out for one child. The default confines nothing.
#[derive(Clone, Copy, Default)]
pub(crate) struct Confinement {
    /// Whether the child must not run in the caller's memory.
    pub(crate) needs_copy: bool,
    /// Whether processes that cannot see the caller could trace the child from its first instant.
    pub(crate) is_among_strangers: bool,
    /// The new namespaces that the clone makes. The child makes the others itself.
    pub(crate) cloned: Namespaces,
    /// Whether `CLONE_INTO_CGROUP` places the child.
    pub(crate) is_in_cgroup: bool,
    /// For a child that cannot see its parent's id, and is to get a death signal.
    pub(crate) parent_pidfd: Option<RawFd>,
    /// The parent's id. Any other means that it has died.
    parent: i32,
    /// The kinds that the namespaces to be joined may have.
    joined: Namespaces,
    /// The caller's effective user and group ids, if they are to be mapped.
    outer_ids: (u32, u32),
    /// Whether the child can write its id maps even when it is not dumpable.
    owns_proc: bool,
    /// Whether the child must make its memory not dumpable, as its credentials change.
    clears_dumpable: bool,
    is_the_caller: bool,
    steps: Option<&'static [ChildStep; 2]>,
}

/// The child's descriptors, as far as these steps need them.
pub(crate) trait ChildFds {
    fn table(&self) -> &OwnTable;

    /// Where the descriptor that the caller knows as `number` really is.
    fn source(&self, number: RawFd) -> Result<RawFd, Errno>;

    /// Keeps that descriptor from the file actions.
    fn close(&mut self, number: RawFd) -> Result<(), Errno>;
}

/// The way from a plan to this module's code. It is a pointer, so that a program which sets none of the options links none of that.
#[derive(Clone, Copy)]
pub(crate) struct Confiner(Option<Prepare>);

type Prepare = fn(&SpawnAttr<'_>, PidNamespace) -> Result<(Confinement, Option<OwnedFd>), Error>;
type ChildStep = fn(&Confinement, &SpawnAttr<'_>, &mut dyn ChildFds) -> Result<(), Error>;

#[cfg_attr(rawspawn_export_child, unsafe(export_name = "rawspawn_confine"))]
#[allow(unsafe_code, reason = "for the attribute above")]
static CHILD_STEPS: [ChildStep; 2] = [enter, restrict];

impl Confiner {
    /// The optimiser has to see this together with the caller's options.
    #[inline(always)]
    pub(crate) fn of(attr: &SpawnAttr<'_>) -> Self {
        Self(attr.confines().then_some(prepare))
    }

    /// The result has a descriptor that must stay open until the clone.
    pub(crate) fn prepare_child(
        self,
        attr: &SpawnAttr<'_>,
    ) -> Result<(Confinement, Option<OwnedFd>), Error> {
        let protects = self.0.is_some() || attr.chroot.is_some();
        let namespace = if attr.is_like_libc {
            PidNamespace::Unknown
        } else if !protects {
            PidNamespace::if_it_may_expose()
        } else if attr.parent_death_signal.is_some() || may_be_dumpable() {
            PidNamespace::for_children()
        } else {
            PidNamespace::Unknown
        };
        let (mut confinement, parent_pidfd) = match self.0 {
            Some(prepare) => prepare(attr, namespace)?,
            None => Default::default(),
        };
        confinement.is_among_strangers = namespace.has_strangers() && may_be_dumpable();
        // Nothing stops a process with `CAP_SYS_PTRACE`, but in somebody else's namespace it should at least not write.
        // In our own, `modes` still copies for all but a closure.
        confinement.needs_copy |=
            confinement.is_among_strangers && namespace != PidNamespace::OfOurChild;
        Ok((confinement, parent_pidfd))
    }
}

fn prepare(
    attr: &SpawnAttr<'_>,
    namespace: PidNamespace,
) -> Result<(Confinement, Option<OwnedFd>), Error> {
    let mut confinement = Confinement::new(attr)?;
    let precaution = Precaution::for_child(attr, confinement.joined);
    confinement.clears_dumpable = precaution != Precaution::None;
    confinement.needs_copy =
        precaution == Precaution::CopyMemory || confinement.joined.contains(namespaces::TIME);
    confinement.owns_proc = attr.map_ids.is_some() && namespaces::owns_proc();
    let mut parent_pidfd = None;
    if attr.parent_death_signal.is_some() {
        parent_pidfd = death_signal::open_pidfd(attr, namespace).during(Step::ParentDeathSignal)?;
        confinement.parent_pidfd = parent_pidfd.as_ref().map(AsRawFd::as_raw_fd);
        confinement.parent = getpid().as_raw_pid();
    }
    Ok((confinement, parent_pidfd))
}

/// For a caller that is to take the child's steps itself.
pub(crate) fn prepare_caller(attr: &SpawnAttr<'_>) -> Result<Confinement, Error> {
    let mut confinement = Confinement::new(attr)?;
    if let Some(directory) = attr.cgroup {
        check_cgroup(directory).during(Step::Cgroup)?;
    }
    confinement.share_out_namespaces(attr, false, false)?;
    (confinement.parent, confinement.is_the_caller) = (Pid::as_raw(getppid()), true);
    Ok(confinement)
}

impl Confinement {
    fn new(attr: &SpawnAttr<'_>) -> Result<Self, Error> {
        check_credentials(attr).map_err(|(error, _)| error)?;
        let outer_ids = |_| (geteuid().as_raw(), getegid().as_raw());
        Ok(Self {
            joined: namespaces::joined(attr).during(Step::JoinNamespace)?,
            outer_ids: attr.map_ids.map(outer_ids).unwrap_or_default(),
            steps: Some(&CHILD_STEPS),
            ..Self::default()
        })
    }

    /// Decides which of the new namespaces the clone makes.
    pub(crate) fn share_out_namespaces(
        &mut self,
        attr: &SpawnAttr<'_>,
        clone_takes_flags: bool,
        shares_memory: bool,
    ) -> Result<(), Error> {
        // Nothing but the clone can make the child process 1.
        let must_clone = attr.creates(Namespaces::PID);
        if must_clone && !clone_takes_flags {
            return Err(Error::new(Step::Namespaces, Errno::INVAL));
        }
        // A copy of memory is made not dumpable first. Joins come first too, as they may take a privilege that a new
        // user namespace would end.
        if must_clone || shares_memory && !attr.joins_namespaces() {
            // A cgroup namespace has its root where the child is, and the child may have yet to move.
            self.cloned = attr.namespaces.unwrap_or_default() - Namespaces::CGROUP;
        }
        Ok(())
    }

    /// Names the right step for a failed clone that was to make namespaces, or to enter a cgroup.
    pub(crate) fn blame(&self, error: Error, shares_memory: bool) -> Error {
        let makes_namespaces = !self.cloned.is_empty();
        let step = match error.errno() {
            _ if error.step() != Step::Clone => return error,
            Errno::AGAIN | Errno::NOMEM | Errno::MFILE | Errno::NFILE => return error,
            Errno::NOSPC | Errno::USERS if makes_namespaces => Step::Namespaces,
            _ if self.is_in_cgroup => Step::Cgroup,
            // Otherwise it may be the sharing that is refused, and a copy is tried next.
            Errno::PERM | Errno::INVAL if makes_namespaces && !shares_memory => Step::Namespaces,
            _ => return error,
        };
        Error::new(step, error.errno())
    }

    /// Moves the child into its cgroup and its namespaces.
    pub(crate) fn enter(&self, attr: &SpawnAttr<'_>, fds: &mut dyn ChildFds) -> Result<(), Error> {
        self.steps
            .map_or(Ok(()), |[enter, _]| enter(self, attr, fds))
    }

    /// Gives the child its ids, its capabilities, its death signal and its Landlock rules.
    pub(crate) fn restrict(
        &self,
        attr: &SpawnAttr<'_>,
        fds: &mut dyn ChildFds,
    ) -> Result<(), Error> {
        self.steps
            .map_or(Ok(()), |[_, restrict]| restrict(self, attr, fds))
    }

    /// Makes the child's memory not dumpable, if the parent has asked for that.
    pub(crate) fn clear_dumpable(&self) -> Result<(), Errno> {
        if self.clears_dumpable {
            process::set_dumpable(false)?;
        }
        Ok(())
    }
}

fn enter(setup: &Confinement, attr: &SpawnAttr<'_>, fds: &mut dyn ChildFds) -> Result<(), Error> {
    if let (Some(directory), false) = (attr.cgroup, setup.is_in_cgroup) {
        let directory = fds.source(directory.as_raw_fd()).during(Step::Cgroup)?;
        cgroup::enter(directory, !setup.is_the_caller, fds.table())?;
    }
    if attr.namespaces.is_some() || attr.joins_namespaces() {
        namespaces::enter(attr, setup, fds)?;
    }
    Ok(())
}

fn restrict(
    setup: &Confinement,
    attr: &SpawnAttr<'_>,
    fds: &mut dyn ChildFds,
) -> Result<(), Error> {
    credentials::change(attr, setup)?;
    // An id change clears this signal.
    if let Some(signal) = attr.parent_death_signal {
        death_signal::arm(signal, setup, fds).during(Step::ParentDeathSignal)?;
    }
    if attr.forgoes_new_privileges() {
        process::set_no_new_privs().during(Step::NoNewPrivs)?;
    }
    if let Some(ruleset) = attr.landlock {
        let ruleset = fds.source(ruleset.as_raw_fd()).during(Step::Landlock)?;
        confinement::enforce_ruleset(ruleset).during(Step::Landlock)?;
    }
    Ok(())
}
