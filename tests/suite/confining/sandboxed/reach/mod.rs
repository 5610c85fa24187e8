//! What a sandbox can reach outside, and what the host can keep it from.

pub mod calls;
mod filter;
mod hosts;
mod process_1;

use super::*;
