//! Finds a shell in `PATH`, feeds it a script, shows its output and gives up after a second, with no C library
//! and no allocator. For x86_64: `cargo run --manifest-path examples/no-libc/Cargo.toml`.

#![no_std]
#![no_main]

mod output;
mod runtime;

use core::fmt::Write;
use core::time::Duration;

use output::Stream;
use rawspawn::{Environ, Limit, Resource, SpawnAttr, communicate};

const SCRIPT: &[u8] = b"echo hello from a child of a program without libc, to ${USER:-you}
    echo descriptor limit: $(ulimit -n); echo umask: $(umask)";

fn main(environ: Environ<'_>) -> i32 {
    let (resource, soft, hard) = (Resource::Nofile, 64, 64);
    let limits = [Limit {
        resource,
        soft,
        hard,
    }];
    let attr = SpawnAttr::new().rlimits(&limits).umask(0o027);
    let start = |streams: [_; 3]| environ.spawnp(c"sh", &streams, &attr, &[c"sh"]);
    let show = |bytes: &[u8]| _ = Stream::output().write_all(bytes);
    let _ = match communicate(start, SCRIPT, Duration::from_secs(1), show, show) {
        Ok(Some(status)) => return status.exit_status().unwrap_or(1),
        Ok(None) => writeln!(Stream::error(), "no-libc: timed out"),
        Err(error) => writeln!(Stream::error(), "no-libc: {error}"),
    };
    1
}
