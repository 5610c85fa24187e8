//! What waits: events and deadlines, the background thread, and reading `/proc`. Nothing here owns a child.

pub(crate) mod background;
pub(crate) mod events;
pub(crate) mod local;
pub(crate) mod process_snapshot;
pub(crate) mod procfs;
