//! Runs a program with no network, a read-only file system, and a timeout that nothing escapes.
//!
//! ```sh
//! cargo run --example sandbox -- 5 sh -c 'ls; touch file'
//! ```
//!
//! It needs no privilege, but Linux 6.2 with Landlock and user namespaces. These rules still let
//! the program change a file's mode and times, and connect to a Unix socket that has a path.
//! To forbid those calls too, add a filter with `seccomp`.

#![forbid(unsafe_code)]

use std::env;
use std::error::Error;
use std::os::fd::OwnedFd;
use std::process::ExitCode;
use std::time::Duration;

use landlock::{
    ABI, AccessFs, CompatLevel, Compatible, PathBeneath, PathFd, Ruleset, RulesetAttr,
    RulesetCreatedAttr,
};
use rawspawn::process::{Command, RunOptions, Stdio};
use rawspawn::{CapabilitySet, Namespaces, Signal};
use rustix::process::{getegid, geteuid};

/// A ruleset that allows no writing but to `/dev/null`.
fn read_only() -> Result<OwnedFd, Box<dyn Error>> {
    let null = PathBeneath::new(PathFd::new("/dev/null")?, AccessFs::WriteFile);
    let ruleset = Ruleset::default()
        // By default, the crate would leave out whatever the kernel lacks.
        .set_compatibility(CompatLevel::HardRequirement)
        .handle_access(AccessFs::from_write(ABI::V3))?
        .create()?
        .add_rule(null)?;
    Ok(Option::from(ruleset).ok_or("this kernel lacks Landlock")?)
}

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let mut words = env::args_os().skip(1);
    let seconds = words.next().and_then(|word| word.to_str()?.parse().ok());
    let (Some(seconds), Some(program)) = (seconds, words.next()) else {
        eprintln!("Usage: sandbox SECONDS PROGRAM [ARGUMENT]...");
        return Ok(ExitCode::from(2));
    };

    // The first process of a pid namespace ignores `SIGTERM` by default, so we do not wait for that.
    let options = RunOptions::new()
        .timeout(Duration::from_secs(seconds))
        .grace(Duration::ZERO);
    let done = Command::new(program)
        .args(words)
        // The user namespace lets anybody make the others. When the program ends, the kernel kills
        // all else in its pid namespace.
        .namespaces(Namespaces::USER | Namespaces::PID | Namespaces::NET | Namespaces::IPC)
        .map_ids(geteuid().as_raw(), getegid().as_raw())
        .capabilities(CapabilitySet::empty())
        .landlock(read_only()?)
        // Without a controlling terminal, it cannot type into ours.
        .setsid(true)
        // It does not outlive its timeout by outliving us.
        .process_death_signal(Signal::KILL)
        .stdin(Stdio::inherit())
        .stdout(Stdio::inherit())
        .stderr(Stdio::inherit())
        .run(options)?;

    if done.timed_out {
        eprintln!("sandbox: timed out");
        return Ok(ExitCode::from(124));
    }
    let code = done.status.code();
    Ok(code.map_or(ExitCode::FAILURE, |code| ExitCode::from(code as u8)))
}
