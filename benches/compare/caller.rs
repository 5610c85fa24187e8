//! The kinds of program that the benchmarks spawn from.

use std::fs::File;
use std::os::fd::IntoRawFd;
use std::thread;

use rawspawn::process::reserve_descriptors;
use rustix::process::{DumpableBehavior, geteuid, set_dumpable_behavior};

use crate::support::{descriptor_limit, touched_heap};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Caller {
    /// Is an ordinary user's, and has a second thread, as most real programs do.
    Small,
    /// The same, but is root's if the benchmark is.
    SmallPrivileged,
    /// The same as `Small`, and has called `reserve_descriptors`.
    SmallWithReserve,
    /// The same as `Small`, and has added a variable with `set_var`.
    SmallAfterSetVar,
    /// The same as `Small`, and has called `prctl(PR_SET_DUMPABLE, 0)`.
    SmallNotDumpable,
    /// Has 1 GiB of memory, 10,000 descriptors and 64 threads, and has called `reserve_descriptors`.
    Server,
    ServerWithoutReserve,
}

impl Caller {
    pub const ALL: [Self; 7] = [
        Self::Small,
        Self::SmallPrivileged,
        Self::SmallWithReserve,
        Self::SmallAfterSetVar,
        Self::SmallNotDumpable,
        Self::Server,
        Self::ServerWithoutReserve,
    ];

    pub fn is_large(self) -> bool {
        matches!(self, Self::Server | Self::ServerWithoutReserve)
    }

    /// Makes this process such a caller, for good.
    pub fn assume(self) {
        if !self.is_large() && self != Self::SmallPrivileged {
            become_ordinary_user();
        }
        if let Self::Server | Self::SmallWithReserve = self {
            reserve_descriptors().unwrap();
        }
        if self == Self::SmallAfterSetVar {
            // SAFETY: there is no other thread yet.
            unsafe { std::env::set_var("ADDED", "1") };
        }
        if self == Self::SmallNotDumpable {
            set_dumpable_behavior(DumpableBehavior::NotDumpable).unwrap();
        }
        if self.is_large() {
            assert!(
                descriptor_limit() > 10_100,
                "the limit on descriptors is too low"
            );
            (0..10_000).for_each(|_| _ = File::open("/dev/null").unwrap().into_raw_fd());
            touched_heap(1024).leak();
        }
        for _ in 1..if self.is_large() { 64 } else { 2 } {
            thread::spawn(|| {
                loop {
                    thread::park();
                }
            });
        }
    }
}

pub fn become_ordinary_user() {
    if geteuid().is_root() {
        // SAFETY: no memory is passed.
        let results = unsafe { [libc::setgid(65534), libc::setuid(65534)] };
        assert_eq!(results, [0, 0]);
        set_dumpable_behavior(DumpableBehavior::Dumpable).unwrap();
        std::env::set_current_dir("/").unwrap();
    }
}
