//! The one way in which every front starts a process.
//!
//! A front fills in a [`Plan`]. `launch` clones a child for it, `child` carries it out, and
//! `report` brings back how that went. `docs/architecture.md` has the whole picture.

// Some parts of a plan are set by the `std` fronts alone. The child is the same code either way.
#![cfg_attr(not(feature = "std"), allow(dead_code, unused_imports))]

mod block;
mod child;
mod clone;
mod flight;
mod frame;
mod launch;
mod plan;
mod report;
mod reserve;
mod sharing;
mod short_table;
mod strings;

pub(crate) use flight::{Flight, Spawned};
pub(crate) use launch::{exec, spawn, start};
pub(crate) use plan::{Groups, Ids, Limit, ParentDeath, PidfdNeed, Plan, PreExec, Target};
pub(crate) use reserve::Reserve;
pub(crate) use strings::{StringArray, with_arrays};
