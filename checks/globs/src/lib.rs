//! Glob-imports each of our public modules beside each usual one of std and tokio. A name that both have would break a
//! program which uses it, and here the lint below reports it.

#![deny(ambiguous_glob_reexports)]
#![allow(unused_imports)]

extern crate self as globs;

/// The names that a glob import can hide without any import of theirs.
pub mod ambient {
    pub use std::prelude::rust_2024::*;
    pub use {core, std, tokio};

    #[cfg(feature = "control")]
    pub struct Sandbox;

    pub mod alloc {}
    pub mod anyhow {}
    pub mod futures {}
    pub mod libc {}
    pub mod log {}
    pub mod nix {}
    pub mod rustix {}
    pub mod serde {}
    pub mod tracing {}
}

/// The clashes in `$released` cannot be undone. Add none.
macro_rules! beside_the_usual {
    ($name:ident, $ours:path, $released:tt) => {
        pub mod $name {
            use $ours as ours;
            beside_the_usual!(@each $released:
                ambient = globs::ambient,
                std_root = std,
                collections = std::collections,
                env = std::env,
                error = std::error,
                ffi = std::ffi,
                fmt = std::fmt,
                fs = std::fs,
                io = std::io,
                net = std::net,
                path = std::path,
                process = std::process,
                sync = std::sync,
                thread = std::thread,
                time = std::time,
                unix = std::os::unix::prelude,
                tokio_root = tokio,
                tokio_fs = tokio::fs,
                tokio_io = tokio::io,
                tokio_net = tokio::net,
                tokio_process = tokio::process,
                tokio_runtime = tokio::runtime,
                tokio_signal = tokio::signal::unix,
                tokio_sync = tokio::sync,
                tokio_task = tokio::task,
                tokio_time = tokio::time,
            );
        }
    };
    (@each $released:tt: $($name:ident = $($theirs:ident)::+,)*) => {$(
        pub mod $name {
            pub use super::ours::$released;
            pub use super::ours::*;
            pub use ::$($theirs)::+::*;
        }
    )*};
}

beside_the_usual!(root, ::rawspawn, {Error, Signal, process, spawn, tokio});
beside_the_usual!(process, ::rawspawn::process, {
    Child, ChildStderr, ChildStdin, ChildStdout, Command, CommandArgs, CommandEnvs, Stdio, id,
});
beside_the_usual!(asynchronous, ::rawspawn::tokio, {
    Child, ChildStderr, ChildStdin, ChildStdout, Command, Stdio,
});
beside_the_usual!(job, ::rawspawn::job, {});
beside_the_usual!(posix, ::rawspawn_posix, {});
