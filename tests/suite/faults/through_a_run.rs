//! `run`, where the calls that feed, capture, wait and signal fail too.

use rawspawn::job::Pipeline;
use rawspawn::process::{RunOptions, RunOutput};

use super::*;

/// More than a pipe holds.
static INPUT: [u8; 70_000] = [b'x'; 70_000];

const FED: RunOptions<'static> = RunOptions::new().input(&INPUT).timeout(AGES).linger(AGES);

const MOMENT: Duration = Duration::from_millis(10);

const HURRIED: RunOptions<'static> = FED.timeout(MOMENT).grace(MOMENT);

/// Runs the probe, and then copies its input to its output.
fn echoing(probe: &Probe) -> io::Result<Command> {
    let mut command = Command::new("/bin/sh");
    let _ = probe;
    command.arg("-c").arg("cat; echo err >&2");
    Ok(command)
}
