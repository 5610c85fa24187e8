//! What the child is told: the plan, and the circumstances of its clone.

use core::sync::atomic::{AtomicI32, AtomicU32};

use super::report::Mailbox;
use super::short_table::ShortTable;
use super::{Plan, Reserve};
use crate::{Namespaces, RawFd, SignalSet};

/// The argument of the child's entry point.
pub(super) struct Context<'a> {
    pub(super) plan: &'a Plan<'a>,
    pub(super) setup: Setup<'a>,
    pub(super) mailbox: &'a Mailbox,
    pub(super) words: &'a CloneWords,
}

/// How a process is made.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum CloneMode {
    /// In the caller's memory, while the calling thread sleeps.
    #[default]
    Vfork,
    /// In the caller's memory, while the calling thread runs on.
    Concurrent,
    /// In a copy of the caller's memory.
    Copy,
    /// The same, while the calling thread sleeps.
    VforkCopy,
    /// In a copy that is made by libc's `fork`, which sets libc's own state right.
    LibcFork,
    /// Not at all: the caller itself runs the steps.
    InPlace,
}

impl CloneMode {
    pub(super) fn shares_memory(self) -> bool {
        matches!(self, Self::Vfork | Self::Concurrent)
    }

    pub(super) fn copies_memory(self) -> bool {
        !self.shares_memory() && self != Self::InPlace
    }
}

/// What the steps need to know beside the plan.
#[derive(Clone, Copy, Default)]
pub(super) struct Setup<'a> {
    pub(super) mode: CloneMode,
    pub(super) caller_mask: SignalSet,
    /// Whether the signals that are libc's own are known not to be ignored.
    pub(super) heeds_libc_signals: bool,
    /// The parent's process id, if there is a parent-death signal. Any other means that it has died.
    pub(super) parent: i32,
    /// A pidfd of the parent, for a child in another pid namespace, which cannot see that id.
    pub(super) parent_pidfd: Option<RawFd>,
    /// Those that the clone makes.
    pub(super) namespaces: Namespaces,
    /// The kinds that the namespaces to be joined may have.
    pub(super) joined: Namespaces,
    /// The caller's effective user and group ids, if they are to be mapped.
    pub(super) outer_ids: (u32, u32),
    /// Whether the child can write its id maps even after it has cleared the dumpable mark.
    pub(super) maps_ids_hidden: bool,
    /// Whether `clone3` has reset the handlers and placed the child in its cgroup.
    pub(super) by_clone3: bool,
    /// Whether the child must clear its memory's dumpable mark, as its credentials change.
    pub(super) clears_dumpable: bool,
    /// Whether that mark is clear from the child's first instant.
    pub(super) is_born_hidden: bool,
    pub(super) pipe_writer: Option<RawFd>,
    /// The child has no use for this or for the reserve, and its actions must not see them.
    pub(super) pipe_reader: Option<RawFd>,
    pub(super) reserve: Option<&'a Reserve>,
    /// If set, the descriptor table is still the caller's.
    pub(super) short_table: Option<ShortTable>,
}

/// The words that the kernel writes for a clone.
pub(super) struct CloneWords {
    /// The pidfd, or -1.
    pub(super) pidfd: AtomicI32,
    /// Under `CLONE_CHILD_CLEARTID` this is zeroed once the child has left the caller's memory.
    /// Before that, the child uses it to say that it has left the caller's descriptor table.
    pub(super) tid: AtomicU32,
}

impl CloneWords {
    pub(super) const JUST_CLONED: u32 = 1;
    pub(super) const HAS_OWN_TABLE: u32 = 2;

    pub(super) fn new() -> Self {
        Self {
            pidfd: AtomicI32::new(-1),
            tid: AtomicU32::new(Self::JUST_CLONED),
        }
    }
}
