//! One test for each requirement of the standard. `docs/conformance.md` is the index.

mod attributes;
mod descriptors;
mod errors;
mod image;
mod process_groups;
