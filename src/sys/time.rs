//! The clock, and pauses.

use core::ffi::c_ulong;
use core::time::Duration;

use linux_raw_sys::general::{__NR_clock_gettime, CLOCK_MONOTONIC};
use rustix::event::Timespec;

use super::{call, output};
use crate::Errno;

/// A 32-bit `time_t` cannot hold every length.
pub(crate) const LONGEST_SLEEP: Duration = Duration::from_secs(86_400);

/// The time since boot. rustix's clock would look for the vDSO, which a program with no libc may not let it find.
pub(crate) fn now() -> Result<Duration, Errno> {
    let mut time: [c_ulong; 2] = [0; 2];
    let args = [CLOCK_MONOTONIC as usize, output(&mut time)];
    // SAFETY: the kernel writes one `timespec`, which for this call is two words on any architecture.
    unsafe { call(__NR_clock_gettime, args) }?;
    #[allow(clippy::useless_conversion, reason = "a word may be shorter")]
    let [seconds, nanoseconds] = time.map(u64::from);
    Ok(Duration::from_secs(seconds).saturating_add(Duration::from_nanos(nanoseconds)))
}

/// Unlike std's sleep, this cannot panic under a filter. An error only makes it short.
pub(crate) fn pause(length: Duration) {
    if length.is_zero() {
        return;
    }
    if let Ok(length) = Timespec::try_from(length) {
        let _ = rustix::thread::nanosleep(&length);
    }
}

/// The pauses between polls for what no descriptor reports: short at first, and then longer.
pub(crate) struct Backoff {
    next: Duration,
    longest: Duration,
}

impl Backoff {
    /// The longest pause while somebody waits.
    pub(crate) const PROMPT: Duration = Duration::from_millis(16);

    pub(crate) const fn up_to(longest: Duration) -> Self {
        let next = Duration::from_micros(250);
        Self { next, longest }
    }

    /// For what as a rule takes only one switch between processes.
    pub(crate) const fn eager() -> Self {
        let (next, longest) = (Duration::from_micros(30), Self::PROMPT);
        Self { next, longest }
    }

    pub(crate) fn next(&mut self) -> Duration {
        let pause = self.next;
        self.next = self.longest.min(pause * 2);
        pause
    }
}

impl Default for Backoff {
    fn default() -> Self {
        Self::up_to(Self::PROMPT)
    }
}
