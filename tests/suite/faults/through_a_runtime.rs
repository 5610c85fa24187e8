//! The async front, where the calls of the wait fail too.

use std::sync::LazyLock;

use rawspawn::process::ExitStatus;
use rawspawn::tokio::Command;
use tokio::runtime::Runtime;

use super::*;

pub static RUNTIME: LazyLock<Runtime> = LazyLock::new(crate::asynchronous::one_thread);

/// The runtime and the library's thread last, so they must be there before leaks are counted.
pub fn start_runtime() {
    let _context = RUNTIME.enter();
    let mut child = Command::from(cat()).spawn().unwrap();
    let stdin = child.stdin.take();
    drop((child, stdin));
    await_reaping();
}

fn ours(probe: &Probe) -> io::Result<Command> {
    let mut command = Command::from(command(probe)?);
    command.stdin(Stdio::piped()).stdout(Stdio::piped());
    Ok(command)
}

fn succeed(run: impl Future<Output = io::Result<ExitStatus>>) -> io::Result<()> {
    RUNTIME
        .block_on(run)
        .map(|status| assert!(status.success()))
}

scenarios! {
    Some(start_runtime), check;
    spawn: Some(1), |probe, _| succeed(async { ours(probe)?.spawn()?.wait().await });
    spawn_async: Some(1), |probe, _| succeed(async {
        Ok(ours(probe)?.spawn_async().await?.wait_with_output().await?.status)
    });
    spawn_async_that_fails: None, |_, _| succeed(async {
        Command::new("/missing").spawn_async().await?.wait().await
    });
    status: Some(1), |probe, _| succeed(async { ours(probe)?.status().await });
    output: Some(1), |probe, _| succeed(async { Ok(ours(probe)?.output().await?.status) });
    output_that_fails: None, |_, _| succeed(async { Ok(Command::new("/missing").output().await?.status) });
}
