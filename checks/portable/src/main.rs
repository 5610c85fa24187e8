//! A user's crate, which builds for any system from one import.

use std::io;

use rawspawn::process::*;

fn main() -> io::Result<()> {
    let mut command = Command::new("echo");
    command.arg("blocking").stdout(Stdio::piped());
    #[cfg(unix)]
    command.arg0("echo").process_group(0);
    #[cfg(all(target_os = "linux", target_arch = "x86_64"))]
    command.umask(0o077);
    let child: Child = command.spawn()?;
    show(child.wait_with_output()?);
    #[cfg(unix)]
    assert_eq!(portable_posix::status_of(c"true"), Ok(0));

    #[cfg(feature = "tokio")]
    tokio::runtime::Builder::new_current_thread()
        .enable_io()
        .build()?
        .block_on(on_tokio())?;
    Ok(())
}

#[cfg(feature = "tokio")]
async fn on_tokio() -> io::Result<()> {
    use rawspawn::tokio::{Child, Command, Stdio};

    let mut command = Command::new("echo");
    command.arg("async").stdout(Stdio::piped());
    #[cfg(unix)]
    command.arg0("echo").process_group(0);
    let child: Child = command.kill_on_drop(true).spawn()?;
    show(child.wait_with_output().await?);
    Ok(())
}

fn show(output: Output) {
    print!("{}", String::from_utf8_lossy(&output.stdout));
}

/// Where there is no engine, the types are the very ones that other crates expect.
#[cfg(not(all(target_os = "linux", target_arch = "x86_64")))]
const _: () = {
    let _: fn(Command) -> std::process::Command = |it| it;
    #[cfg(feature = "tokio")]
    let _: fn(rawspawn::tokio::Command) -> tokio::process::Command = |it| it;
};
