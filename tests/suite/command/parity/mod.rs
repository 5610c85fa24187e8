//! `cases.rs` is compiled twice, over std's `Command` and over ours, and must tell the same story.

#![allow(clippy::duplicate_mod)]

use crate::support::*;

#[path = "."]
mod theirs {
    mod api {
        pub use std::os::unix::process::CommandExt;
        pub use std::process::*;
    }
    pub mod cases;
}

#[path = "."]
mod ours {
    use rawspawn::process as api;
    pub mod cases;
}

/// A failure prints the environment, which may hold secrets.
fn shrink_environment() {
    // SAFETY: the test has one thread.
    unsafe {
        std::env::vars_os().for_each(|(name, _)| std::env::remove_var(name));
        for (name, value) in [("PATH", "/usr/bin:/bin"), ("Z", "first"), ("A", "last")] {
            std::env::set_var(name, value);
        }
    }
}

macro_rules! same_as_std {
    ($($case:ident),*) => {$(
        #[apply(isolated)]
        fn $case() {
            require_real_kernel("a sound posix_spawn for std to use");
            if stringify!($case) == "ids" {
                require_root();
            }
            shrink_environment();
            // As Rust's runtime has it.
            ignore(Signal::PIPE.into());
            let (theirs, ours) = (theirs::cases::$case(), ours::cases::$case());
            assert!(!theirs.is_empty() && theirs.len() == ours.len());
            for (theirs, ours) in theirs.iter().zip(&ours) {
                assert_eq!(ours, theirs);
            }
            assert_no_children();
        }
    )*};
}

same_as_std!(
    arguments,
    environments,
    searches,
    streams,
    conversions,
    children,
    errors,
    descriptions,
    groups_and_signals,
    ids,
    closures,
    execs
);
