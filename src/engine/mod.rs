//! The one way in which every front starts a process.
//!
//! A front fills in a [`Plan`]. `method` decides how to clone, `launch` does it, `child` carries the
//! plan out, and `outcome` learns how that went. `docs/architecture.md` has the whole picture.

mod block;
mod child;
mod clone;
mod context;
mod destination;
mod dumpable;
mod foresight;
mod frame;
mod launch;
mod method;
mod namespaces;
mod outcome;
mod panics;
mod plan;
mod report;
mod reserve;
pub(crate) mod sandbox;
mod sharing;
mod short_table;
mod strings;

pub(crate) use child::DEFAULT_PATH;
pub(crate) use clone::Spawned;
pub(crate) use dumpable::may_be_dumpable;
pub(crate) use foresight::defeat;
pub(crate) use launch::{exec, spawn, start, start_concurrent};
pub(crate) use method::{PipeNeed, Return};
pub(crate) use outcome::Pending;
pub(crate) use panics::stop_panics;
pub(crate) use plan::{PidfdNeed, Plan, PreExec};
pub(crate) use reserve::Reserve;
pub(crate) use strings::{StringArray, with_arrays};
