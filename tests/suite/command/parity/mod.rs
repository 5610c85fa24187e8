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

macro_rules! same_as_std {
    ($($case:ident),*) => {$(
        #[apply(isolated)]
        fn $case() {
            story::set_the_scene(stringify!($case));
            // The first spawn of a process takes another way, which the other tests see.
            warm_up();
            let (theirs, ours) = (theirs::cases::$case(), ours::cases::$case());
            story::assert_same(&ours, &theirs);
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
