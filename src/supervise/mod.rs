//! What happens to a child, whichever front the user holds it through.
//!
//! `launch` makes a child, `pipeline` makes several, and [`Process`] owns each until it is reaped. `ending` ends
//! their trees, and [`Run`] feeds them and captures their output.

mod capture;
mod ending;
mod exec;
mod feed;
mod handle;
mod launch;
mod options;
mod output;
mod parent;
pub(crate) mod pipeline;
mod process;
mod run;
mod startup;
mod usage;

pub(crate) use self::capture::Capture;
pub(crate) use self::ending::Ending;
pub(crate) use self::exec::exec;
pub(crate) use self::launch::{RESERVE, launch};
pub use self::options::RunOptions;
pub use self::output::RunOutput;
pub(crate) use self::process::{OnDrop, Process};
pub(crate) use self::run::{Run, RunFailure};
pub use self::usage::ResourceUsage;
