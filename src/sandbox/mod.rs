//! All of the sandbox. A plan carries it as an [`Enclosure`](crate::engine::Enclosure), so the engine does not know it.
//!
//! `builder` is what users describe, and `layout` turns that into operations, with the host's files from `sources` and `system`. `admission` decides whether a command may run
//! there, and as whom. `launch` is the caller's share of a spawn, and `child` is all that runs in other processes. `errors` and
//! `view` explain a failure.

mod admission;
mod builder;
mod child;
mod errors;
mod launch;
mod layout;
mod sources;
mod system;
mod view;

pub use self::builder::Sandbox;
pub(crate) use self::errors::{Explanation, Refusal};
pub(crate) use self::launch::Launch;
pub(crate) use self::layout::Layout;
