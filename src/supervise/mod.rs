//! What happens to a child, whichever front the user holds it through.
//!
//! `launch` makes a child, `pipeline` makes several, and [`Process`] owns each until it is reaped. `ending` ends
//! their trees, and [`Run`] feeds them and captures their output. A [`StreamedRun`] hands that over as it comes.

mod answer;
mod capture;
mod connections;
mod ending;
mod exec;
mod feed;
mod handle;
mod launch;
mod options;
mod output;
mod parent;
mod piece;
pub(crate) mod pipeline;
mod process;
mod run;
mod startup;
mod stream;
mod terminal;
mod usage;

pub(crate) use self::capture::Capture;
pub(crate) use self::ending::Ending;
pub(crate) use self::exec::exec;
pub(crate) use self::launch::{RESERVE, launch};
pub use self::options::RunOptions;
pub use self::output::{RunError, RunOutput};
pub(crate) use self::piece::Cut;
pub use self::piece::{Piece, Source};
pub(crate) use self::process::{OnDrop, Process};
pub(crate) use self::run::{Run, RunFailure, WaitForExec};
pub(crate) use self::stream::{Found, StreamedRun};
pub use self::usage::ResourceUsage;
