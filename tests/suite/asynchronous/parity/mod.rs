//! `cases.rs` is compiled twice, over tokio's `Command` and over ours, and must tell the same story.

#![allow(clippy::duplicate_mod)]

#[path = "."]
mod theirs {
    mod api {
        pub use std::process::{self as blocking, Stdio};
        pub use tokio::process::*;
    }
    pub mod cases;
}

#[path = "."]
mod ours {
    mod api {
        pub use rawspawn::process as blocking;
        pub use rawspawn::tokio::*;
    }
    pub mod cases;
}

macro_rules! same_as_tokio {
    ($($case:ident),*) => {
        same_as_tokio!(on one_thread: $($case),*);
        same_as_tokio!(on many_threads: $($case),*);
    };
    (on $runtime:ident: $($case:ident),*) => {
        mod $runtime {
            use super::{ours, theirs};
            use crate::asynchronous::{run_task, $runtime};
            use crate::support::*;
            $(
                #[apply(isolated)]
                fn $case() {
                    story::set_the_scene(stringify!($case));
                    let runtime = $runtime();
                    // Ours is first, as tokio may install a handler for SIGCHLD.
                    let ours = run_task(&runtime, ours::cases::$case());
                    assert!(!signals_where(|it| it != libc::SIG_DFL).contains(Signal::CHILD));
                    story::assert_same(&ours, &run_task(&runtime, theirs::cases::$case()));
                }
            )*
        }
    };
}

same_as_tokio!(
    building,
    ids,
    closures,
    descriptions,
    statuses,
    outputs,
    reaping,
    errors,
    waiting,
    killing,
    dropping,
    pipes,
    conversions
);
