//! `process::Command` and `process::Child`.

mod child;
mod descriptors;
pub mod environment;
mod errors;
mod from_std;
mod hazards;
mod options;
mod parity;
mod to_the_end;
