//! `pidfd_getpid`, which reads `/proc/self/fdinfo`.

use core::ffi::{CStr, c_int};

use rawspawn::{BorrowedFd, Errno, Mode, OFlags};
use rustix::fs::{CWD, openat};
use rustix::io::{fcntl_getfd, read, retry_on_intr};
use rustix::path::DecInt;

/// Gives the process id behind a pidfd, or -1 with `errno` set.
///
/// That is `EBADF` if it is no pidfd, `ESRCH` if the process has been reaped, `EREMOTE` if it is in another pid namespace,
/// and `ENOENT` without `/proc`.
#[cfg_attr(feature = "export", unsafe(no_mangle))]
#[cfg_attr(not(feature = "export"), inline)] // Only a program that calls this then needs an `errno`.
pub unsafe extern "C" fn pidfd_getpid(pidfd: c_int) -> libc::pid_t {
    match pid_of(pidfd) {
        Ok(pid) => pid,
        Err(errno) => {
            // SAFETY: this is the calling thread's own `errno`.
            unsafe { *libc::__errno_location() = errno.raw_os_error() };
            -1
        }
    }
}

fn pid_of(pidfd: c_int) -> Result<c_int, Errno> {
    if pidfd < 0 {
        return Err(Errno::BADF);
    }
    // SAFETY: the number only goes to the kernel, which answers a closed one with `EBADF`.
    fcntl_getfd(unsafe { BorrowedFd::borrow_raw(pidfd) })?;
    let open = |at, path: &CStr| retry_on_intr(|| openat(at, path, OFlags::CLOEXEC, Mode::empty()));
    let directory = open(CWD, c"/proc/self/fdinfo")?;
    let info = open(
        rustix::fd::AsFd::as_fd(&directory),
        DecInt::new(pidfd).as_c_str(),
    )?;
    // The line that we want is the fifth of some short ones.
    let mut buffer = [0; 256];
    let length = retry_on_intr(|| read(&info, &mut buffer))?;
    let mut lines = buffer
        .get(..length)
        .unwrap_or(&[])
        .split(|&byte| byte == b'\n');
    match lines.find_map(|line| line.strip_prefix(b"Pid:\t")) {
        None => Err(Errno::BADF),
        Some(b"-1") => Err(Errno::SRCH),
        // The process is in a namespace that this `/proc` does not show.
        Some(b"0") => Err(Errno::REMOTE),
        Some(digits) => {
            let pid = core::str::from_utf8(digits)
                .ok()
                .and_then(|digits| digits.parse().ok());
            pid.ok_or(Errno::BADF)
        }
    }
}
