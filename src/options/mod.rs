//! What a child is to be. Nothing here needs std or an allocator.

mod action;
mod attr;
mod list;
mod program;
mod signal_set;
mod types;

pub use action::FileAction;
pub use attr::{SpawnAttr, SpawnFlags};
#[cfg(feature = "std")]
pub(crate) use list::{HIGHEST_CPU, with_options};
pub use program::Program;
pub use signal_set::SignalSet;
pub use types::{Limit, SchedPolicy};
