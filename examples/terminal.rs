//! Runs a program on a new pseudo-terminal, and copies what it shows to standard output.
//!
//! ```sh
//! cargo run --example terminal -- stty size
//! ```

use std::env;
use std::io::{self, Write};
use std::process::ExitCode;

use rawspawn::process::{Command, RunOptions};

fn main() -> io::Result<ExitCode> {
    let mut words = env::args_os().skip(1);
    let Some(program) = words.next() else {
        eprintln!("Usage: terminal PROGRAM [ARGUMENT]...");
        return Ok(ExitCode::from(2));
    };
    let options = RunOptions::new().terminal(30, 100);
    let mut stream = Command::new(program).args(words).stream(options)?;
    while let Some(chunk) = stream.next_chunk()? {
        io::stdout().write_all(chunk.bytes)?;
        io::stdout().flush()?;
    }
    let code = stream.finish()?.status.code();
    Ok(code.map_or(ExitCode::FAILURE, |code| ExitCode::from(code as u8)))
}
