//! Runs a program on a new pseudo-terminal, and copies what it shows to standard output.
//!
//! ```sh
//! cargo run --example terminal -- stty size
//! ```

use std::env;
use std::fs::File;
use std::io::{self, Write};
use std::process::ExitCode;

use rawspawn::Errno;
use rawspawn::process::Command;
use rustix::pty::{OpenptFlags, ioctl_tiocgptpeer, openpt, unlockpt};
use rustix::termios::{Winsize, tcsetwinsize};

const SIZE: Winsize = Winsize {
    ws_row: 30,
    ws_col: 100,
    ws_xpixel: 0,
    ws_ypixel: 0,
};

fn main() -> io::Result<ExitCode> {
    let mut words = env::args_os().skip(1);
    let Some(program) = words.next() else {
        eprintln!("Usage: terminal PROGRAM [ARGUMENT]...");
        return Ok(ExitCode::from(2));
    };

    // We keep the master, and the child gets the terminal. `NOCTTY` keeps that from becoming ours.
    let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
    let mut master = File::from(openpt(flags)?);
    unlockpt(&master)?;
    let terminal = ioctl_tiocgptpeer(&master, flags)?;
    // Before the spawn, so that the program never sees a size of zero.
    tcsetwinsize(&master, SIZE)?;

    // The command is dropped with this statement, and our copies of the terminal with it.
    // If one stayed open, the reading below would never end.
    let mut child = Command::new(program)
        .args(words)
        .stdin(terminal.try_clone()?)
        .stdout(terminal.try_clone()?)
        .stderr(terminal.try_clone()?)
        .controlling_terminal(terminal)
        .spawn_detailed()?;

    // A master has no end-of-file. Once all is read and nobody holds the terminal, it gives `EIO`.
    match io::copy(&mut master, &mut io::stdout()) {
        Err(error) if Errno::from_io_error(&error) != Some(Errno::IO) => return Err(error),
        _ => io::stdout().flush()?,
    }

    // The master stays open until here, as closing it would send the child `SIGHUP`.
    let code = child.wait()?.code();
    Ok(code.map_or(ExitCode::FAILURE, |code| ExitCode::from(code as u8)))
}
