//! `process::Command` and `process::Child`.

mod child;
mod descriptors;
mod errors;
mod from_std;
mod hazards;
mod options;
mod parity;
