//! The plain data of a [`Command`](super::Command), which a child may still read after the
//! command has changed or gone.

use core::ffi::c_ulong;
use std::ffi::CString;
use std::vec::Vec;

use crate::engine::Limit;
use crate::{SchedPolicy, Signal, SignalSet};

#[derive(Clone, Default)]
pub(super) struct Settings {
    pub(super) program: CString,
    pub(super) directory: Option<CString>,
    pub(super) root: Option<CString>,
    pub(super) uid: Option<u32>,
    pub(super) gid: Option<u32>,
    pub(super) groups: Option<Vec<u32>>,
    pub(super) process_group: Option<i32>,
    pub(super) setsid: bool,
    pub(super) close_other_fds: bool,
    pub(super) stderr_to_stdout: bool,
    pub(super) umask: Option<u32>,
    pub(super) no_new_privs: bool,
    pub(super) limits: Vec<Limit>,
    pub(super) nice: Option<i32>,
    pub(super) scheduler: Option<(SchedPolicy, i32)>,
    /// The kernel's bit mask.
    pub(super) affinity: Option<Vec<c_ulong>>,
    pub(super) names_impossible_cpu: bool,
    pub(super) signal_mask: Option<SignalSet>,
    pub(super) default_signals: SignalSet,
    pub(super) ignored_signals: SignalSet,
    pub(super) parent_death_signal: Option<Signal>,
    pub(super) create_pidfd: bool,
    #[cfg(feature = "tokio")]
    pub(super) kill_on_drop: bool,
}

impl Settings {
    /// A mistake that the kernel would not point out.
    pub(super) fn mistake(&self) -> Option<&'static str> {
        if self.umask.is_some_and(|umask| umask > 0o777) {
            Some("a umask has nine bits")
        } else if self.nice.is_some_and(|nice| !(-20..=19).contains(&nice)) {
            Some("a nice value is from -20 to 19")
        } else if self.default_signals & self.ignored_signals != SignalSet::empty() {
            Some("a signal is to be both default and ignored")
        } else if self.names_impossible_cpu {
            Some("a CPU's number is at most 65535")
        } else {
            None
        }
    }
}
