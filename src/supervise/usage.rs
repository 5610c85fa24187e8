//! What a child used.

use core::time::Duration;

use linux_raw_sys::general::{__kernel_old_timeval, rusage};

/// What a child used, together with the descendants that it waited for.
///
/// Do not judge a program by this. Descendants that were not waited for are missing, the peak of memory is one process's and
/// not a sum, and the caller's own peak leaks in. A cgroup has none of these faults, as [a recipe](crate::recipes#judging-a-program) shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias = "rusage")]
pub struct ResourceUsage {
    /// CPU time in the program.
    pub user_time: Duration,
    /// CPU time in the kernel.
    pub system_time: Duration,
    /// The peak of resident memory, in bytes. Linux counts the time before exec too, so this is
    /// never less than the *caller's* peak at the spawn.
    pub max_resident_bytes: u64,
    /// Page faults that needed no I/O.
    pub minor_faults: u64,
    /// Page faults that did.
    pub major_faults: u64,
    /// Blocks of 512 bytes read from storage.
    pub blocks_read: u64,
    /// Blocks of 512 bytes written to storage.
    pub blocks_written: u64,
    /// Times that it gave up the CPU to wait.
    pub voluntary_switches: u64,
    /// Times that the CPU was taken from it.
    pub involuntary_switches: u64,
}

impl ResourceUsage {
    /// The sum, except that the peak of memory is the highest one.
    pub(super) fn of_all(usages: impl Iterator<Item = Self> + Clone) -> Self {
        let sum = |part: fn(Self) -> u64| usages.clone().map(part).sum();
        let peaks = usages.clone().map(|usage| usage.max_resident_bytes);
        Self {
            user_time: usages.clone().map(|usage| usage.user_time).sum(),
            system_time: usages.clone().map(|usage| usage.system_time).sum(),
            max_resident_bytes: peaks.max().unwrap_or(0),
            minor_faults: sum(|usage| usage.minor_faults),
            major_faults: sum(|usage| usage.major_faults),
            blocks_read: sum(|usage| usage.blocks_read),
            blocks_written: sum(|usage| usage.blocks_written),
            voluntary_switches: sum(|usage| usage.voluntary_switches),
            involuntary_switches: sum(|usage| usage.involuntary_switches),
        }
    }

    pub(super) fn from_kernel(usage: &rusage) -> Self {
        let time = |time: __kernel_old_timeval| {
            Duration::from_secs(time.tv_sec as u64) + Duration::from_micros(time.tv_usec as u64)
        };
        Self {
            user_time: time(usage.ru_utime),
            system_time: time(usage.ru_stime),
            max_resident_bytes: usage.ru_maxrss as u64 * 1024,
            minor_faults: usage.ru_minflt as u64,
            major_faults: usage.ru_majflt as u64,
            blocks_read: usage.ru_inblock as u64,
            blocks_written: usage.ru_oublock as u64,
            voluntary_switches: usage.ru_nvcsw as u64,
            involuntary_switches: usage.ru_nivcsw as u64,
        }
    }
}
