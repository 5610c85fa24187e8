//! Process groups and job control.
//!
//! A `Pipeline` is a list of commands, its *stages*, that are joined by pipes. It can run to its end, or start as a
//! `Job`: a process group of its own that can be stopped, continued and given the terminal, as in a shell.
//! Every stage is in the group before its program runs, and before the caller can signal the group. A foreground job
//! has the terminal before its first program runs. Those types need the feature `std`; the functions do not.
//!
//! ```
//! # #[cfg(feature = "std")] {
//! use rawspawn::job::{JobState, Pipeline};
//! use rawspawn::process::Command;
//!
//! let mut job = Pipeline::from_iter([Command::new("false"), Command::new("cat")]).spawn()?;
//! assert_eq!(job.wait()?, JobState::Finished);
//! assert!(job.statuses().map(|status| status.unwrap().code()).eq([Some(1), Some(0)]));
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
