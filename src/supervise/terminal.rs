//! A new pseudo-terminal for a run.

use std::vec::Vec;

use rustix::fs::{Uid, fchown};
use rustix::pty::{OpenptFlags, ioctl_tiocgptpeer, openpt, unlockpt};
use rustix::termios::{LocalModes, OptionalActions, Winsize, tcgetattr, tcsetattr, tcsetwinsize};

use crate::{Errno, OwnedFd};

/// Ctrl-D hands the reader the line so far. If that is empty, the reader takes it for end-of-file.
const SEND: u8 = 4;

/// The kernel drops what is typed beyond 4,095 bytes in one line.
const LONGEST_LINE: usize = 4000;

/// The master, which we keep, and the terminal. An `owner` can open that again by its name.
pub(super) fn open(
    (rows, columns): (u16, u16),
    owner: Option<u32>,
) -> Result<(OwnedFd, OwnedFd), Errno> {
    let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
    let master = openpt(flags)?;
    unlockpt(&master)?;
    let terminal = ioctl_tiocgptpeer(&master, flags)?;
    let size = Winsize {
        ws_row: rows,
        ws_col: columns,
        ws_xpixel: 0,
        ws_ypixel: 0,
    };
    tcsetwinsize(&master, size)?;
    // An echo would be mixed into the output wherever the timing put it.
    let mut modes = tcgetattr(&terminal)?;
    modes.local_modes -= LocalModes::ECHO;
    tcsetattr(&terminal, OptionalActions::Now, &modes)?;
    if let Some(owner) = owner.filter(|&id| id != u32::MAX) {
        // That takes `CAP_CHOWN`, and the child's streams work without it.
        let _ = fchown(&terminal, Some(Uid::from_raw(owner)), None);
    }
    Ok((master, terminal))
}

/// The keys that give a reader all of `input`, and then end-of-file.
pub(super) fn keys_for(input: &[u8]) -> Vec<u8> {
    let (mut keys, mut line_length) = (Vec::with_capacity(input.len() + 2), 0);
    for &byte in input {
        if line_length == LONGEST_LINE {
            keys.push(SEND);
            line_length = 0;
        }
        keys.push(byte);
        line_length = match byte {
            b'\n' | b'\r' | SEND => 0,
            _ => line_length + 1,
        };
    }
    if line_length > 0 {
        keys.push(SEND);
    }
    keys.push(SEND);
    keys
}
