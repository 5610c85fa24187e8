//! `Command` in a program that has std and no C library. Eyra needs unstable features of Rust:
//! `RUSTC_BOOTSTRAP=1 cargo run --manifest-path examples/eyra/Cargo.toml`.

use std::time::Duration;

use eyra as _;
use rawspawn::process::{Command, RunOptions};

fn main() -> std::io::Result<()> {
    // With std, a umask takes a `pre_exec` closure, and so a fork.
    let mut command = Command::new("sh");
    command
        .args(["-c", "echo umask: $(umask); sleep 60"])
        .umask(0o027);
    let done = command.run(RunOptions::new().timeout(Duration::from_secs(1)))?;
    print!("{}", String::from_utf8_lossy(&done.stdout));
    println!("timed out: {}", done.timed_out);
    Ok(())
}
