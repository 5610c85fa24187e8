//! What serves programs without glibc: `rawspawn-posix`, and the core's ways to finish a job.

mod communicating;
mod posix;
mod signatures;
mod waiting;
