//! The part of a plan that describes a sandbox, and the caller's share of making one.
//!
//! The program is to be the caller's own child, and yet not process 1 of its pid namespace. So the caller makes a short-lived
//! *relay*. That makes process 1, the *keeper*, joins its namespaces, and clones the child there on the caller's behalf. From
//! then on the child is like any other.

#![allow(unsafe_code)]

use core::ffi::CStr;
use core::sync::atomic::{AtomicI32, Ordering};
use core::{mem, ptr};

use linux_raw_sys::general::{
    CLONE_CHILD_CLEARTID, CLONE_CLEAR_SIGHAND, CLONE_PARENT, CLONE_PARENT_SETTID, CLONE_VFORK,
    CLONE_VM,
};

use super::block::{Block, POOLED_SIZE};
use super::child::relay::{self, Errand};
use super::context::{CloneMode, Setup};
use super::frame::Frame;
use super::{Plan, child};
use crate::error::During;
use crate::sys::clone::NewProcess;
use crate::sys::sandbox::{kill_and_reap, reap};
use crate::{Errno, Error, Pid, Step};

/// The plan's other options give the namespaces and the ids, which are the same inside as on the host.
#[derive(Clone, Copy)]
pub(crate) struct SandboxPlan<'a> {
    /// The first one is the root.
    pub(crate) operations: &'a [Operation],
    /// The strings that the operations refer to, each with its NUL.
    pub(crate) texts: &'a [u8],
    /// A word for each operation, in which the child keeps the descriptor of its mount.
    pub(crate) mounts: &'a [AtomicI32],
    pub(crate) hostname: &'a [u8],
    /// The supplementary groups, if they are to change. That can be done only outside.
    pub(crate) groups: Option<&'a [u32]>,
}

/// Where a string starts among the plan's texts.
#[derive(Clone, Copy)]
pub(crate) struct Text(pub(crate) usize);

#[derive(Clone, Copy)]
pub(crate) struct Operation {
    pub(crate) place: Text,
    pub(crate) content: Content,
}

/// What an operation puts at its place.
#[derive(Clone, Copy)]
pub(crate) enum Content {
    /// The host's tree at `source`, with these flags set on all its mounts.
    Bind {
        source: Text,
        flags: u32,
    },
    /// If it `is_sealed`, it becomes read-only after the last operation.
    Tmpfs {
        size: Text,
        inodes: Text,
        is_sealed: bool,
    },
    Proc,
    Terminals,
    Directory,
    Link {
        target: Text,
    },
}

impl<'a> SandboxPlan<'a> {
    pub(super) fn text(&self, Text(start): Text) -> Result<&'a CStr, Errno> {
        let rest = self.texts.get(start..).unwrap_or_default();
        CStr::from_bytes_until_nul(rest).map_err(|_| Errno::INVAL)
    }
}

/// Has a relay start the child in `frame`.
///
/// # Safety
///
/// As for `clone::clone`, and all signals are blocked.
#[cold]
pub(super) unsafe fn clone_through_relay<'a>(
    frame: &'a Frame,
    plan: &'a Plan<'a>,
    setup: &Setup<'a>,
) -> Result<Pid, Error> {
    let stacks = [
        Block::new(POOLED_SIZE).during(Step::Prepare)?,
        Block::new(POOLED_SIZE).during(Step::Prepare)?,
    ];
    // SAFETY: the caller's promise; the stacks are unused, and a failed attempt makes no process.
    let attempt = |by_clone3| unsafe {
        run_relay(
            frame,
            plan,
            &Setup {
                by_clone3,
                ..*setup
            },
            &stacks,
        )
    };
    // The newer call spares the child a call for each signal. But only the child is to enter a cgroup, so not by that call.
    if plan.attr.cgroup.is_some() || attempt(true).is_err() {
        attempt(false).during(Step::Clone)?;
    }

    let mailbox = frame.mailbox();
    let child = Pid::from_raw(mailbox.child.load(Ordering::Acquire));
    match (mailbox.keeper(), child, mailbox.error()) {
        (Some(_), Some(child), _) => Ok(child),
        (None, None, Some(error)) => Err(error),
        // The relay was killed. The child is seen to leave our memory, but the keeper may still be on its way out.
        _ => {
            if let Some(child) = child {
                kill_and_reap(child);
            }
            mem::forget(stacks);
            Err(Error::new(Step::Sandbox, Errno::CANCELED))
        }
    }
}

/// Returns once the relay has ended. An error means that there was none.
///
/// # Safety
///
/// As [`clone_through_relay`], and the `stacks`, of the relay and the keeper, are unused.
unsafe fn run_relay<'a>(
    frame: &'a Frame,
    plan: &'a Plan<'a>,
    setup: &Setup<'a>,
    stacks: &[Block; 2],
) -> Result<(), Errno> {
    let (mailbox, words) = (frame.mailbox(), frame.words());
    // SAFETY: the caller's promise.
    let context = unsafe { frame.set_context(plan, setup) };
    // If memory is copied, that is for the relay, and the child runs in the relay's copy.
    let (sharing, waiting) = match setup.mode {
        CloneMode::Vfork => (CLONE_VM, CLONE_VFORK),
        CloneMode::Concurrent => (CLONE_VM, CLONE_CHILD_CLEARTID),
        CloneMode::VforkCopy => (0, CLONE_VFORK),
        _ => (0, 0),
    };
    let clearing = if setup.by_clone3 {
        CLONE_CLEAR_SIGHAND
    } else {
        0
    };
    let errand = Errand {
        context,
        keeper_stack: stacks[1].memory(),
        child: NewProcess {
            flags: (CLONE_VM | CLONE_PARENT | CLONE_PARENT_SETTID | waiting).into(),
            exit_signal: 0,
            stack: frame.stack(),
            pidfd: &mailbox.child,
            child_tid: &words.tid,
            cgroup: 0,
            start: (child::entry, ptr::from_ref(context).cast()),
        },
    };
    let relay = NewProcess {
        flags: u64::from(sharing | CLONE_VFORK) | clearing,
        // Without one, the caller's `wait` never meets the relay. The child inherits that, until exec.
        exit_signal: 0,
        stack: stacks[0].memory(),
        start: (relay::entry, (&raw const errand).cast()),
        ..errand.child
    };
    // SAFETY: the stack is unused, and we sleep until the relay has ended.
    let relay = unsafe {
        match setup.by_clone3 {
            true => relay.clone3(),
            false => relay.legacy_clone(),
        }
    }?;
    reap(relay);
    Ok(())
}
