//! What a child is to be. Nothing here needs std or an allocator.

mod action;
mod attr;
mod closure;
mod docs;
mod program;
mod signal_set;
mod types;

pub use action::FileAction;
#[cfg(feature = "std")]
pub(crate) use attr::HIGHEST_CPU;
pub use attr::{SpawnAttr, SpawnFlags};
pub(crate) use closure::Closure;
pub(crate) use docs::{closure_safety_doc, join_namespace_doc};
pub use program::Program;
pub use signal_set::SignalSet;
pub use types::{BpfInstruction, Limit, Namespaces, SchedPolicy};
