//! The caller's share of one spawn in a sandbox.

#![allow(unsafe_code)]

use core::mem;
use core::sync::atomic::{AtomicBool, AtomicI32, Ordering};
use std::os::unix::ffi::OsStrExt;
use std::sync::{Arc, Mutex};

use linux_raw_sys::general::{
    CLONE_CHILD_CLEARTID, CLONE_CLEAR_SIGHAND, CLONE_FILES, CLONE_INTO_CGROUP, CLONE_PARENT,
    CLONE_PIDFD, CLONE_VFORK, CLONE_VM,
};
use rustix::fd::{AsRawFd, FromRawFd};
use rustix::process::{PidfdFlags, getpid, pidfd_open};

use super::admission::{self, Identity};
use super::child::init::InitFds;
use super::child::setup::{self, SetupArgs, SetupReport};
use super::child::{self, Blueprint};
use super::{Layout, Refusal, Sandbox};
use crate::confine::{Confinement, Confiner};
use crate::engine::{Enclosure, Plan, SharedStatus};
use crate::error::During;
use crate::sys::block::{Block, POOLED_SIZE};
use crate::sys::clone::NewProcess;
use crate::sys::files::OwnTable;
use crate::sys::{sandbox, wait};
use crate::{CapabilitySet, Errno, Error, Namespaces, OwnedFd, Pid, SpawnAttr, Step};

pub(crate) struct Launch {
    pub(crate) layout: Arc<Layout>,
    identity: Identity,
    guards_host_files: AtomicBool,
    init: Mutex<Option<[OwnedFd; 2]>>,
}

impl Launch {
    pub(crate) fn new(
        sandbox: &Arc<Sandbox>,
        attr: &SpawnAttr<'_>,
        needs_fork: bool,
    ) -> Result<Self, Refusal> {
        let identity = admission::admit(attr, needs_fork)?;
        let ids = (identity.uid, identity.gid);
        Ok(Self {
            identity,
            layout: Arc::new(Layout::new(sandbox, ids, attr.controlling_terminal)?),
            guards_host_files: AtomicBool::new(false),
            init: Mutex::default(),
        })
    }

    /// Adds the sandbox to `plan`, with the options that it implies.
    pub(crate) fn apply_to<'a>(&'a self, plan: &mut Plan<'a>) {
        let mut namespaces = Namespaces::all();
        namespaces.set(Namespaces::NET, !self.layout.sandbox.shares_network);
        let attr = plan.attr.namespaces(namespaces).setsid();
        let attr = attr.uid(self.identity.uid).gid(self.identity.gid);
        plan.attr = attr.capabilities(CapabilitySet::empty()).no_new_privs();
        // The session brings a group, and the setup process sets the supplementary groups.
        (plan.attr.process_group, plan.attr.groups) = (None, None);
        plan.confiner = Confiner::of(&plan.attr);
        plan.enclosure = Some(self);
    }

    /// A pidfd of process 1, and our end of its socket, once a spawn has been tried.
    pub(crate) fn take_init(&self) -> Option<[OwnedFd; 2]> {
        self.init.lock().ok()?.take()
    }

    fn blueprint(&self) -> Blueprint<'_> {
        Blueprint {
            operations: &self.layout.operations,
            texts: &self.layout.texts,
            hostname: self.layout.sandbox.hostname.as_bytes(),
            shows_terminals: self.layout.shows_terminals,
            guards_host_files: &self.guards_host_files,
        }
    }
}

impl Enclosure for Launch {
    unsafe fn clone_inside(
        &self,
        child: &NewProcess<'_>,
        confinement: &Confinement,
    ) -> Result<Pid, Error> {
        // Only the child is to enter the cgroup. On this answer the engine has it do that by hand.
        if child.flags & CLONE_INTO_CGROUP != 0 {
            return Err(Error::new(Step::Clone, Errno::INVAL));
        }
        let caller = pidfd_open(getpid(), PidfdFlags::empty()).during(Step::Sandbox)?;
        let [socket, inits_socket] = sandbox::socket_pair().during(Step::Sandbox)?;
        let setup_stack = Block::new(POOLED_SIZE).during(Step::Prepare)?;
        let init_stack = Block::new(POOLED_SIZE).during(Step::Prepare)?;
        let page = Block::shared_page().during(Step::Prepare)?;
        let report = page.memory().cast::<SetupReport>();
        // SAFETY: the page is ours, and the report is atomics throughout.
        let report = unsafe {
            report.write(blank_report());
            report.as_ref()
        };

        // If memory is copied, that is for the setup process, and the child runs in its copy.
        let passed_on = u64::from(CLONE_VFORK | CLONE_CHILD_CLEARTID | CLONE_PIDFD);
        let args = SetupArgs {
            confinement,
            ids: (self.identity.uid, self.identity.gid),
            groups: self.identity.groups.as_deref(),
            socket: socket.as_raw_fd(),
            init_fds: InitFds {
                caller: caller.as_raw_fd(),
                socket: inits_socket.as_raw_fd(),
            },
            init_stack: init_stack.memory(),
            child: NewProcess {
                flags: u64::from(CLONE_VM | CLONE_PARENT) | child.flags & passed_on,
                exit_signal: 0,
                pidfd: &report.child_pidfd,
                parent_tid: Some(&report.child),
                ..*child
            },
            report,
        };
        let setup_process = NewProcess {
            flags: child.flags & (u64::from(CLONE_VM) | CLONE_CLEAR_SIGHAND)
                | u64::from(CLONE_VFORK | CLONE_FILES),
            // Without one, the caller's `wait` never meets it. The child inherits that, until exec.
            exit_signal: 0,
            stack: setup_stack.memory(),
            start: (setup::entry, (&raw const args).cast()),
            ..*child
        };
        // SAFETY: the stacks are unused, we sleep until it has ended, and our caller answers for the child.
        let setup_process = unsafe { setup_process.clone() }.during(Step::Clone)?;
        let _ = wait::reap_any_kind(setup_process);

        let adopt = |word: &AtomicI32| match word.load(Ordering::Acquire) {
            ..0 => None,
            // SAFETY: the setup process has opened it in our table, and has left it to us.
            number => Some(unsafe { OwnedFd::from_raw_fd(number) }),
        };
        drop(report.id_maps.each_ref().map(adopt));
        if let Ok(mut init) = self.init.lock() {
            *init = adopt(&report.init_pidfd).map(|pidfd| [pidfd, socket]);
        }
        let pid = Pid::from_raw(report.child.load(Ordering::Acquire));
        match (pid, report.status.error()) {
            (Some(pid), _) if report.is_done.load(Ordering::Acquire) != 0 => {
                let pidfd = report.child_pidfd.load(Ordering::Relaxed);
                child.pidfd.store(pidfd, Ordering::Relaxed);
                return Ok(pid);
            }
            (None, Some(error)) => return Err(error),
            (None, None) => {}
            (Some(pid), _) => {
                drop(adopt(&report.child_pidfd));
                sandbox::kill_and_reap(pid);
            }
        }
        // The setup process was killed. The child is seen to leave our memory, but the init may still be on its way out.
        mem::forget((setup_stack, init_stack));
        Err(Error::new(Step::Sandbox, Errno::CANCELED))
    }

    fn set_up(
        &self,
        attr: &SpawnAttr<'_>,
        confinement: &Confinement,
        table: &OwnTable,
    ) -> Result<(), Error> {
        child::set_up(&self.blueprint(), attr, confinement, table)
    }

    fn seal(&self, plan: &Plan<'_>) -> Result<(), Error> {
        let kept = plan.keep_only.ok_or(Errno::INVAL).during(Step::Sandbox)?;
        child::seal(&self.blueprint(), &plan.attr, kept).during(Step::Sandbox)
    }
}

fn blank_report() -> SetupReport {
    let no_fd = || AtomicI32::new(-1);
    SetupReport {
        status: SharedStatus::new(),
        init_pidfd: no_fd(),
        id_maps: [no_fd(), no_fd(), no_fd()],
        child: AtomicI32::new(0),
        child_pidfd: no_fd(),
        is_done: AtomicI32::new(0),
    }
}
