//! The memory that a child runs in: its stack, and above that all that it is told.

#![allow(unsafe_code)]

use core::ptr::NonNull;

use super::Plan;
use super::block::{Block, POOLED_SIZE};
use super::report::Mailbox;
use super::reserve::SLOTS;
use crate::{Errno, RawFd, SignalSet};

/// All that the child knows.
pub(super) struct Context<'a> {
    pub(super) plan: Plan<'a>,
    pub(super) birth: Birth,
    pub(super) mailbox: Mailbox,
}

/// How a process came to run the steps, as far as they depend on it.
#[derive(Clone, Copy, Default)]
pub(super) struct Birth {
    pub(super) way: Way,
    pub(super) caller_mask: SignalSet,
    /// Whether `clone3` has reset the handlers and placed the child in its cgroup.
    pub(super) by_clone3: bool,
    /// Whether the id change must be followed by making the shared memory non-dumpable again.
    pub(super) restore_non_dumpable: bool,
    /// The end of the error pipe to write to.
    pub(super) pipe: Option<RawFd>,
    /// If set, the pipe is for the children of this process alone.
    pub(super) pipe_owner: Option<i32>,
    /// Descriptors of ours that the child has no use for.
    pub(super) strays: [Option<RawFd>; SLOTS + 3],
    /// If set, the table is still the caller's, and only the numbers below this are needed.
    pub(super) short_table_end: Option<RawFd>,
    pub(super) parked: [Option<Parked>; SLOTS],
}

impl Birth {
    /// Notes as strays those of `fds` that the child has no other role for.
    pub(super) fn add_strays(&mut self, fds: impl IntoIterator<Item = RawFd>) {
        let is_slot = |fd| self.parked.iter().flatten().any(|it| it.slot == fd);
        let unused = fds
            .into_iter()
            .filter(|&fd| self.pipe != Some(fd) && !is_slot(fd));
        for (place, fd) in self.strays.iter_mut().filter(|it| it.is_none()).zip(unused) {
            *place = Some(fd);
        }
    }
}

/// How a child is made.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Way {
    /// In the caller's memory, while the calling thread sleeps.
    #[default]
    Vfork,
    /// In the caller's memory, while the calling thread runs on.
    Alongside,
    /// In a copy of the caller's memory.
    Copy,
    /// Not at all: the caller itself runs the steps.
    InPlace,
}

/// A high descriptor that the child finds under a low number.
#[derive(Clone, Copy)]
pub(super) struct Parked {
    pub(super) number: RawFd,
    pub(super) slot: RawFd,
}

/// What is left of a block for the stack. The deepest path with a signal on top of it takes less
/// than half, even unoptimised; a test measures that.
const STACK_SIZE: usize = POOLED_SIZE - size_of::<Context<'_>>().next_multiple_of(64);

/// A block with a [`Context`] at its top. It stays where it is when the `Frame` moves.
pub(super) struct Frame<'a> {
    block: Block,
    context: NonNull<Context<'a>>,
}

impl<'a> Frame<'a> {
    pub(super) fn new(plan: &Plan<'a>, birth: Birth) -> Result<Self, Errno> {
        let block = Block::new(POOLED_SIZE)?;
        // SAFETY: the context fits between the stack and the end of the block, and is aligned.
        let context = unsafe {
            let context = block.memory().cast::<Context<'a>>().byte_add(STACK_SIZE);
            context.write(Context {
                plan: *plan,
                birth,
                mailbox: Mailbox::new(),
            });
            context
        };
        Ok(Self { block, context })
    }

    pub(super) fn context(&self) -> &Context<'a> {
        // SAFETY: it was written in `new`. A child changes only its atomics.
        unsafe { self.context.as_ref() }
    }

    /// # Safety
    ///
    /// No child runs in this frame yet.
    pub(super) unsafe fn birth_mut(&mut self) -> &mut Birth {
        // SAFETY: without a child, `&mut self` rules out every other use.
        unsafe { &mut self.context.as_mut().birth }
    }

    pub(super) fn stack(&self) -> NonNull<[u8]> {
        NonNull::slice_from_raw_parts(self.block.memory().cast(), STACK_SIZE)
    }
}
