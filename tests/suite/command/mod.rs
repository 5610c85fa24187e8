//! `process::Command` and `process::Child`.

mod child;
mod descriptors;
mod errors;
mod options;
mod parity;
