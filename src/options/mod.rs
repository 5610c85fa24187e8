//! What a child is to be. Nothing here needs std or an allocator.

mod action;
mod attr;
mod closure;
mod docs;
mod list;
mod program;
mod signal_set;
mod types;

pub use action::FileAction;
pub use attr::{SpawnAttr, SpawnFlags};
#[cfg(feature = "std")]
pub(crate) use closure::stop_panics;
pub(crate) use docs::{closure_safety_doc, join_namespace_doc};
#[cfg(feature = "std")]
pub(crate) use list::{HIGHEST_CPU, with_options};
pub use program::Program;
pub use signal_set::SignalSet;
pub use types::{BpfInstruction, Limit, Namespaces, SchedPolicy};
