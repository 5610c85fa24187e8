//! Process groups and job control.
//!
//! The functions need no `std`. With it, a `Pipeline` starts commands one after another, as one `Job`.
//! Each is in the group before its own program runs, and all are before the caller can signal it.
//! A foreground job has the terminal before its first program runs.
//!
//! ```
//! # #[cfg(feature = "std")] {
//! use rawspawn::job::{JobState, Pipeline};
//! use rawspawn::process::Command;
//!
//! let mut job = Pipeline::from_iter([Command::new("false"), Command::new("cat")]).spawn()?;
//! assert_eq!(job.wait()?, JobState::Finished);
//! assert!(job.statuses().map(|it| it.unwrap().code()).eq([Some(1), Some(0)]));
//! # }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod groups;
#[cfg(feature = "std")]
mod pipeline;
#[cfg(feature = "std")]
mod running;
#[cfg(feature = "std")]
mod stage;
#[cfg(feature = "std")]
mod terminal;

pub use groups::{foreground, getpgid, getpgrp, set_foreground, setpgid, setpgrp};
#[cfg(feature = "std")]
pub use pipeline::{Pipeline, PipelineError};
#[cfg(feature = "std")]
pub use running::{Job, JobState};
