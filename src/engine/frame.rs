//! The memory that a child runs in: its stack, and above that its context and its mailbox.

#![allow(unsafe_code)]

use core::mem::MaybeUninit;
use core::ptr::NonNull;

use super::Plan;
use super::block::{Block, POOLED_SIZE};
use super::context::{CloneMode, CloneWords, Context, Setup};
use super::report::Mailbox;
use crate::Errno;

/// What lies above the stack.
struct Header {
    context: MaybeUninit<Context<'static>>,
    mailbox: Mailbox,
    words: CloneWords,
}

const HEADER_SIZE: usize = size_of::<Header>().next_multiple_of(64);

/// The guard below it is as large, because some code takes large frames without probing them.
const CLOSURE_STACK_SIZE: usize = 1024 * 1024;

/// The memory stays where it is when the `Frame` moves.
pub(super) struct Frame {
    /// The deepest path with a signal on top of it takes less than half of a pooled block, even
    /// unoptimised; a test measures that.
    block: Block,
    /// For a child in copied memory: a page that both sides still see, with only the mailbox in it.
    shared_page: Option<Block>,
}

impl Frame {
    pub(super) fn new(plan: &Plan<'_>, mode: CloneMode) -> Result<Self, Errno> {
        let frame = Self {
            block: if plan.has_vfork_closure() {
                Block::guarded(CLOSURE_STACK_SIZE)?
            } else {
                Block::new(POOLED_SIZE)?
            },
            shared_page: if mode.copies_memory() {
                Some(Block::shared_page()?)
            } else {
                None
            },
        };
        // SAFETY: both places lie aligned in memory that the frame has to itself.
        unsafe {
            (&raw mut (*frame.header()).words).write(CloneWords::new());
            frame.mailbox_place().write(Mailbox::new());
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
        plan: &'a Plan<'a>,
        setup: &Setup<'a>,
    ) -> &'a Context<'a> {
        let context = Context {
            plan,
            setup: *setup,
            mailbox: self.mailbox(),
            words: self.words(),
        };
        // SAFETY: the place is the frame's, and by the caller's promise nothing else uses it.
        unsafe {
            let place = (&raw mut (*self.header()).context).cast::<Context<'a>>();
            place.write(context);
            &*place
        }
    }

    pub(super) fn mailbox(&self) -> &Mailbox {
        // SAFETY: it was written in `new`, and is atomics throughout.
        unsafe { &*self.mailbox_place() }
    }

    pub(super) fn words(&self) -> &CloneWords {
        // SAFETY: as for the mailbox.
        unsafe { &(*self.header()).words }
    }

    pub(super) fn stack(&self) -> NonNull<[u8]> {
        let memory = self.block.memory();
        NonNull::slice_from_raw_parts(memory.cast(), memory.len() - HEADER_SIZE)
    }

    fn header(&self) -> *mut Header {
        let stack = self.stack();
        stack.as_ptr().wrapping_byte_add(stack.len()).cast()
    }

    fn mailbox_place(&self) -> *mut Mailbox {
        match &self.shared_page {
            Some(page) => page.memory().as_ptr().cast(),
            // SAFETY: the header lies within the block.
            None => unsafe { &raw mut (*self.header()).mailbox },
        }
    }
}
