//! A new pseudo-terminal for a run.

use std::vec::Vec;

use rustix::fs::{Uid, fchown};
use rustix::pty::{OpenptFlags, ioctl_tiocgptpeer, openpt, unlockpt};
use rustix::termios::{LocalModes, OptionalActions, Winsize, tcgetattr, tcsetattr, tcsetwinsize};

use crate::{Errno, OwnedFd};

/// Ctrl-D hands the reader the line so far. If that is empty, the reader takes it for end-of-file.
const SEND: u8 = 4;
const LINE_ENDS: [u8; 3] = [b'\n', b'\r', SEND];

/// The kernel drops what is typed beyond 4,095 bytes in one line.
const LONGEST_LINE: usize = 4000;

/// The master, which we keep, and the terminal. An `owner` can open that again by its name.
pub(super) fn open(size: (u16, u16), owner: Option<u32>) -> Result<(OwnedFd, OwnedFd), Errno> {
    let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
    let master = openpt(flags)?;
    unlockpt(&master)?;
    let terminal = ioctl_tiocgptpeer(&master, flags)?;
    resize(&master, size)?;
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

pub(super) fn resize(terminal: &OwnedFd, (ws_row, ws_col): (u16, u16)) -> Result<(), Errno> {
    let size = Winsize {
        ws_row,
        ws_col,
        ws_xpixel: 0,
        ws_ypixel: 0,
    };
    tcsetwinsize(terminal, size)
}

/// Turns input into the keys that give a reader all of it.
#[derive(Default)]
pub(super) struct Keyboard {
    line_length: usize,
}

impl Keyboard {
    pub(super) fn type_in(&mut self, input: &[u8], keys: &mut Vec<u8>, master: &OwnedFd) {
        // A reader of single keys has no lines, and would see each Ctrl-D. But it may turn to lines before the end.
        if tcgetattr(master).is_ok_and(|modes| !modes.local_modes.contains(LocalModes::ICANON)) {
            if let Some(last) = input.last() {
                self.line_length = usize::from(!LINE_ENDS.contains(last));
            }
            return keys.extend_from_slice(input);
        }
        for &byte in input {
            if self.line_length == LONGEST_LINE {
                keys.push(SEND);
                self.line_length = 0;
            }
            keys.push(byte);
            self.line_length += 1;
            if LINE_ENDS.contains(&byte) {
                self.line_length = 0;
            }
        }
    }

    pub(super) fn type_end_of_file(&self, keys: &mut Vec<u8>) {
        if self.line_length > 0 {
            keys.push(SEND);
        }
        keys.push(SEND);
    }
}
