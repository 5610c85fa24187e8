//! Compiles and runs a C file that you do not trust, with limits on its time, memory and output.
//!
//! ```sh
//! cargo run --example sandbox -- program.c
//! ```

#![forbid(unsafe_code)]

use std::io::{self, Write};
use std::time::Duration;
use std::{env, fs};

use rawspawn::Resource;
use rawspawn::process::{Command, RunOptions, Sandbox};

const NOBODY: u32 = 65534;

fn main() -> io::Result<()> {
    let usage = || io::Error::other("Usage: sandbox FILE.c");
    let source = fs::read(env::args_os().nth(1).ok_or_else(usage)?)?;

    // The compiler is not trusted with the file either, which could include any of ours.
    let sandbox = Sandbox::system().tmpfs("/tmp", 64 << 20);
    let mut command = Command::new("sh");
    command
        .args(["-c", "gcc -x c -O2 -o program - && exec ./program"])
        .sandbox(&sandbox)
        .current_dir("/tmp")
        .rlimit(Resource::As, 512 << 20, 512 << 20)
        .rlimit(Resource::Nproc, 16, 16)
        .rlimit(Resource::Core, 1, 1);
    if rustix::process::geteuid().is_root() {
        command.uid(NOBODY).gid(NOBODY);
    }

    let options = RunOptions::new()
        .input(&source)
        .timeout(Duration::from_secs(5))
        .grace(Duration::ZERO)
        .max_output(64 << 10);
    let done = command.run(options)?;
    io::stdout().write_all(&done.stdout)?;
    if done.truncated {
        eprintln!("the output was cut");
    }
    done.check().map(drop)
}
