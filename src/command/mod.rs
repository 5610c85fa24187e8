//! A command as data, and the turning of that data into a plan. Nothing here starts or waits for a process.

mod debug;
mod environment;
pub(crate) mod error;
pub(crate) mod fd_map;
mod prepare;
mod pristine;
mod secrets;
mod settings;
mod spec;
mod stdio;
mod strings;

pub use self::environment::CommandEnvs;
pub use self::error::SpawnError;
pub(crate) use self::prepare::{Inputs, Pipes, Streams, Unset};
pub(crate) use self::secrets::Secrets;
pub use self::spec::CommandArgs;
pub(crate) use self::spec::{Spec, Termination};
pub use self::stdio::Stdio;
pub(crate) use self::strings::os_str;
