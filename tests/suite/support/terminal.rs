//! Pseudo-terminals.

use rustix::pty::{OpenptFlags, openpt, ptsname, unlockpt};

use super::*;

pub struct Pty {
    pub master: File,
    pub slave: File,
}

impl Pty {
    pub fn new() -> Self {
        let master =
            openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
        unlockpt(&master).unwrap();
        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
        let slave = rustix::fs::open(ptsname(&master, []).unwrap(), flags, Mode::empty()).unwrap();
        Self {
            master: master.into(),
            slave: slave.into(),
        }
    }

    /// Makes a new terminal the controlling one of the caller, which leads its session.
    /// It is never closed, since that would hang up on the caller.
    pub fn controlling() -> &'static Self {
        let pty = Box::leak(Box::new(Self::new()));
        rustix::process::ioctl_tiocsctty(&pty.slave).unwrap();
        pty
    }

    pub fn foreground(&self) -> Pid {
        rustix::termios::tcgetpgrp(&self.master).unwrap()
    }
}
