//! Runs a shell command as a coding agent would: it can change the project but for `.git`, and sees no `.env` and no network.
//!
//! `cargo run --example agent -- PROJECT 'make test'`

use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::{env, fs, path::Path, time::Duration};

use rawspawn::process::{Command, RunOptions, Sandbox};

/// So many bytes of the output are shown live, and as many of its end.
const SHOWN: usize = 2000;

fn main() -> io::Result<()> {
    let arguments = Vec::from_iter(env::args_os().skip(1));
    let [project, script] = &arguments[..] else {
        return Err(io::Error::other("Usage: agent PROJECT COMMAND"));
    };
    let git = Path::new(project).join(".git");
    let mut sandbox = Sandbox::system().writable(project, "/project");
    if git.try_exists()? {
        sandbox = sandbox.read_only(git, "/project/.git");
    }
    let mut command = Command::new("sh");
    command.arg("-c").arg(script).stderr_to_stdout(true);
    command.sandbox(&sandbox.hide("/project/.env"));
    if rustix::process::geteuid().is_root() {
        let owner = fs::metadata(project)?;
        command.uid(owner.uid()).gid(owner.gid());
    }
    let options = RunOptions::new().timeout(Duration::from_secs(120));
    let options = options.keep_tail(SHOWN);
    let mut stream = command.current_dir("/project").stream(options)?;

    let (mut stdout, mut head) = (io::stdout(), 0);
    while let Some(chunk) = stream.next_chunk()? {
        let shown = chunk.bytes.len().min(SHOWN - head);
        stdout.write_all(&chunk.bytes[..shown])?;
        stdout.flush()?;
        head += shown;
    }
    let done = stream.finish()?;
    let rest = done.stdout_total - head as u64;
    let tail = rest.min(SHOWN as u64);
    if rest > tail {
        writeln!(stdout, "\n[{} bytes left out]", rest - tail)?;
    }
    stdout.write_all(&done.stdout_tail[done.stdout_tail.len() - tail as usize..])?;
    match done.timed_out {
        true => writeln!(stdout, "[timed out]"),
        false => writeln!(stdout, "[{}]", done.status),
    }
}
