//! What a child is to be. Nothing here needs std or an allocator.

mod action;
mod attr;
mod docs;
mod setter;
mod signal_set;
mod types;

pub use action::FileAction;
pub(crate) use attr::HIGHEST_CPU;
pub use attr::{SpawnAttr, SpawnFlags};
pub(crate) use docs::{closure_safety_doc, join_namespace_doc};
pub(crate) use setter::{method, setter};
pub use signal_set::SignalSet;
pub(crate) use types::Closure;
pub use types::{BpfInstruction, Limit, Namespaces, Program, SchedPolicy};
