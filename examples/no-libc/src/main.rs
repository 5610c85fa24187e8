//! Spawns `echo`, reads its output through a pipe and prints it, with no C library and no
//! allocator. For x86_64: `cargo run --manifest-path examples/no-libc/Cargo.toml`.

#![no_std]
#![no_main]

mod runtime;

use core::fmt::Write;

use rawspawn::fd::AsRawFd;
use rawspawn::{Errno, FileAction, SpawnAttr};
use rustix::pipe::{PipeFlags, pipe_with};

use runtime::Stream;

enum Failure {
    Spawn(rawspawn::Error),
    Io(Errno),
    Echo,
}

fn main() -> i32 {
    let _ = match run() {
        Ok(()) => return 0,
        Err(Failure::Spawn(error)) => writeln!(Stream::error(), "no-libc: {error}"),
        Err(Failure::Io(errno)) => writeln!(Stream::error(), "no-libc: {errno}"),
        Err(Failure::Echo) => writeln!(Stream::error(), "no-libc: echo failed"),
    };
    1
}

fn run() -> Result<(), Failure> {
    let (reader, writer) = pipe_with(PipeFlags::CLOEXEC).map_err(Failure::Io)?;
    let actions = [FileAction::Dup2 {
        from: writer.as_raw_fd(),
        to: 1,
    }];
    let argv = [c"echo", c"hello from a child of a program without libc"];
    let pid = rawspawn::spawnp(c"echo", None, &actions, &SpawnAttr::new(), &argv, &[]);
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
        _ => Err(Failure::Echo),
    }
}
