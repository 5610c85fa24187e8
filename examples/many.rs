//! Runs 200 commands at once with 1,024 descriptors: `cargo run --features tokio --example many`.

use std::error::Error;

use rawspawn::tokio::Command;
use rustix::pipe::{PipeFlags, pipe_with};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::task::JoinSet;

const COMMANDS: u64 = 200;
/// The soft limit that most services start with.
const DESCRIPTORS: u64 = 1024;

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let limit = Rlimit {
        current: Some(DESCRIPTORS),
        ..getrlimit(Resource::Nofile)
    };
    setrlimit(Resource::Nofile, limit)?;

    // Each command first reads this pipe, so none ends before the last has started.
    let (gate, hold) = pipe_with(PipeFlags::CLOEXEC)?;
    let mut running = JoinSet::new();
    for number in 1..=COMMANDS {
        running.spawn(
            Command::new("sh")
                .args(["-c", "read line; echo $((NUMBER * NUMBER))"])
                .env("NUMBER", number.to_string())
                .stdin(gate.try_clone()?)
                .kill_on_drop(true)
                .output(),
        );
    }
    drop(hold);

    let mut sum = 0;
    while let Some(joined) = running.join_next().await {
        let output = joined??;
        if !output.status.success() {
            return Err(format!("a command failed: {output:?}").into());
        }
        sum += String::from_utf8(output.stdout)?.trim().parse::<u64>()?;
    }
    println!(
        "{COMMANDS} commands ran at once with {DESCRIPTORS} descriptors; their squares add up to {sum}"
    );
    Ok(())
}
