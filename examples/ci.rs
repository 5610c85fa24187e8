//! Runs several steps at once, and shows their output as it comes. Ctrl-C ends them all.
//!
//! ```sh
//! cargo run --features tokio --example ci -- 'cargo --version' 'ls /missing'
//! ```

use std::io;
use std::process::ExitCode;
use std::time::Duration;

use rawspawn::process::{RunOptions, RunOutput, Source};
use rawspawn::tokio::Command;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::JoinSet;

const OPTIONS: RunOptions<'static> = RunOptions::new()
    .timeout(Duration::from_secs(600))
    .idle_timeout(Duration::from_secs(60))
    .keep_tail(1024)
    .end_leftovers(true);

/// A step is a program and its arguments, separated by spaces.
async fn run(number: usize, step: &str, mut ctrl_c: Signal) -> io::Result<RunOutput> {
    let mut words = step.split_whitespace();
    let mut command = Command::new(words.next().unwrap_or_default());
    // In a session of its own, a step cannot wait for the terminal or leave processes behind.
    let mut stream = command.args(words).setsid(true).stream(OPTIONS)?;
    loop {
        tokio::select! {
            line = stream.next_line() => {
                let Some(line) = line? else { return stream.finish().await };
                let mark = if line.source == Source::Stderr { '!' } else { '|' };
                println!("{number} {mark} {}", String::from_utf8_lossy(line.bytes).trim_end());
            }
            _ = ctrl_c.recv() => return stream.terminate().await,
        }
    }
}

#[tokio::main]
async fn main() -> io::Result<ExitCode> {
    let mut steps = JoinSet::new();
    for (number, step) in (1..).zip(std::env::args().skip(1)) {
        let ctrl_c = signal(SignalKind::interrupt())?;
        steps.spawn(async move { (number, run(number, &step, ctrl_c).await) });
    }
    let mut code = ExitCode::SUCCESS;
    while let Some(joined) = steps.join_next().await {
        let (number, result) = joined?;
        let tail = result.as_ref().map(|done| done.stdout_tail.clone());
        let tail = tail.unwrap_or_default();
        match result.and_then(RunOutput::check) {
            Ok(done) => println!("{number} passed, with {:?} of CPU", done.usage.user_time),
            Err(error) => {
                println!("{number} failed: {error}");
                if !tail.is_empty() {
                    println!("its output ends:\n{}", String::from_utf8_lossy(&tail));
                }
                code = ExitCode::FAILURE;
            }
        }
    }
    Ok(code)
}
