//! The hard cases, through the core functions.

mod descriptors;
mod groups;
mod ids;
mod namespaces;
mod options;
mod sandboxes;
mod search;
mod signals;
mod stack;
mod threads;
