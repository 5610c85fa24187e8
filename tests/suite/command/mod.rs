//! `process::Command` and `process::Child`.

mod child;
mod descriptors;
mod errors;
mod hazards;
mod options;
mod parity;
