//! The hard cases, through the core functions.

mod descriptors;
mod groups;
mod ids;
mod sandboxes;
mod search;
mod signals;
mod threads;
