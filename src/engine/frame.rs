//! The memory that a child runs in: its stack, and above that what it is told and what it tells.

#![allow(unsafe_code)]

use core::mem::MaybeUninit;
use core::ptr::NonNull;

use super::modes::{ClosingPoint, Mode, PartialFdTable, PipeNeed, Reserve, Return};
use super::{PidfdNeed, Plan, SharedStatus};
use crate::confine::Confinement;
use crate::sys::block::{Block, POOLED_SIZE};
use crate::{Errno, RawFd, SignalSet};

/// The argument of the child's entry point.
pub(super) struct Context<'a> {
    pub(super) plan: Plan<'a>,
    pub(super) setup: Setup<'a>,
    pub(super) status: &'a SharedStatus,
}

/// How one child is made. `modes::choose` fills in the first half, and the parent's steps the second.
#[derive(Clone, Copy, Default)]
pub(super) struct Setup<'a> {
    pub(super) mode: Mode,
    pub(super) when: Return,
    pub(super) pidfd: PidfdNeed,
    pub(super) pipe_need: PipeNeed,
    pub(super) confinement: Confinement,
    /// Whether signals 32 and 33, which are libc's own, are known not to be ignored.
    pub(super) heeds_libc_signals: bool,
    pub(super) reserve: Option<&'a Reserve>,
    /// Set if the child is to have a partial table.
    pub(super) closing_point: Option<ClosingPoint<'a>>,

    pub(super) caller_mask: SignalSet,
    /// The reading and the writing end.
    pub(super) pipe: Option<(RawFd, RawFd)>,
    /// If set, the child starts with the caller's own descriptor table.
    pub(super) partial_table: Option<PartialFdTable>,
    /// Whether `CLONE_CLEAR_SIGHAND` has reset the handlers.
    pub(super) by_clone3: bool,
}

/// What lies above the stack.
struct Header {
    context: MaybeUninit<Context<'static>>,
    status: SharedStatus,
}

const HEADER_SIZE: usize = size_of::<Header>().next_multiple_of(64);

/// The guard below it is as large, because some code takes large frames without probing them.
const CLOSURE_STACK_SIZE: usize = 1024 * 1024;

/// The memory stays where it is when the `Frame` moves.
pub(super) struct Frame {
    /// The deepest path with a signal on top of it takes less than half of a pooled block, even
    /// unoptimised; a test measures that.
    block: Block,
    /// For a child in copied memory: a page that both sides still see, with only the status in it.
    shared_page: Option<Block>,
}

impl Frame {
    pub(super) fn new(plan: &Plan<'_>, mode: Mode) -> Result<Self, Errno> {
        let frame = Self {
            block: match plan.has_vfork_closure() {
                true => Block::guarded(CLOSURE_STACK_SIZE)?,
                false => Block::new(POOLED_SIZE)?,
            },
            shared_page: match mode.copies_memory() {
                true => Some(Block::shared_page()?),
                false => None,
            },
        };
        // SAFETY: both places lie aligned in memory that the frame has to itself.
        unsafe {
            (&raw mut (*frame.header()).status).write(SharedStatus::new());
            if let Some(page) = &frame.shared_page {
                page.memory().cast().write(SharedStatus::new());
            }
        }
        Ok(frame)
    }

    /// Writes the context for a clone, and returns it.
    ///
    /// # Safety
    ///
    /// No child runs in this frame yet, and no context that was returned earlier is used again.
    pub(super) unsafe fn set_context<'a>(
        &'a self,
        plan: &Plan<'a>,
        setup: &Setup<'a>,
    ) -> &'a Context<'a> {
        // SAFETY: the place is the frame's, and by the caller's promise nothing else uses it.
        unsafe {
            let place = (&raw mut (*self.header()).context).cast::<Context<'a>>();
            place.write(Context {
                plan: *plan,
                setup: *setup,
                status: self.status(),
            });
            &*place
        }
    }

    #[inline(never)]
    pub(super) fn status(&self) -> &SharedStatus {
        match &self.shared_page {
            // SAFETY: it was written in `new`, and is atomics throughout.
            Some(page) => unsafe { page.memory().cast().as_ref() },
            None => self.own_status(),
        }
    }

    /// The one that the kernel is to write to, as a child in copied memory cannot.
    pub(super) fn own_status(&self) -> &SharedStatus {
        // SAFETY: as above.
        unsafe { &(*self.header()).status }
    }

    pub(super) fn stack(&self) -> NonNull<[u8]> {
        let memory = self.block.memory();
        NonNull::slice_from_raw_parts(memory.cast(), memory.len() - HEADER_SIZE)
    }

    fn header(&self) -> *mut Header {
        let stack = self.stack();
        stack.as_ptr().wrapping_byte_add(stack.len()).cast()
    }
}
