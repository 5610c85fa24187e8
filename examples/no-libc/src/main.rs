//! Spawns a shell with a limit and a umask, reads its output through a pipe and prints it, with no
//! C library and no allocator. For x86_64: `cargo run --manifest-path examples/no-libc/Cargo.toml`.

#![no_std]
#![no_main]

mod runtime;

use core::fmt::Write;

use rawspawn::fd::AsRawFd;
use rawspawn::{Errno, FileAction, Limit, Resource, SpawnAttr};
use rustix::pipe::{PipeFlags, pipe_with};

use runtime::Stream;

enum Failure {
    Spawn(rawspawn::Error),
    Io(Errno),
    Shell,
}

fn main() -> i32 {
    let _ = match run() {
        Ok(()) => return 0,
        Err(Failure::Spawn(error)) => writeln!(Stream::error(), "no-libc: {error}"),
        Err(Failure::Io(errno)) => writeln!(Stream::error(), "no-libc: {errno}"),
        Err(Failure::Shell) => writeln!(Stream::error(), "no-libc: the shell failed"),
    };
    1
}

fn run() -> Result<(), Failure> {
    let (reader, writer) = pipe_with(PipeFlags::CLOEXEC).map_err(Failure::Io)?;
    let actions = [FileAction::Dup2 {
        from: writer.as_raw_fd(),
        to: 1,
    }];
    let limits = [Limit {
        resource: Resource::Nofile,
        soft: 64,
        hard: 64,
    }];
    let attr = SpawnAttr::new().rlimits(&limits).umask(0o027);
    let script = c"echo hello from a child of a program without libc
        echo descriptor limit: $(ulimit -n)
        echo umask: $(umask)";
    let pid = rawspawn::spawnp(c"sh", None, &actions, &attr, &[c"sh", c"-c", script], &[]);
    let pid = pid.map_err(Failure::Spawn)?;
    // Our copy would hold back end-of-file.
    drop(writer);

    let mut buffer = [0; 256];
    while let length @ 1.. = rustix::io::read(&reader, &mut buffer).map_err(Failure::Io)? {
        Stream::output()
            .write_all(&buffer[..length])
            .map_err(Failure::Io)?;
    }
    match rawspawn::wait(pid).map_err(Failure::Io)?.exit_status() {
        Some(0) => Ok(()),
        _ => Err(Failure::Shell),
    }
}
