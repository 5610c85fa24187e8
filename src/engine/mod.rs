//! `posix_spawn`: the one way in which every front starts a process.
//!
//! Read `plan`, `parent`, `child`, `actions`, `exec` and `report`, in that order. `frame` is the memory that the two sides
//! share. A plain spawn needs nothing else: calls into `modes` and `confine` can be skipped on a first reading.

mod actions;
mod child;
mod exec;
mod frame;
mod modes;
mod parent;
mod plan;
mod report;

pub(crate) use exec::{DEFAULT_PATH, join_path};
pub(crate) use modes::{
    Pending, PipeNeed, Reserve, Return, exec_in_place, is_memory_shared, stop_panics,
};
pub(crate) use parent::{Spawned, spawn, start};
pub(crate) use plan::{Enclosure, PidfdNeed, Plan, PreExec};
pub(crate) use report::SharedStatus;
