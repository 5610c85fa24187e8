//! The kinds of program that the benchmarks spawn from.

use std::fs::File;
use std::os::fd::IntoRawFd;
use std::thread;

use rawspawn::process::reserve_descriptors;

use crate::support::{descriptor_limit, touched_heap};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Caller {
    /// Has a second thread, as most real programs do.
    Small,
    /// Has 1 GiB of memory, 10,000 descriptors and 64 threads, and has called `reserve_descriptors`.
    Server,
    ServerWithoutReserve,
}

impl Caller {
    pub const ALL: [Self; 3] = [Self::Small, Self::Server, Self::ServerWithoutReserve];

    pub fn name(self) -> &'static str {
        match self {
            Self::Small => "small caller",
            Self::Server => "server",
            Self::ServerWithoutReserve => "server without a reserve",
        }
    }

    /// Makes this process such a caller, for good.
    pub fn assume(self) {
        if self == Self::Server {
            reserve_descriptors().unwrap();
        }
        if self != Self::Small {
            assert!(
                descriptor_limit() > 10_100,
                "the limit on descriptors is too low"
            );
            (0..10_000).for_each(|_| _ = File::open("/dev/null").unwrap().into_raw_fd());
            touched_heap(1024).leak();
        }
        for _ in 1..if self == Self::Small { 2 } else { 64 } {
            thread::spawn(|| {
                loop {
                    thread::park();
                }
            });
        }
    }
}
